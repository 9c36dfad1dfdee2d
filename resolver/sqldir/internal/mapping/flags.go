package mapping

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// parseFlag reads a flag's value. A word that it does not know, such as "pending",
// is neither on nor off, so that each caller can take the safe side.
func parseFlag(value any) (on, off bool) {
	if t, ok := value.(time.Time); ok {
		return !t.IsZero(), t.IsZero()
	}
	switch text := Normalize(value); {
	case slices.Contains([]string{"", "0", "\x00", "f", "false", "n", "no"}, text), text[0] == '0' && strings.Trim(text, "0.") == "",
		strings.HasPrefix(text, "0000-00-00"), strings.HasPrefix(text, "0001-01-01"):
		return false, true
	case slices.Contains([]string{"\x01", "t", "true", "y", "yes"}, text), '1' <= text[0] && text[0] <= '9':
		return true, false
	}
	return false, false
}

// IsOn reports whether a flag's value says yes.
func IsOn(value any) bool { on, _ := parseFlag(value); return on }

func isOff(value any) bool { _, off := parseFlag(value); return off }

// Normalize is a value as it is compared.
func Normalize(value any) string {
	return strings.ToLower(strings.TrimSpace(catalog.Column{}.Text(value)))
}

// unixUnit returns the unit of a Unix time, by its size, or 0 if the value is none.
func unixUnit(value any) time.Duration {
	n, _ := strconv.ParseFloat(Normalize(value), 64)
	for unit, least := time.Nanosecond, 1e17; unit <= time.Second; unit, least = unit*1000, least/1000 {
		if n >= least {
			return unit
		}
	}
	return 0
}

// parseTime reads a time, as UTC if it has no zone.
func parseTime(value any) (when time.Time, ok bool) {
	if t, ok := value.(time.Time); ok {
		return t, true
	}
	text, _, _ := strings.Cut(strings.TrimSpace(catalog.Column{}.Text(value)), " m=") // as Go prints one
	if day := len(time.DateOnly); len(text) > day && text[day] == 'T' {
		text = text[:day] + " " + text[day+1:]
	}
	if unit := unixUnit(text); unit > 0 {
		n, _ := strconv.ParseFloat(text, 64)
		return time.Unix(int64(min(n*unit.Seconds(), 1e11)), 0), true
	}
	if len(text) == len(time.DateOnly) {
		text += " 00:00:00"
	}
	for _, zone := range []string{"", "Z07:00", " Z07:00", "Z07", "Z0700", " -0700 MST", " -0700", " UTC"} {
		if t, err := time.Parse(time.DateTime+zone, text); err == nil {
			return t, true
		}
	}
	return time.Time{}, text == "-infinity"
}

// later reports a time after the given one. What cannot be read counts as later.
func later(value any, than time.Time) bool {
	if isOff(value) {
		return false
	}
	when, ok := parseTime(value)
	return !ok || when.After(than)
}

// passed reports a time that is set and has come. What cannot be read counts as passed.
func passed(value any, now time.Time) bool {
	when, ok := parseTime(value)
	return !isOff(value) && Normalize(value) != "infinity" && (!ok || !when.After(now))
}

var timeName = regexp.MustCompile(`(?i:ed_?(at|on)|_(at|on|ts|ms)|date|time|stamp|unix|epoch)$|[a-z](At|On)$|^(?i:date)`)

// holdsTime reports whether the column records when, not just whether.
func (t *Users) holdsTime(c catalog.Column) bool {
	if c.Boolean() || c.Labels != "" || strings.HasPrefix(c.Declared, "tinyint") || strings.HasPrefix(c.Declared, "smallint") {
		return false
	}
	_, sampled := parseTime(t.samples[c.Name])
	return c.Kind == catalog.KindTime || sampled || timeName.MatchString(c.Name) || slices.Contains(t.CreatedAt, c) ||
		slices.Contains(t.UpdatedAt, c)
}

// timeValue returns now in the form that the column's other rows have, or
// failing those, the table's other times.
func (t *Users) timeValue(c catalog.Column, now time.Time) any {
	if c.Kind == catalog.KindTime && t.Dialect != sqldb.SQLite {
		return now.UTC()
	}
	sample := t.samples[c.Name]
	wide := t.Dialect == sqldb.SQLite || strings.HasPrefix(c.Declared, "bigint")
	if _, ok := parseTime(sample); !ok && wide && len(t.CreatedAt) > 0 {
		sample = t.samples[t.CreatedAt[0].Name]
	}
	switch unit := unixUnit(sample); {
	case unit > 0 && c.Textual():
		return strconv.FormatInt(now.UnixNano()/int64(unit), 10)
	case unit > 0:
		return now.UnixNano() / int64(unit)
	case c.Kind == catalog.KindInteger, c.Kind == catalog.KindDecimal:
		return now.Unix()
	case strings.Contains(catalog.Column{}.Text(sample), "T") && c.Textual():
		return now.UTC().Format(time.RFC3339)
	}
	return now.UTC().Format(time.DateTime)
}

var spellings = [][2]string{{"1", "0"}, {"Y", "N"}, {"y", "n"}, {"T", "F"}, {"t", "f"}, {"yes", "no"}, {"Yes", "No"}, {"true", "false"},
	{"True", "False"}}

// flagValue returns what switches a flag's column on or off. It is not ok for a
// type that has no such value.
func (t *Users) flagValue(c catalog.Column, on bool, now time.Time) (value any, ok bool) {
	number := c.Kind == catalog.KindInteger || c.Kind == catalog.KindDecimal
	switch isTime := t.holdsTime(c); {
	case c.Kind == catalog.KindBool:
		return on, true
	case !number && !c.Textual() && c.Kind != catalog.KindTime:
		return nil, false
	case isTime && on:
		return t.timeValue(c, now), true
	case isTime && (!number || t.blank(c) == nil):
		return t.blank(c), !c.NotNull || c.Kind != catalog.KindTime || t.Dialect == sqldb.SQLite
	case number && on:
		return 1, true
	case number:
		return 0, true
	}
	return t.spelling(c, on)
}

// spelling returns a text column's own word for on or off.
func (t *Users) spelling(c catalog.Column, on bool) (string, bool) {
	// In a status, "on" as Active and "off" as Inactive both mean an ordinary user.
	ordinary := on && slices.Contains(t.active, c) || !on && isStatus(c) && slices.Contains(t.inactive, c)
	sample := c.Text(t.samples[c.Name])
	for _, label := range append(c.Enum(), sample) {
		if on && IsOn(label) || !on && isOff(label) && label != "" || ordinary && isActiveWord(label) {
			return label, true
		}
	}
	i := slices.IndexFunc(spellings, func(pair [2]string) bool { return slices.Contains(pair[:], sample) })
	switch pair := spellings[max(i, 0)]; {
	case c.Labels != "":
		return "", false
	case i < 0 && ordinary && isStatus(c):
		return "active", true
	case on:
		return pair[0], true
	default:
		return pair[1], true
	}
}

// SetFlag switches all of a flag's columns on or off.
func (t *Users) SetFlag(v catalog.Values, f catalog.Columns, on bool, now time.Time) {
	for _, col := range f {
		if value, ok := t.flagValue(col, on, now); ok {
			v.Set(col, value)
		}
	}
}

// SampleRows is how many rows are read to learn how the app writes its values.
const SampleRows = 100

// sampled returns the flags and times whose type leaves open how the app spells them.
func (t *Users) sampled() catalog.Columns {
	all := slices.Concat(t.CreatedAt, t.UpdatedAt, t.EmailVerified, t.PhoneVerified, t.deleted, t.active, t.inactive, t.TwoFactor,
		t.RoleFlags)
	return slices.DeleteFunc(append(all, t.Role), func(col catalog.Column) bool {
		return !col.Exists() || col.Boolean() || col.Kind == catalog.KindTime && t.Dialect != sqldb.SQLite
	})
}

// sampleQuery selects the rows from which Learn finds out how the app writes flags, times and blanks.
func (t *Users) sampleQuery() catalog.Selection {
	texts := slices.DeleteFunc(catalog.Columns{t.name, t.firstName, t.lastName, t.passwordSalt, t.PasswordSource,
		t.TwoFactorSecret},
		func(col catalog.Column) bool { return !col.Exists() || col.NotNull || !col.Textual() })
	if read := append(t.sampled(), texts...); len(read) > 0 {
		return catalog.Selection{Columns: read, Where: catalog.Always, Tail: " LIMIT " + strconv.Itoa(SampleRows)}
	}
	return catalog.Selection{}
}

// Reader reads rows of the users table, in every tenant.
type Reader func(catalog.Selection) ([]catalog.Row, error)

// Learn finds out how the app writes its values, and then which questions are left for the
// host. checks is SQL that has the table's CHECK constraints, which GuessesStatuses calls for.
func (t *Users) Learn(read Reader, checks string) error {
	rows, err := read(t.sampleQuery())
	if err != nil {
		return err
	}
	t.learnSpellings(rows)
	if err := t.learnNoPassword(read); err != nil {
		return err
	}
	if err := t.learnStatuses(read, checks); err != nil {
		return err
	}
	t.findQuestions()
	return t.askAboutLinks(read)
}

// learnNoPassword looks at the users who have no password, who may be few and recent.
func (t *Users) learnNoPassword(read Reader) error {
	if !t.Password.Exists() || !t.Password.Textual() {
		return nil
	}
	rows, err := read(catalog.Selection{
		Columns: catalog.Columns{t.Password}, Where: catalog.Clause("COALESCE(length(" + t.Password.Quoted + "), 0) = 0"),
		Tail: " LIMIT " + strconv.Itoa(SampleRows),
	})
	empty := len(slices.DeleteFunc(slices.Clone(rows), func(r catalog.Row) bool { return r[t.Password.Name] == nil }))
	byDefault := t.Password.HasDefault && (t.Password.Default == "" || strings.HasPrefix(t.Password.Default, "''"))
	t.emptyPasswords = 2*empty > len(rows) || len(rows) == 0 && byDefault
	return err
}

func (t *Users) learnSpellings(rows []catalog.Row) {
	t.samples = catalog.Row{}
	for _, col := range t.sampled() {
		for _, r := range rows {
			// A real time outranks a 1 that stands in for one.
			if _, isTime := parseTime(r[col.Name]); isTime || Normalize(t.samples[col.Name]) == "" || isOff(t.samples[col.Name]) &&
				IsOn(r[col.Name]) {
				t.samples[col.Name] = r[col.Name]
			}
		}
	}
	for _, col := range t.sampleQuery().Columns {
		null := func(r catalog.Row) bool { return r[col.Name] == nil }
		zero := func(r catalog.Row) bool { return r.Text(col) == "" || !col.Textual() && r.Text(col) == "0" }
		if slices.ContainsFunc(rows, zero) && !slices.ContainsFunc(rows, null) {
			t.zeroed = append(t.zeroed, col)
		}
	}
}

// blank is what the app stores in the column for "nothing".
func (t *Users) blank(c catalog.Column) any {
	if slices.Contains(t.zeroed, c) {
		return ""
	}
	return c.Blank()
}
