package setting

import (
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Env reads variables and collects the mistakes in them. A variable that
// is blank counts as unset. Errors name the variable, and never repeat a
// value that could be a secret.
type Env struct {
	Problems
	getenv func(string) string
}

// NewEnv returns an Env for one package's settings.
func NewEnv(pkg string, getenv func(string) string) *Env {
	return &Env{Problems: Problems{Package: pkg}, getenv: getenv}
}

// String returns a one-line value without outer spaces and quotes.
func (r *Env) String(name string) string {
	value := r.text(name)
	if strings.ContainsAny(value, "\r\n") {
		r.Addf(name, "has a line break inside it")
		return ""
	}
	return value
}

// PEM returns a value whose lines end in real or literal line breaks.
func (r *Env) PEM(name string) string {
	breaks := strings.NewReplacer(`\\r\\n`, "\n", `\\n`, "\n", `\r\n`, "\n", `\n`, "\n", "\r\n", "\n", "\r", "\n")
	return breaks.Replace(r.text(name))
}

// Bool reads true, 1, yes or on, and false, 0, no or off, in any case.
func (r *Env) Bool(name string, unset bool) bool {
	switch value := r.String(name); strings.ToLower(value) {
	case "":
	case "true", "1", "yes", "on":
		return true
	case "false", "0", "no", "off":
		return false
	default:
		r.Addf(name, "is %q; use true or false", value)
	}
	return unset
}

// Count reads a whole number above zero, or returns 0 if it is unset.
func (r *Env) Count(name string) int {
	value := r.String(name)
	if value == "" {
		return 0
	}
	n, err := strconv.Atoi(value)
	if err != nil || n < 1 {
		r.Addf(name, "is %q; use a whole number above zero, in digits alone", value)
		return 0
	}
	return n
}

// Interval reads a duration with its unit, such as 15m. It is 0 if unset, 0 or off.
func (r *Env) Interval(name string) time.Duration {
	value := r.String(name)
	if value == "" || strings.EqualFold(value, "off") {
		return 0
	}
	d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(value, " ", "")))
	if err != nil || d < 0 {
		r.Addf(name, "is %q; use a duration with its unit, such as 90s, 15m or 1h", value)
		return 0
	}
	return d
}

const allowHTTPVariable = "AUTH_INSECURE_ALLOW_HTTP"

// AllowHTTP reads the one variable behind every config's InsecureAllowHTTP.
func (r *Env) AllowHTTP() bool { return r.Bool(allowHTTPVariable, false) }

// OneOf reads one of the lower-case words, in any case, or "" if it is unset.
func (r *Env) OneOf(name string, words ...string) string {
	value := r.String(name)
	for _, word := range words {
		if strings.EqualFold(value, word) {
			return word
		}
	}
	if value != "" {
		r.Addf(name, "is %q; use one of %s", value, strings.Join(words, ", "))
	}
	return ""
}

// List reads items separated by commas or line breaks. Items may hold spaces.
func (r *Env) List(name string) []string {
	return r.split(name, func(c rune) bool { return c == ',' || c == '\n' || c == '\r' })
}

// Words reads items separated by commas or any white space.
func (r *Env) Words(name string) []string {
	words := r.split(name, func(c rune) bool { return c == ',' || c == '，' || unicode.IsSpace(c) })
	if slices.ContainsFunc(words, func(word string) bool { return strings.ContainsAny(word, ";|") }) {
		r.Addf(name, "has a ; or a |; separate its items with commas")
		return nil
	}
	return words
}

func (r *Env) split(name string, separator func(rune) bool) []string {
	value := r.getenv(name)
	// "a,b" has one pair of quotes around it; "a","b" has a pair on each item.
	if inner, _ := unquote(trim(value)); inner != trim(value) && (isArray(inner) || !strings.ContainsAny(inner, quoteMarks)) {
		value = inner
	}
	if array := trim(value); isArray(array) {
		value = array[1 : len(array)-1]
	}
	if comment.MatchString(value) {
		r.Addf(name, commentFault)
		return nil
	}
	var items []string
	for text := range strings.FieldsFuncSeq(value, separator) {
		item, fault := clean(text)
		if fault != "" {
			r.Addf(name, "%s", fault)
			return nil
		}
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}

func (r *Env) text(name string) string {
	value, fault := clean(r.getenv(name))
	if fault != "" {
		r.Addf(name, "%s", fault)
	}
	return value
}
