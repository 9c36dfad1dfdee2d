package mapping

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/internal/question"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// These stand for the parts of a link in Config.LinkFormats.
const (
	subjectMark = "{subject}"
	sourceMark  = "{source}"
)

// linkSeparators are what apps put between an issuer and a subject. Some real
// subjects start with their issuer and a "/" or "!", so those are not among them.
var linkSeparators = []string{"#", "|", "::", ":", " "}

var issuerAndSubject = regexp.MustCompile(`^https?://[^#| ]+([#| ]).`)

// linkFormat returns what goes before and after a subject in the source's column.
func (c Config) linkFormat(source string) (before, after string) {
	before, after, _ = strings.Cut(c.LinkFormats[source], subjectMark)
	return strings.ReplaceAll(before, sourceMark, source), strings.ReplaceAll(after, sourceMark, source)
}

// canShareColumn reports whether no link of one source could be read as the other's.
func (c Config) canShareColumn(source, other string) bool {
	for _, each := range sortedKeys(c.LinkColumns) {
		a, _ := c.linkFormat(source)
		b, _ := c.linkFormat(each)
		same := each != source && strings.EqualFold(c.LinkColumns[each], c.LinkColumns[source])
		if same && (strings.HasPrefix(a, b) || strings.HasPrefix(b, a)) {
			return false
		}
	}
	return source != other
}

func (c Config) validateLinkFormats(problems *setting.Problems) {
	for _, source := range sortedKeys(c.LinkFormats) {
		if column := c.LinkColumns[source]; column == "" || column == Absent {
			problems.Addf(keyed("LinkFormats", source), "needs a column for that source in LinkColumns")
		}
		if strings.Count(c.LinkFormats[source], subjectMark) != 1 {
			problems.Addf(keyed("LinkFormats", source), "must have %s in it once", subjectMark)
		}
	}
}

// Formatted reports whether the source's column holds more than the subject.
func (s Scope) Formatted() bool {
	before, after := s.Cfg.linkFormat(s.Source)
	return before+after != ""
}

// LinkValue is what the source's column holds for a subject.
func (s Scope) LinkValue(subject string) string {
	if subject == "" {
		return ""
	}
	before, after := s.Cfg.linkFormat(s.Source)
	return before + subject + after
}

// LinkSubject is the subject in the row's column, or "" if that holds none of this source's.
func (s Scope) LinkSubject(r catalog.Row) string {
	before, after := s.Cfg.linkFormat(s.Source)
	rest, starts := strings.CutPrefix(r.Text(s.Link), before)
	if subject, ends := strings.CutSuffix(rest, after); starts && ends {
		return subject
	}
	return ""
}

// otherSpellings are the ways in which a column whose format is not stated might hold the subject.
func (s Scope) otherSpellings(subject string) (spellings []string) {
	if subject != "" && s.Link.Textual() && s.Cfg.LinkColumns[s.Source] != "" && s.Cfg.LinkFormats[s.Source] == "" {
		for _, separator := range linkSeparators {
			spellings = append(spellings, s.Source+separator+subject)
		}
	}
	return spellings
}

// WithLink matches the users whose column holds the subject. It also matches those whom CheckLinkFormat refuses.
func (s Scope) WithLink(subject string) catalog.Condition {
	return s.Link.In(append(s.otherSpellings(subject), s.LinkValue(subject))...)
}

// CheckLinkFormat refuses a login whose link is in the row in a format that was not stated.
func (s Scope) CheckLinkFormat(subject string, r catalog.Row) error {
	if value := r.Text(s.Link); value != "" && slices.Contains(s.otherSpellings(subject), value) {
		return question.Refusal(principal.ErrIdentityConflict, s.linkQuestion(s.separatorIn(value)).String())
	}
	return nil
}

// SetLink adds the subject to the values of the user's row. A column with a format may
// hold another source's link, so in a row that exists it is written later, under the lock.
func (s Scope) SetLink(v catalog.Values, c resolver.Change, subject string) error {
	for _, q := range s.questions {
		if q.source != "" && q.source == s.Source && subject != "" {
			return question.Refusal(principal.ErrIdentityConflict, q.String())
		}
	}
	if s.Formatted() && c.Before.User.ID != "" {
		return nil
	}
	return v.SetText(s.Link, s.LinkValue(subject))
}

// separatorIn returns what follows the issuer in a value that is no bare subject, and otherwise "".
func (s Scope) separatorIn(value string) string {
	for _, separator := range linkSeparators {
		if strings.HasPrefix(value, s.Source+separator) {
			return separator
		}
	}
	if match := issuerAndSubject.FindStringSubmatch(value); match != nil {
		return match[1]
	}
	return ""
}

func (s Scope) linkQuestion(separator string) Question {
	line := func(format string) string {
		return fmt.Sprintf("LinkFormats: map[string]string{%q: %q}", s.Source, format)
	}
	return Question{
		Text:    fmt.Sprintf("the column %s has values that look like an issuer and a subject together. Are they?", s.Link.Name),
		Answers: []string{"Yes: " + line(sourceMark+separator+subjectMark), "No, they are subjects: " + line(subjectMark)},
		source:  s.Source,
	}
}

// askAboutLinks judges each link column by its oldest rows, so that one new row cannot stop a start.
func (t *Users) askAboutLinks(read Reader) error {
	for _, source := range sortedKeys(t.Cfg.LinkColumns) {
		s := t.ScopeOf(source)
		if !s.Link.Exists() || !s.Link.Textual() || t.Cfg.LinkFormats[source] != "" {
			continue
		}
		rows, err := read(catalog.Selection{
			Columns: catalog.Columns{s.Link}, Where: catalog.Clause("length(" + s.Link.Quoted + ") > 0"),
			Tail: " ORDER BY " + t.ID.Quoted + " LIMIT " + strconv.Itoa(SampleRows),
		})
		if err != nil {
			return err
		}
		odd := slices.DeleteFunc(slices.Clone(rows), func(r catalog.Row) bool { return s.separatorIn(r.Text(s.Link)) == "" })
		if len(odd) > 0 && (2*len(odd) > len(rows) || s.separatorIn(rows[0].Text(s.Link)) != "") {
			t.questions = append(t.questions, s.linkQuestion(s.separatorIn(odd[0].Text(s.Link))))
		}
	}
	return nil
}
