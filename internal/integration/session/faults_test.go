package session_test

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

const secret = "value-that-must-not-be-logged"

// wantEveryCallToFail wants errors that hold no value and, if it is not nil, wrap cause.
func wantEveryCallToFail(t *testing.T, s session.Store, limit time.Duration, cause error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	second := func(_ any, err error) error { return err }
	calls := []func() error{
		func() error { return second(s.Get(ctx, "key")) },
		func() error { return second(s.Take(ctx, "taken")) },
		func() error { return second(s.List(ctx, "owner")) },
		func() error { return s.Delete(ctx, "deleted") },
		func() error { return s.DeleteOwned(ctx, "nobody") },
		func() error { return second(s.Swap(ctx, "swapped", []byte(secret), []byte(secret), time.Hour)) },
		func() error {
			return second(s.Add(ctx, session.Record{Key: "mark", Value: []byte(secret), TTL: time.Hour}))
		},
		func() error {
			return second(s.Add(ctx, session.Record{Key: "owned", Value: []byte(secret), TTL: time.Hour, Owners: []string{"other"}}))
		},
		func() error {
			_, _, err := s.Count(ctx, "count", 1, time.Hour)
			return err
		},
	}
	together(t, len(calls), func(i int) error {
		err := calls[i]()
		if err == nil || errors.Is(err, session.ErrNotFound) || cause != nil && !errors.Is(err, cause) || leaks(err) {
			return fmt.Errorf("call %d: %w", i, err)
		}
		return nil
	})
}

func leaks(err error) bool {
	text := fmt.Sprintf("%v %+v", err, err)
	return strings.Contains(text, secret) || strings.Contains(text, hex.EncodeToString([]byte(secret)))
}

func TestKillAndRestart(t *testing.T) {
	eachOf(t, serverKinds(), func(t *testing.T, kind testserver.Kind) {
		t.Parallel()
		server := testserver.New(t, kind)
		s := opener(t, server)()
		add(t, s, "key", secret, time.Hour, "owner")
		add(t, s, "ticket", "", time.Hour)
		add(t, s, "ended", "", time.Hour)
		must(t, s.Delete(t.Context(), "ended"))
		wantValue(t, s, "key", secret)

		server.Kill()
		wantEveryCallToFail(t, s, 3*time.Second, nil)
		wantFindings(t, s.Check(t.Context(), principal.Setup{}), "error: does not answer")

		must(t, server.Restart())
		eventually(t, func() error {
			for _, key := range []string{"key", "ticket", "ended", "owner"} { // on every node
				if _, err := s.Get(t.Context(), key); err != nil && !errors.Is(err, session.ErrNotFound) {
					return err
				}
			}
			_, err := s.List(t.Context(), "owner")
			return err
		})
		wantValue(t, s, "key", secret)
		wantGone(t, s, "ended")
		if added, err := s.Add(t.Context(), session.Record{Key: "ticket", TTL: time.Hour}); added || err != nil {
			t.Errorf("a replay after the restart = %t, %v", added, err)
		}
		must(t, s.DeleteOwned(t.Context(), "owner"))
		wantGone(t, s, "key")
	})
}

func TestFailedSQLWritesHoldNoValueAndLeaveNothing(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		s := onSQL(t, d.DB, sqlstore.Config{})
		wantEveryCallToFail(t, s, time.Minute, nil)

		script, err := s.Schema(d.Dialect)
		must(t, err)
		script = strings.Replace(script, "tally", "CHECK (length(data) < 10), tally", 1)
		if d.Dialect == "sqlite" { // it wants constraints after columns
			script = strings.Replace(script, ",\n  CHECK", " CHECK", 1)
		}
		execScript(t, d.DB, script)
		if _, err := s.Add(t.Context(), session.Record{Key: "key", Value: []byte(secret), TTL: time.Hour}); err == nil || leaks(err) {
			t.Errorf("a refused row: %v", err)
		}

		exec(t, d.DB, "DROP TABLE ssobridge_records_owners")
		if added, err := s.Add(t.Context(), session.Record{Key: "key", TTL: time.Hour, Owners: []string{"owner"}}); added || err == nil {
			t.Errorf("Add with nowhere for its owner = %t, %v", added, err)
		}
		wantGone(t, s, "key")
	})
}

func TestInputAtAndPastTheLimits(t *testing.T) {
	eachKind(t, func(t *testing.T, kind testserver.Kind) {
		ctx, s := t.Context(), opener(t, testserver.Shared(t, kind))()
		add(t, s, "key", "value", math.MaxInt64, "owner")
		if _, left, err := s.Count(ctx, "count", 1, math.MaxInt64); left < math.MaxInt64/2 {
			t.Errorf("the longest counter has %s left, %v", left, err)
		}

		_, addErr := s.Add(ctx, session.Record{Key: "other", TTL: time.Hour, Owners: []string{"a\nb"}})
		_, swapErr := s.Swap(ctx, "key", []byte("value"), nil, 0)
		_, _, countErr := s.Count(ctx, strings.Repeat("k", 201), 1, time.Hour)
		for want, err := range map[string]error{"an owner must": addErr, "a TTL must": swapErr, "a key must": countErr} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		wantValue(t, s, "key", "value")
		wantGone(t, s, "other")
	})
}
