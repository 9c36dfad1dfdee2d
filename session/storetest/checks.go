package storetest

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/session"
)

func recordChecks() []check {
	return []check{
		{"Add never replaces a live record", addOnce},
		{"keys and owners match exactly", exactNames},
		{"values are any bytes", anyValues},
		{"byte slices belong to the caller", ownBuffers},
		{"Take and Delete remove a record", removal},
		{"Swap needs the old value", swapCompares},
		{"Swap never creates a record", swapNeverCreates},
		{"counters add up", counters},
		{"a cancelled call gives no false answer", cancelled},
	}
}

func addOnce(ctx context.Context, t *tester) {
	t.lacks(ctx, "key")
	t.add(ctx, "key", "first", long, "first")
	for _, value := range []string{"second", "first"} {
		t.require(!t.tryAdd(ctx, "key", value, long, "second"), "Add = true for a key in use")
	}
	t.lists(ctx, "second", nil)
	t.deleteOwned(ctx, "second")
	t.has(ctx, "key", "first")
	t.require(!t.tryAdd(ctx, "key", "third", long, "first"), "Add = true for a key in use")
	t.lists(ctx, "first", records{"key": "first"})

	anonymous := session.Record{Key: t.prefix + "anonymous", Value: []byte("value"), TTL: long, Anonymous: true}
	for _, want := range []bool{true, false} {
		added, err := t.store().Add(ctx, anonymous)
		t.ok("Add", err)
		t.require(added == want, "Add of an anonymous record = %t, want %t", added, want)
	}
	t.has(ctx, "anonymous", "value")
}

func exactNames(ctx context.Context, t *tester) {
	var printable strings.Builder
	for c := byte(' '); c <= '~'; c++ {
		printable.WriteByte(c)
	}
	longest := strings.Repeat("x", 199-len(t.prefix))
	names := []string{
		"key", "KEY", "key ", "ke", "ke_", "ke%", "ke*", "ke?", "{key}", `'key"\`, printable.String(), longest + "a", longest + "b",
	}
	for _, name := range names {
		t.lacks(ctx, name)
		t.add(ctx, name, name, long, name)
	}
	for _, name := range names {
		t.has(ctx, name, name)
		t.lists(ctx, name, records{name: name})
		t.deleteOwned(ctx, name)
		t.lacks(ctx, name)
	}
}

func anyValues(ctx context.Context, t *tester) {
	every := make([]byte, 256)
	for i := range every {
		every[i] = byte(i)
	}
	for i, value := range []string{"", "\x00", "12", " é\n ", string(every), strings.Repeat(string(every), 2048)} {
		key := strconv.Itoa(i)
		t.add(ctx, key, value, long, key)
		t.has(ctx, key, value)
		t.lists(ctx, key, records{key: value})
		t.swap(ctx, key, value, "other", long)
		t.swap(ctx, key, "other", value, long)
		got, found := t.take(ctx, key)
		t.require(found && got == value, "Take = %.40q, %t, want %.40q", got, found, value)
	}

	t.add(ctx, "nil", "", long)
	swapped, err := t.store().Swap(ctx, t.prefix+"nil", nil, nil, long)
	t.ok("Swap", err)
	t.require(swapped, "Swap = false from nil, though the value was empty")
	t.has(ctx, "nil", "")
}

func ownBuffers(ctx context.Context, t *tester) {
	key, owner := t.prefix+"key", t.prefix+"owner"
	r := session.Record{Key: key, Value: []byte("first"), TTL: long, Owners: []string{owner}}
	_, err := t.store().Add(ctx, r)
	t.ok("Add", err)
	t.require(string(r.Value) == "first", "Add changed the caller's value")
	clear(r.Value)
	r.Owners[0] = t.prefix + "changed"
	t.lists(ctx, "owner", records{"key": "first"})

	got, err := t.store().Get(ctx, key)
	t.ok("Get", err)
	clear(got)
	t.has(ctx, "key", "first")

	listed, err := t.store().List(ctx, owner)
	t.ok("List", err)
	clear(listed[key])
	clear(listed)
	t.lists(ctx, "owner", records{"key": "first"})

	kept, err := t.store().Get(ctx, key)
	t.ok("Get", err)
	next := []byte("later")
	_, err = t.store().Swap(ctx, key, []byte("first"), next, long)
	t.ok("Swap", err)
	clear(next)
	t.has(ctx, "key", "later")
	t.require(string(kept) == "first", "a value from Get changed afterwards")
}

func removal(ctx context.Context, t *tester) {
	t.add(ctx, "taken", "value", long)
	t.add(ctx, "deleted", "value", long)
	got, found := t.take(ctx, "taken")
	t.require(found && got == "value", "Take = %.40q, %t, want the value", got, found)
	t.delete(ctx, "deleted")
	for _, key := range []string{"taken", "deleted", "never added"} {
		t.lacks(ctx, key)
		_, found := t.take(ctx, key)
		t.require(!found, "Take(%q) found a record, want ErrNotFound", key)
		t.delete(ctx, key)
		t.add(ctx, key, "again", long)
	}
}

func swapCompares(ctx context.Context, t *tester) {
	t.add(ctx, "key", "value", long)
	for _, old := range []string{"other", "VALUE", "value ", "value\x00", "valu", ""} {
		t.require(!t.trySwap(ctx, "key", old, "next", long), `Swap = true from %q, though the value was "value"`, old)
	}
	t.has(ctx, "key", "value")
	for range 20 { // some within one tick of the store's clock, so that nothing changes
		t.swap(ctx, "key", "value", "value", long)
	}
	t.swap(ctx, "key", "value", "next", long)
	t.has(ctx, "key", "next")
}

func swapNeverCreates(ctx context.Context, t *tester) {
	t.add(ctx, "deleted", "value", long)
	t.delete(ctx, "deleted")
	for key, old := range (records{"deleted": "value", "never added": ""}) {
		t.require(!t.trySwap(ctx, key, old, "next", long), "Swap(%q) = true", key)
		t.lacks(ctx, key)
	}
}

func counters(ctx context.Context, t *tester) {
	const big = 1<<60 + 1 // a float cannot hold it
	began, sum := time.Now(), int64(0)
	for _, delta := range []int64{0, 1, 5, 0, -6, -3, big, -big} {
		sum += delta
		left := t.counts(ctx, "key", delta, long, sum)
		t.require(left < long+time.Second && left > long-time.Since(began)-time.Second, "Count says that %s is left of %s", left, long)
	}
	t.counts(ctx, "KEY", -2, long, -2)
	t.delete(ctx, "key")
	t.counts(ctx, "key", 1, long, 1)
}

// cancelled lets a store either ignore the context or fail.
func cancelled(ctx context.Context, t *tester) {
	for _, key := range []string{"get", "take", "swap", "delete", "owned"} {
		t.add(ctx, key, "value", long, key)
	}
	t.counts(ctx, "count", 1, long, 1)
	done, cancel := context.WithCancel(ctx)
	cancel()
	answered := func(method string, err error) bool {
		t.require(!errors.Is(err, session.ErrNotFound), "%s = ErrNotFound for a live record", method)
		return err == nil
	}

	value, err := t.store().Get(done, t.prefix+"get")
	t.require(!answered("Get", err) || string(value) == "value", "Get = %.40q and no error", value)
	value, err = t.store().Take(done, t.prefix+"take")
	t.require(!answered("Take", err) || string(value) == "value", "Take = %.40q and no error", value)
	values, err := t.store().List(done, t.prefix+"get")
	t.require(!answered("List", err) || len(values) == 1, "List = %d records and no error", len(values))
	sum, _, err := t.store().Count(done, t.prefix+"count", 1, long)
	t.require(!answered("Count", err) || sum == 2, "Count = %d and no error", sum)
	if added, err := t.store().Add(done, session.Record{Key: t.prefix + "add", TTL: long}); answered("Add", err) {
		t.require(added, "Add = false and no error for a free key")
		t.has(ctx, "add", "")
	}
	if swapped, err := t.store().Swap(done, t.prefix+"swap", []byte("value"), nil, long); answered("Swap", err) {
		t.require(swapped, "Swap = false and no error from the right value")
		t.has(ctx, "swap", "")
	}
	if answered("Delete", t.store().Delete(done, t.prefix+"delete")) {
		t.lacks(ctx, "delete")
	}
	if answered("DeleteOwned", t.store().DeleteOwned(done, t.prefix+"owned")) {
		t.lacks(ctx, "owned")
	}
	t.has(ctx, "get", "value")
}

func ownerChecks() []check {
	return []check{
		{"each owner finds a record", severalOwners},
		{"owners go with their record", ownersAreRemoved},
		{"an owner may have many records", manyRecords},
	}
}

func severalOwners(ctx context.Context, t *tester) {
	t.lists(ctx, "a", nil)
	t.deleteOwned(ctx, "a")
	t.add(ctx, "a's", "1", long, "a", "a")
	t.add(ctx, "b's", "2", long, "b")
	t.add(ctx, "shared", "3", long, "a", "b", "c")
	t.add(ctx, "b", "4", long) // a key is not an owner
	t.swap(ctx, "shared", "3", "5", long)
	t.lists(ctx, "a", records{"a's": "1", "shared": "5"})
	t.lists(ctx, "b", records{"b's": "2", "shared": "5"})

	t.deleteOwned(ctx, "b")
	t.lacks(ctx, "b's")
	t.lacks(ctx, "shared")
	t.has(ctx, "b", "4")
	t.lists(ctx, "a", records{"a's": "1"})
	t.lists(ctx, "b", nil)
	t.lists(ctx, "c", nil)

	t.add(ctx, "later", "6", long, "b")
	t.lists(ctx, "b", records{"later": "6"})
}

func ownersAreRemoved(ctx context.Context, t *tester) {
	for key, remove := range map[string]func(key string){
		"taken":    func(key string) { t.take(ctx, key) },
		"deleted":  func(key string) { t.delete(ctx, key) },
		"disowned": func(string) { t.deleteOwned(ctx, "second") },
	} {
		t.add(ctx, key, "old", long, "old", "second")
		remove(key)
		t.lists(ctx, "old", nil)
		reuse(ctx, t, key)
	}
}

// reuse adds a key again that once belonged to the owner "old".
func reuse(ctx context.Context, t *tester, key string) {
	t.add(ctx, key, "new", long, "new "+key)
	t.lists(ctx, "old", nil)
	t.deleteOwned(ctx, "old")
	t.lists(ctx, "new "+key, records{key: "new"})
}

// manyRecords goes past the size of page that a store is likely to read.
func manyRecords(ctx context.Context, t *tester) {
	want := records{}
	for i := range 300 {
		key := strconv.Itoa(i)
		want[key] = key
		t.add(ctx, key, key, long, "owner")
	}
	t.lists(ctx, "owner", want)
	t.deleteOwned(ctx, "owner")
	for key := range want {
		t.lacks(ctx, key)
	}
}

func expiryChecks() []check {
	return []check{
		{"an expired record is as one that never was", expired},
		{"Swap sets the TTL and keeps the owners", swapSetsTTL},
		{"only Swap changes a TTL", keepsTTL},
		{"a counter lives for its first TTL", counterExpires},
		{"one Add wins an expired key", expiredRace},
	}
}

func expired(ctx context.Context, t *tester) {
	t.beforeExpiry(func() {
		for _, key := range []string{"get", "take", "swap", "add"} {
			t.add(ctx, key, "value", t.short, "old")
		}
		t.has(ctx, "get", "value")
	})
	t.add(ctx, "instant", "value", time.Nanosecond) // rounded down, this could mean for ever
	t.awaitExpiry(ctx)
	t.lacks(ctx, "get")
	t.lacks(ctx, "instant")
	t.lists(ctx, "old", nil)
	_, found := t.take(ctx, "take")
	t.require(!found, "Take found an expired record")
	t.require(!t.trySwap(ctx, "swap", "value", "next", long), "Swap = true for an expired record")
	t.lacks(ctx, "swap")
	reuse(ctx, t, "add")
}

func swapSetsTTL(ctx context.Context, t *tester) {
	t.add(ctx, "shortened", "value", long, "a")
	t.beforeExpiry(func() {
		t.add(ctx, "lengthened", "value", t.short, "a", "b")
		t.swap(ctx, "lengthened", "value", "value", long)
	})
	t.swap(ctx, "shortened", "value", "next", t.short)
	t.add(ctx, "brief", "value", t.short, "a", "b") // it must not take its owners' other records along
	t.awaitExpiry(ctx)
	t.lacks(ctx, "shortened")
	t.has(ctx, "lengthened", "value")
	t.lists(ctx, "a", records{"lengthened": "value"})
	t.deleteOwned(ctx, "b")
	t.lacks(ctx, "lengthened")
}

func keepsTTL(ctx context.Context, t *tester) {
	t.beforeExpiry(func() {
		t.add(ctx, "key", "value", t.short)
		t.require(!t.tryAdd(ctx, "key", "value", long), "Add = true for a key in use")
		t.require(!t.trySwap(ctx, "key", "other", "next", long), "Swap = true from the wrong value")
		t.has(ctx, "key", "value")
	})
	t.awaitExpiry(ctx)
	t.lacks(ctx, "key")
}

func counterExpires(ctx context.Context, t *tester) {
	t.counts(ctx, "lasting", 1, long, 1)
	t.counts(ctx, "lasting", 1, t.short, 2)
	t.beforeExpiry(func() {
		t.counts(ctx, "brief", 1, t.short, 1)
		t.counts(ctx, "brief", -1, long, 0) // back at zero, it is still not new
		left := t.counts(ctx, "brief", 5, long, 5)
		t.require(left > 0 && left < t.short+time.Second, "Count says that %s is left of %s", left, t.short)
	})
	t.awaitExpiry(ctx)
	left := t.counts(ctx, "brief", 1, long, 1)
	t.require(left > long/2, "Count says that %s is left of a new %s", left, long)
	left = t.counts(ctx, "lasting", 1, long, 3)
	t.require(left <= long-t.short, "Count says that %s is left of %s, after %s", left, long, t.short)
}

func expiredRace(ctx context.Context, t *tester) {
	t.add(ctx, "key", "old", t.short, "old")
	t.awaitExpiry(ctx)
	raceToAdd(ctx, t, "key")
	t.lists(ctx, "old", nil)
}

const (
	racers = 16
	rounds = 5
)

func raceChecks() []check {
	return []check{
		{"one Add wins", inRounds(raceToAdd)},
		{"one Take wins", inRounds(raceToTake)},
		{"one Swap wins", inRounds(raceToSwap)},
		{"no count is lost", inRounds(raceToCount)},
		{"a late Swap brings nothing back", inRounds(raceToEnd)},
		{"a live record is always owned", inRounds(raceToDeleteOwned)},
	}
}

func inRounds(steps func(ctx context.Context, t *tester, key string)) func(context.Context, *tester) {
	return func(ctx context.Context, t *tester) {
		for round := range rounds {
			steps(ctx, t, "round "+strconv.Itoa(round))
		}
	}
}

func (t *tester) oneWinner(run func(name string) bool) (name string) {
	winners := t.race(racers, func(i int) bool { return run(strconv.Itoa(i)) })
	t.require(len(winners) == 1, "%d of %d simultaneous calls won", len(winners), racers)
	return strconv.Itoa(winners[0])
}

func raceToAdd(ctx context.Context, t *tester, key string) {
	winner := t.oneWinner(func(name string) bool { return t.tryAdd(ctx, key, name, long, key) })
	t.has(ctx, key, winner)
	t.lists(ctx, key, records{key: winner})

	// Replay marks and locks have no owner, which a store may write another way.
	winner = t.oneWinner(func(name string) bool { return t.tryAdd(ctx, key+" mark", name, long) })
	t.has(ctx, key+" mark", winner)
}

func raceToTake(ctx context.Context, t *tester, key string) {
	t.add(ctx, key, "value", long, key)
	t.oneWinner(func(string) bool {
		_, found := t.take(ctx, key)
		return found
	})
}

func raceToSwap(ctx context.Context, t *tester, key string) {
	t.add(ctx, key, "value", long, key)
	t.has(ctx, key, t.oneWinner(func(name string) bool { return t.trySwap(ctx, key, "value", name, long) }))
}

func raceToCount(ctx context.Context, t *tester, key string) {
	var seen sync.Map
	repeats := t.race(racers, func(int) bool {
		sum, _ := t.count(ctx, key, 1, long)
		_, repeated := seen.LoadOrStore(sum, true)
		return repeated
	})
	t.require(len(repeats) == 0, "%d of %d simultaneous calls got a sum that another had", len(repeats), racers)
	t.counts(ctx, key, 0, long, racers)
}

func raceToEnd(ctx context.Context, t *tester, key string) {
	for _, end := range []func(context.Context, string){t.delete, t.deleteOwned} {
		t.add(ctx, key, "value", long, key)
		t.race(racers/2, func(i int) bool {
			if i == racers/4 {
				end(ctx, key)
				return false
			}
			return t.trySwap(ctx, key, "value", "value", long)
		})
		t.lacks(ctx, key)
	}
}

// raceToDeleteOwned adds records while DeleteOwned runs. Either may come first, but
// a record that survives must still be found by its owner.
func raceToDeleteOwned(ctx context.Context, t *tester, owner string) {
	key := func(i int) string { return owner + ":" + strconv.Itoa(i) }
	t.race(racers, func(i int) bool {
		if i%4 == 3 {
			t.deleteOwned(ctx, owner)
		}
		return t.tryAdd(ctx, key(i), "value", long, owner)
	})
	live := records{}
	for i := range racers {
		if value, found := t.get(ctx, key(i)); found {
			live[key(i)] = value
		}
	}
	t.lists(ctx, owner, live)
}
