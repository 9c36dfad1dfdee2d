package cache_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/principal"
)

func strictRules() cache.Rules {
	return cache.Rules{Now: time.Now, Code: principal.ErrStoreUnavailable, Life: time.Minute, MaxAge: 2 * time.Minute, Pause: time.Second}
}

func TestAChangeDuringALoadIsSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var changes atomic.Uint64
		rules := strictRules()
		rules.Version = changes.Load
		r := cache.NewRefresher(rules, func(context.Context) (*uint64, error) {
			read := changes.Load()
			time.Sleep(time.Second)
			return &read, nil
		})
		go func() { _, _ = r.Get(t.Context()) }()
		synctest.Wait()
		changes.Add(1)
		if got, err := r.Get(t.Context()); err != nil || *got != 1 {
			t.Errorf("got the copy from before the change, or the error %v", err)
		}
	})
}

func TestACopyThatExpiresDuringAWaitDoesNotServe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var delay time.Duration
		r := cache.NewRefresher(strictRules(), func(context.Context) (*int, error) {
			time.Sleep(delay)
			return new(7), nil
		})
		if _, err := r.Get(t.Context()); err != nil {
			t.Fatal(err)
		}
		delay = time.Hour
		time.Sleep(90 * time.Second)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if got, err := r.Get(ctx); got != nil || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, %v", got, err)
		}
		time.Sleep(delay)
	})
}

func TestAPanicInALoadIsAnError(t *testing.T) {
	r := cache.NewRefresher(strictRules(), func(context.Context) (*int, error) { panic("the host's own") })
	if _, err := r.Get(t.Context()); principal.CodeOf(err) != principal.ErrStoreUnavailable {
		t.Errorf("got %v", err)
	}
}
