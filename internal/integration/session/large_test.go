package session_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

var endingSize = flag.Int("ending-size", 5000, "how many records a large ending has")

func ownedKey(i int) string { return fmt.Sprintf("key%07d", i) }

// crowded returns a store in which "many" owns n records.
func crowded(t *testing.T, kind testserver.Kind, n int) session.Store {
	server := testserver.Shared(t, kind)
	if slices.Contains(redisKinds, kind) {
		s := opener(t, server)()
		const writers = 16
		together(t, writers, func(i int) (err error) {
			for ; i < n && err == nil; i += writers {
				_, err = s.Add(t.Context(), session.Record{Key: ownedKey(i), TTL: time.Hour, Owners: []string{"many"}})
			}
			return err
		})
		return s
	}
	d := server.NewDatabase(t)
	s, expires := migrated(t, d.DB, sqlstore.Config{}), time.Now().Add(time.Hour).UnixMilli()
	for from := 0; from < n; from += 5000 { // a transaction for each record would take minutes
		var rows []string
		for i := from; i < min(from+5000, n); i++ {
			rows = append(rows, fmt.Sprintf("('%s', %d, 0, '')", ownedKey(i), expires))
		}
		exec(t, d.DB, "INSERT INTO ssobridge_records VALUES "+strings.Join(rows, ","))
	}
	exec(t, d.DB, "INSERT INTO ssobridge_records_owners SELECT 'many', record_key FROM ssobridge_records")
	return s
}

func TestALargeEndingKeepsItsProgress(t *testing.T) {
	eachKind(t, func(t *testing.T, kind testserver.Kind) {
		s := crowded(t, kind, *endingSize)
		add(t, s, "key0000500 is another's", "kept", time.Hour, "other")
		left := func() int {
			records, err := s.List(t.Context(), "many")
			must(t, err)
			return len(records)
		}
		// The first call is cut short as soon as anyone can see that it has done something.
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go func() {
			for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
				if _, err := s.Get(ctx, ownedKey(0)); errors.Is(err, session.ErrNotFound) {
					cancel()
				}
			}
		}()
		if err := s.DeleteOwned(ctx, "many"); err != nil && left() == *endingSize || err == nil && left() > 0 {
			t.Fatalf("the first call gave %v, and left %d", err, left())
		}
		before, began := left(), time.Now()
		must(t, s.DeleteOwned(t.Context(), "many"))
		t.Logf("the second call removed %d in %s", before, time.Since(began))
		if n := left(); n > 0 {
			t.Errorf("%d are left", n)
		}
		wantValue(t, s, "key0000500 is another's", "kept")
	})
}

func TestALargeEndingInMemory(t *testing.T) {
	s := session.NewMemoryStore(session.MemoryConfig{})
	for i := range *endingSize {
		add(t, s, ownedKey(i), "", time.Hour, "many")
	}
	must(t, s.DeleteOwned(t.Context(), "many"))
	if records, err := s.List(t.Context(), "many"); len(records) > 0 || err != nil {
		t.Errorf("%d are left: %v", len(records), err)
	}
}
