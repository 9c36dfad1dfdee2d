// Package storecheck holds what the Check methods of the SQL and Redis stores share.
package storecheck

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Report is a store's findings.
type Report struct {
	finding.List
	loopback bool
}

// NewReport returns an empty report.
func NewReport(setup principal.Setup) *Report {
	return &Report{List: finding.List{Topic: "store"}, loopback: setup.Loopback}
}

// WarnInProduction adds a warning, which is only information for an app on loopback.
func (r *Report) WarnInProduction(fix, format string, args ...any) {
	level := principal.LevelWarning
	if r.loopback {
		level = principal.LevelInfo
	}
	r.Add(level, fix, format, args...)
}

// life is the TTL of the records that TryCalls makes, in case it fails before it deletes them.
const life = time.Minute

// TryCalls makes each kind of call on a store, and returns the first that fails.
// It touches only records of its own, whose keys and owner all hold tag.
func TryCalls(ctx context.Context, s session.Store, tag string) error {
	name := "check:" + rand.Text() + tag
	mark, owned, counter := name+":mark", name+":owned", name+":counter"
	first, second := []byte{0, 0xff}, []byte{0xff, 0}
	for _, step := range []struct {
		what string
		try  func() (ok bool, err error)
	}{
		{"adding a one-time mark", func() (bool, error) {
			return s.Add(ctx, session.Record{Key: mark, Value: first, TTL: life})
		}},
		{"adding a session", func() (bool, error) {
			return s.Add(ctx, session.Record{Key: owned, Value: first, TTL: life, Owners: []string{name}})
		}},
		{"changing a session", func() (bool, error) { return s.Swap(ctx, owned, first, second, life) }},
		{"reading a session", func() (bool, error) {
			value, err := s.Get(ctx, owned)
			return string(value) == string(second), err
		}},
		{"listing a user's sessions", func() (bool, error) {
			values, err := s.List(ctx, name)
			return len(values) == 1, err
		}},
		{"ending a user's sessions", func() (bool, error) {
			if err := s.DeleteOwned(ctx, name); err != nil {
				return false, err
			}
			_, err := s.Get(ctx, owned)
			if errors.Is(err, session.ErrNotFound) {
				return true, nil
			}
			return false, err
		}},
		{"taking a record", func() (bool, error) {
			value, err := s.Take(ctx, mark)
			return string(value) == string(first), err
		}},
		{"counting", func() (bool, error) {
			sum, _, err := s.Count(ctx, counter, 1, life)
			return sum == 1, err
		}},
		{"deleting a record", func() (bool, error) { return true, s.Delete(ctx, counter) }},
	} {
		if ok, err := step.try(); err != nil {
			return fmt.Errorf("%s failed: %w", step.what, err)
		} else if !ok {
			return fmt.Errorf("%s gave a wrong result", step.what)
		}
	}
	return nil
}
