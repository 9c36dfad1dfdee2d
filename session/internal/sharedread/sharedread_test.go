package sharedread

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"
)

// Each test runs in a bubble, which fails if a goroutine is left, and in which
// time passes only when all are blocked.

const timeout = 10 * time.Second

var errBad = errors.New("bad record")

// trip is a round trip, which lasts until the test answers it.
type trip struct {
	ctx    context.Context
	keys   []string
	answer chan string
}

type server struct {
	*Reader
	t     *testing.T
	trips chan trip
	// alone are the trips that filled the lanes.
	alone []trip
}

// busy runs test on a Reader whose lanes are all taken.
func busy(t *testing.T, test func(*testing.T, *server)) {
	synctest.Test(t, func(t *testing.T) {
		s := &server{t: t, trips: make(chan trip, 1000)}
		s.Reader = New(func(ctx context.Context, key string) ([]byte, error) {
			results, err := s.many(ctx, []string{key})
			if err != nil {
				return nil, err
			}
			return results[0].Value, nil
		}, s.many, timeout)
		for range s.lanes {
			s.get(t.Context(), "key")
			s.alone = append(s.alone, s.wantTrip("key"))
		}
		test(t, s)
	})
}

func (s *server) many(ctx context.Context, keys []string) ([]Result, error) {
	trip := trip{ctx, keys, make(chan string, 1)}
	s.trips <- trip
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case answer := <-trip.answer:
		if slices.Contains(keys, "bad") {
			return nil, errBad
		}
		var results []Result
		for _, key := range keys {
			results = append(results, Result{Value: []byte(key + " is " + answer)})
		}
		return results, nil
	}
}

// get begins a read, and returns a func that wants it to have ended so.
func (s *server) get(ctx context.Context, key string) func(want any) {
	done := make(chan string, 1)
	go func() {
		if value, err := s.Get(ctx, key); err != nil {
			done <- err.Error()
		} else {
			done <- string(value)
		}
	}()
	synctest.Wait()
	return func(want any) {
		s.t.Helper()
		if synctest.Wait(); len(done) == 0 {
			s.t.Fatalf("Get(%q) is still waiting", key)
		}
		if got := <-done; got != fmt.Sprint(want) {
			s.t.Errorf("Get(%q) = %s, want %v", key, got, want)
		}
	}
}

func (s *server) nextTrip() trip {
	synctest.Wait()
	select {
	case next := <-s.trips:
		return next
	default:
		return trip{}
	}
}

// wantTrip with no keys wants nothing to have been sent.
func (s *server) wantTrip(keys ...string) trip {
	s.t.Helper()
	next := s.nextTrip()
	if !slices.Equal(next.keys, keys) {
		s.t.Fatalf("sent %q, want %q", next.keys, keys)
	}
	return next
}

func TestOneCallerPaysNothing(t *testing.T) {
	value := []byte("value")
	r := New(func(ctx context.Context, _ string) ([]byte, error) {
		if ctx != t.Context() {
			t.Error("the read does not have its caller's context")
		}
		return value, nil
	}, nil, timeout)
	if n := testing.AllocsPerRun(100, func() { _, _ = r.Get(t.Context(), "key") }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestAReadNeverSharesATripThatBeganBeforeIt(t *testing.T) {
	busy(t, func(t *testing.T, s *server) {
		began := time.Now()
		early, other := s.get(t.Context(), "key"), s.get(t.Context(), "other")
		s.wantTrip()
		s.alone[0].answer <- "oldest"
		first := s.wantTrip("key", "other")

		late := s.get(t.Context(), "key")
		first.answer <- "live"
		s.wantTrip("key").answer <- "ended"
		early("key is live")
		other("other is live")
		late("key is ended")
		if waited := time.Since(began); waited > 0 {
			t.Errorf("something waited %s for a timer", waited)
		}

		s.get(t.Context(), "again")
		if s.wantTrip("again").ctx != t.Context() {
			t.Error("the lane was not given back")
		}
	})
}

func TestACallerWhoLeavesFailsNoOther(t *testing.T) {
	busy(t, func(t *testing.T, s *server) {
		before, leaveBefore := context.WithCancel(t.Context())
		after, leaveAfter := context.WithCancel(t.Context())
		a, b, c := s.get(before, "a"), s.get(after, "b"), s.get(t.Context(), "c")
		leaveBefore()
		a(context.Canceled)
		s.alone[0].answer <- ""
		shared := s.wantTrip("a", "b", "c")
		leaveAfter()
		b(context.Canceled)
		shared.answer <- "live"
		c("c is live")
	})
}

func TestABatchThatNoOneWaitsForIsGivenUp(t *testing.T) {
	busy(t, func(t *testing.T, s *server) {
		ctx, leave := context.WithCancel(t.Context())
		unsent := s.get(ctx, "unsent")
		leave()
		unsent(context.Canceled)

		ctx, leave = context.WithCancel(t.Context())
		s.get(ctx, "sent")
		s.alone[0].answer <- ""
		sent := s.wantTrip("sent")
		leave()
		if synctest.Wait(); sent.ctx.Err() == nil {
			t.Error("the trip goes on")
		}
	})
}

func TestABadRecordFailsNoOther(t *testing.T) {
	busy(t, func(t *testing.T, s *server) {
		bad, good := s.get(t.Context(), "bad"), s.get(t.Context(), "good")
		s.get(t.Context(), "\x00")
		s.wantTrip("\x00")
		s.alone[0].answer <- ""
		s.wantTrip("bad", "good").answer <- ""
		for range 2 {
			s.nextTrip().answer <- "live"
		}
		bad(errBad)
		good("good is live")
	})
}

func TestAHungStoreFailsEachCallerInTime(t *testing.T) {
	busy(t, func(t *testing.T, s *server) {
		var keys []string
		var reads []func(any)
		for i := range maxKeys + 1 {
			keys, reads = append(keys, strconv.Itoa(i)), append(reads, s.get(t.Context(), strconv.Itoa(i)))
		}
		s.wantTrip(keys[:maxKeys]...) // and the last is never sent
		time.Sleep(timeout)
		for _, want := range reads {
			want(context.DeadlineExceeded)
		}
		if s.wantTrip(); s.open != nil {
			t.Errorf("%d keys are kept", len(s.open.keys))
		}
	})
}

func TestSilentConnectionsLoseTheirLanes(t *testing.T) {
	busy(t, func(t *testing.T, s *server) {
		waiting := s.get(t.Context(), "waiting")
		time.Sleep(laneTimeout)
		newcomer := s.get(t.Context(), "newcomer")
		for range 2 {
			s.nextTrip().answer <- "live"
		}
		waiting("waiting is live")
		newcomer("newcomer is live")

		// One that answers at last does not free the lane of whoever has it by then.
		for range s.lanes {
			s.get(t.Context(), "next")
			s.wantTrip("next")
		}
		s.get(t.Context(), "last")
		s.alone[0].answer <- ""
		s.wantTrip()
	})
}
