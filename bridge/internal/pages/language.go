package pages

import (
	"cmp"
	"encoding/json"
	"fmt"
	"html/template"
	"io/fs"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/language"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	english = "en"
	chinese = "zh-Hans"
	// maxAcceptBytes bounds the Accept-Language that is read. It has room for about 25 languages.
	maxAcceptBytes = 256
)

var languageTag = regexp.MustCompile(`^[a-z]{2,3}(-[A-Za-z0-9]{2,8})*$`)

// Language is the catalogue of one language. A text's key is its English.
type Language struct {
	Tag       string
	words     map[string]string
	templates *template.Template
}

// offered lists the languages. The first is for a reader who asks for none of them.
func (c Config) offered() []string {
	if len(c.Languages) > 0 {
		return c.Languages
	}
	added := slices.DeleteFunc(slices.Sorted(maps.Keys(c.Words)), builtIn)
	return append([]string{english, chinese}, added...)
}

func builtIn(tag string) bool { return tag == english || tag == chinese }

func (c Config) validateLanguages(problems *setting.Problems) {
	for _, tag := range slices.Sorted(maps.Keys(c.Words)) {
		if !languageTag.MatchString(tag) {
			problems.Addf("Pages.Words", "has the language %q; use a tag such as fr or pt-BR", tag)
		}
	}
	for _, tag := range c.Languages {
		if !builtIn(tag) && c.Words[tag] == nil {
			problems.Addf("Pages.Languages", "has %q, which is not en, zh-Hans or a language in Pages.Words", tag)
		}
	}
}

// loadLanguages lays a set's words over those loaded so far, and the host's over both.
func (p *Renderer) loadLanguages(own fs.FS) ([]*Language, error) {
	var languages []*Language
	for i, tag := range p.cfg.offered() {
		l := &Language{Tag: tag, words: map[string]string{}}
		if p.languages != nil {
			maps.Copy(l.words, p.languages[i].words)
		}
		err := readAll(own, "words/*.json", func(name, source string) error {
			if name != tag {
				return nil
			}
			return json.Unmarshal([]byte(source), &l.words)
		})
		if err != nil {
			return nil, err
		}
		maps.Copy(l.words, p.cfg.Words[tag])
		languages = append(languages, l)
	}
	return languages, nil
}

func (c Config) matcher() language.Matcher {
	var tags []language.Tag
	for _, tag := range c.offered() {
		tags = append(tags, language.Make(tag))
	}
	return language.NewMatcher(tags)
}

// Language returns the language that best suits a request's Accept-Language.
func (p *Renderer) Language(r *http.Request) *Language {
	header := r.Header.Get("Accept-Language")
	if len(header) > maxAcceptBytes {
		header = ""
	}
	_, i := language.MatchStrings(p.matcher, header)
	return p.languages[i]
}

// Text translates an English text, and puts values at {1}, {2} and so on. One
// that the catalogue lacks stays as it is.
func (l *Language) Text(text string, values ...any) string {
	text = cmp.Or(l.words[text], text)
	if len(values) == 0 {
		return text
	}
	var pairs []string
	for i, value := range values {
		pairs = append(pairs, "{"+strconv.Itoa(i+1)+"}", fmt.Sprint(value))
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// ticketMessage words a ticket's refusal. A message that the catalogue lacks
// gives way to its code's, unless it is the reason that the host's hook gave.
func (l *Language) ticketMessage(code principal.Code, message string) string {
	if l.base() != english && l.words[message] == "" && code != principal.ErrForbidden {
		message = code.Message()
	}
	return cmp.Or(l.words["ticket: "+message], l.Text(message))
}

// names translates the names of a way in, as one list.
func (l *Language) names(names []string) (list string) {
	for i, name := range names {
		if i == 0 {
			list = l.Text(name)
		} else {
			list = l.Text("{1}, {2}", list, l.Text(name))
		}
	}
	return list
}

// wait words a limit that ends after a time.
func (l *Language) wait(left time.Duration) string {
	if minutes := int((left + time.Minute - 1) / time.Minute); minutes > 1 {
		return l.Text("Too many attempts. Please try again in {1} minutes.", minutes)
	}
	return l.Text("Too many attempts. Please try again in a minute.")
}

// device translates a session's name, such as "Firefox on Linux".
func (l *Language) device(name string) string {
	if words := strings.Fields(name); len(words) == 3 && words[1] == "on" {
		return l.Text("{1} on {2}", words[0], words[2])
	}
	return name
}

func (l *Language) base() string {
	base, _, _ := strings.Cut(l.Tag, "-")
	return base
}

func (l *Language) rightToLeft() bool {
	return slices.Contains([]string{"ar", "fa", "he", "ur"}, l.base())
}
