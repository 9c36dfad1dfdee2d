package carry

import (
	"context"
	"sync"
)

// Lookups is what a connection has found out about the users table, on a login's way
// to the resolver. The resolver then need not ask the database the same again. It
// ends with the resolver's first match or any write, so no hook and no retry is given
// an old answer. A nil *Lookups keeps nothing.
type Lookups struct {
	mu       sync.Mutex
	ended    bool
	expected []Lookup
	answers  map[any]any
	repairs  Repairs
	late     bool
}

// Repairs are writes that a connection puts off until [BeforeWrite], so that a refused login
// makes none. The resolver matches the login as if they had been made. Each holds user IDs.
type Repairs struct {
	// Unlinked rows lose their link at the login's source, and Retired ones their email.
	Unlinked, Retired []string
	// Linked, if set, is the row that gets the login's subject.
	Linked string
}

// Lookup is a search by one of its fields.
type Lookup struct{ Subject, Email string }

type lookupsKey struct{}

// WithLookups returns a context that carries l.
func WithLookups(ctx context.Context, l *Lookups) context.Context {
	return context.WithValue(ctx, lookupsKey{}, l)
}

// LookupsOf returns those of a context, or nil.
func LookupsOf(ctx context.Context) *Lookups {
	l, _ := ctx.Value(lookupsKey{}).(*Lookups)
	return l
}

func (l *Lookups) use(fn func()) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.ended {
		fn()
	}
}

// Expect names the searches that will follow, so that one statement can rule them out.
func (l *Lookups) Expect(all ...Lookup) { l.use(func() { l.expected = all }) }

// TakeExpected returns what Expect was given, once.
func (l *Lookups) TakeExpected() (all []Lookup) {
	l.use(func() { all, l.expected = l.expected, nil })
	return all
}

// Keep stores an answer. Keys and answers are of the directory's own types.
func (l *Lookups) Keep(key, answer any) {
	l.use(func() {
		if l.answers == nil {
			l.answers = map[any]any{}
		}
		l.answers[key] = answer
	})
}

// Answer returns what was kept under a key, or nil.
func (l *Lookups) Answer(key any) (answer any) {
	l.use(func() { answer = l.answers[key] })
	return answer
}

// Promise names the repairs that are put off. It reports false if they cannot be.
func (l *Lookups) Promise(r Repairs) bool {
	if l == nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.repairs = r
	return true
}

// TakeRepairs returns what Promise was given, once.
func (l *Lookups) TakeRepairs() (r Repairs) {
	if l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		r, l.repairs = l.repairs, r
	}
	return r
}

// Delay notes that the host's hooks have run since the login began to read, or that it has started over.
func (l *Lookups) Delay() {
	if l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.late = true
	}
}

// Recent reports whether the login has done nothing but read, so that what it read need not be read again.
func (l *Lookups) Recent() bool {
	if l == nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.late
}

// End makes every later search go to the database.
func (l *Lookups) End() { l.use(func() { l.ended = true }) }
