package cache_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/cache"
)

func TestAnEntryIsReplacedAndExpires(t *testing.T) {
	now := time.Now()
	m := cache.NewMap[int](100, func() time.Time { return now })
	m.Put("a", 1, now.Add(time.Hour))
	m.Put("a", 2, now.Add(time.Minute))
	if got := m.Get("a"); got == nil || *got != 2 || m.Get("b") != nil {
		t.Fatalf("a = %v and b = %v, want 2 and none", got, m.Get("b"))
	}
	if now = now.Add(time.Minute); m.Get("a") != nil {
		t.Error("a is still there after it expired")
	}
	if got, live := m.Last("a"); got == nil || *got != 2 || live {
		t.Errorf("the last of a = %v, %t, want 2 and expired", got, live)
	}
}

func TestTheMapIsBounded(t *testing.T) {
	const size = 1000
	m := cache.NewMap[int](size, nil)
	held := func(puts int) (n int) {
		for i := range puts {
			m.Put(strconv.Itoa(i), i, time.Now().Add(time.Hour))
		}
		for i := range puts {
			if got := m.Get(strconv.Itoa(i)); got != nil && *got == i {
				n++
			}
		}
		return n
	}
	if n := held(size / 4); n < size/4-10 {
		t.Errorf("a map that is a quarter full holds %d of %d", n, size/4)
	}
	if n := held(20 * size); n > size {
		t.Errorf("a map of %d holds %d", size, n)
	}
}
