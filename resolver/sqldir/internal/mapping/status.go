package mapping

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// Status is a column whose value says whether the user may sign in.
type Status struct {
	catalog.Column
	// Active is nil where the config lists no values.
	StatusValues
	// For such a column, declared are the values that its type or a constraint allows,
	// and seen is what is known of the values that it holds.
	declared []string
	seen     *atomic.Pointer[statusSample]
}

// statusSample is what a column with no listed values was seen to hold or declare.
type statusSample struct {
	// isStatus tells a status from a column, such as the state in an address, that only has its name.
	// One well-known word is enough. In a column named state, a tenth of the values must be such words, and "OK" does not count.
	isStatus bool
	words    []string
	// expires is when a column that is no status is worth another look.
	expires time.Time
}

const (
	statusNames = "status state account_status account_state user_status user_state member_status approval_status registration_status"
	// statusRows is how many values are read to tell whether a column is a status.
	statusRows = 1000
)

var (
	statusName      = regexp.MustCompile(`(?i)^(account|user|member|approval|registration)?_?(status|state)$`)
	activeWords     = strings.Fields("active activated enabled approved confirmed verified normal ok")
	unverifiedWords = strings.Fields("invited unverified unconfirmed")
	barredWords     = strings.Fields(`suspended banned blocked disabled deactivated inactive locked locked_out frozen
		deleted removed archived closed terminated revoked rejected deprovisioned`)
	// unclearWords show that a column is a status, but only the host knows whether they may sign in.
	unclearWords = strings.Fields("pending pending_approval pending_activation pending_verification offboarded expired")
	quotedText   = regexp.MustCompile(`'([^']*)'`)
)

// isStatus tells a column in which "active" describes the user from one, such as
// ban, in which it describes the ban.
func isStatus(c catalog.Column) bool { return statusName.MatchString(c.Name) }

func isActiveWord(value any) bool { return slices.Contains(activeWords, Normalize(value)) }

func isKnownWord(value any) bool {
	word := Normalize(value)
	return slices.Contains(activeWords, word) || slices.Contains(unverifiedWords, word) || slices.Contains(barredWords, word)
}

// showsStatus reports a word that only a status would hold. OK is also a state of the USA.
func showsStatus(word string) bool {
	return Normalize(word) != "ok" && (isKnownWord(word) || slices.Contains(unclearWords, Normalize(word)))
}

// Unknown reports a value that is neither listed nor a well-known word.
func (s Status) Unknown(value any) bool {
	return !s.Listed() && !isKnownWord(value) && Normalize(value) != ""
}

// Listed reports whether the config lists the values that may sign in.
func (s Status) Listed() bool { return len(s.Active) > 0 }

// BarsUnknown reports whether a value that is not known bars its user.
func (s Status) BarsUnknown() bool { return s.Listed() || s.seen.Load().isStatus }

func (s Status) among(list []string, value any) bool {
	return slices.ContainsFunc(list, func(listed string) bool {
		if s.Boolean() && value != nil && listed != "" {
			return IsOn(listed) == IsOn(value)
		}
		return Normalize(listed) == Normalize(value)
	})
}

func (s Status) unverified(value any) bool { return s.among(s.Unverified, value) }

func (s Status) bars(value any) bool {
	if s.Listed() {
		return !s.among(s.Active, value) && !s.unverified(value)
	}
	return slices.Contains(barredWords, Normalize(value)) || s.Unknown(value) && s.BarsUnknown()
}

// values returns the lists that would have the effect that the column has now.
func (s Status) values() StatusValues {
	if s.Listed() {
		return s.StatusValues
	}
	var v StatusValues
	for _, word := range s.seen.Load().words {
		if isActiveWord(word) && !ContainsFold(v.Active, word) {
			v.Active = append(v.Active, word)
		}
	}
	for _, word := range activeWords {
		if !ContainsFold(v.Active, word) && (len(s.declared) == 0 || len(v.Active) == 0) {
			v.Active = append(v.Active, word)
		}
	}
	v.Active = append(v.Active, "")
	for _, word := range unverifiedWords {
		if len(s.declared) == 0 || ContainsFold(s.declared, word) {
			v.Unverified = append(v.Unverified, word)
		}
	}
	return v
}

// guessStatuses adds those of the free columns that are statuses by their name,
// or in the table's app.
func (t *Users) guessStatuses(free catalog.Columns) {
	for _, col := range free.Conventional(statusNames) {
		if _, settled := t.App.statuses[col.Name]; col.Textual() && !settled {
			s := Status{Column: col, StatusValues: StatusValues{Unverified: unverifiedWords}, seen: &atomic.Pointer[statusSample]{}}
			s.seen.Store(&statusSample{})
			t.Statuses = append(t.Statuses, s)
		}
	}
	for _, name := range sortedKeys(t.App.statuses) {
		if col := free.Named(name); col.Exists() {
			t.Statuses = append(t.Statuses, Status{Column: col, StatusValues: t.App.statuses[name]})
		}
	}
}

// GuessesStatuses reports whether a column may be a status, and has no listed values.
func (t *Users) GuessesStatuses() bool {
	return slices.ContainsFunc(t.Statuses, func(s Status) bool { return s.seen != nil })
}

func quotedTexts(sql string) (texts []string) {
	for _, match := range quotedText.FindAllStringSubmatch(sql, -1) {
		texts = append(texts, match[1])
	}
	return texts
}

func (t *Users) learnStatuses(read Reader, checks string) error {
	for i, s := range t.Statuses {
		if s.seen == nil {
			continue
		}
		list := regexp.MustCompile(`(?i)\b` + regexp.QuoteMeta(s.Name) + `\W{0,2}(?:::text)?\s*(?:in|= any)\s*\([^)]*`)
		t.Statuses[i].declared = append(s.Enum(), quotedTexts(list.FindString(checks))...)
		if err := t.Statuses[i].look(read); err != nil {
			return err
		}
	}
	return nil
}

// WeighStatuses looks at a column again if one of the rows has an unknown word there, and
// it is not known to be a status. It may have had no rows when the definition was read.
func (t *Users) WeighStatuses(rows []catalog.Row, read Reader) error {
	for _, s := range t.Statuses {
		unknown := func(r catalog.Row) bool { return s.Unknown(r[s.Name]) }
		if !s.BarsUnknown() && slices.ContainsFunc(rows, unknown) && time.Now().After(s.seen.Load().expires) {
			if err := s.look(read); err != nil {
				return err
			}
		}
	}
	return nil
}

// look reads some of the column's values.
func (s Status) look(read Reader) error {
	rows, err := read(catalog.Selection{
		Columns: catalog.Columns{s.Column}, Where: catalog.Clause(s.Quoted + " IS NOT NULL"), Tail: " LIMIT " + strconv.Itoa(statusRows),
	})
	if err != nil {
		return err
	}
	sample := statusSample{words: slices.Concat(s.declared, quotedTexts(s.Default), []string{s.Default})} // MySQL prints it bare
	declares, held := slices.ContainsFunc(sample.words, showsStatus), 0
	for _, r := range rows {
		if word := r.Text(s.Column); showsStatus(word) {
			held, sample.words = held+1, append(sample.words, word)
		}
	}
	// One user who types "active" into their address must not bar all the others.
	sample.isStatus = declares || held > 0 && (!strings.EqualFold(s.Name, "state") || 10*held >= len(rows))
	if len(rows) >= SampleRows {
		sample.expires = time.Now().Add(time.Minute)
	}
	// With no values at all, it may still turn out to be a status.
	if !sample.isStatus && !slices.ContainsFunc(rows, func(r catalog.Row) bool { return r.Text(s.Column) != "" }) {
		sample.words = nil
	}
	s.seen.Store(&sample)
	return nil
}

// ConfirmedStatuses returns the values that move a user whose email was just proved
// out of the unverified statuses.
func (t *Users) ConfirmedStatuses(r catalog.Row) (v catalog.Values, err error) {
	v = catalog.Values{}
	for _, s := range t.Statuses {
		if s.unverified(r[s.Name]) {
			err = cmp.Or(err, v.SetText(s.Column, s.values().Active[0]))
		}
	}
	return v, err
}
