package resolver

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
)

const maxMemoryUsers = 10_000

// Memory is a [Directory] for development and tests. It forgets everyone when
// the process ends, ignores tenants and a hook's Columns, and creates no more
// users once it has 10,000. Like a table with a unique email column, it refuses
// a new user the email of a soft-deleted one. The zero value is empty and ready.
type Memory struct {
	mu    sync.RWMutex
	users []*memoryUser
}

type memoryUser struct {
	record Record
	// email and phone are folded.
	email, phone string
	// links maps source to subject.
	links map[string]string
}

// NewMemory returns a directory that holds the users, as [Memory.Put] stores them.
func NewMemory(users ...Record) *Memory {
	m := &Memory{}
	for _, r := range users {
		m.Put(r)
	}
	return m
}

// Put stores a user as given, in place of any with that ID, and returns the ID.
// One without an ID gets a random one. Links and sessions are kept, so r.Subject and
// r.Generation are not used: add a link with [Linker.Relink].
func (m *Memory) Put(r Record) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.put(r).record.User.ID
}

func (m *Memory) put(r Record) *memoryUser {
	// IDs are random so that a session which outlives the process, in a shared
	// store, cannot come to mean another user.
	r.User.ID = cmp.Or(r.User.ID, rand.Text())
	r.User.Roles = slices.Clone(r.User.Roles)
	i := m.index(r.User.ID)
	if i < 0 {
		i = len(m.users)
		m.users = append(m.users, &memoryUser{links: map[string]string{}})
	}
	u := m.users[i]
	if r.Generation = u.record.Generation; r.Generation.ID == "" {
		r.Generation = Generation{ID: sidelink.NewGeneration()}
	}
	u.record, u.email, u.phone = r, principal.FoldEmail(r.User.Email), principal.FoldPhone(r.User.Phone)
	return u
}

func (m *Memory) index(id string) int {
	return slices.IndexFunc(m.users, func(u *memoryUser) bool { return u.record.User.ID == id })
}

// Find implements [Directory].
func (m *Memory) Find(_ context.Context, q Query) ([]Record, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.find(q), nil
}

func (m *Memory) find(q Query) []Record {
	var found []Record
	for _, u := range m.users[m.index(q.After)+1:] {
		if len(found) < q.Limit || is(q.ID, u.record.User.ID) || is(q.Subject, u.links[q.Source]) ||
			is(q.Email, u.email) || is(q.Phone, u.phone) {
			r := u.view(q.Source)
			r.HasLink = q.AnyLink && u.hasLink()
			found = append(found, r)
		}
	}
	return found
}

func is(wanted, stored string) bool { return wanted != "" && wanted == stored }

func (u *memoryUser) hasLink() bool {
	for source, subject := range u.links {
		if sidelink.IsIdentity(source, subject) {
			return true
		}
	}
	return false
}

func (u *memoryUser) view(source string) Record {
	r := u.record
	r.User.Roles, r.Subject = slices.Clone(r.User.Roles), u.links[source]
	return r
}

// Create implements [Directory].
func (m *Memory) Create(_ context.Context, c Change) (Record, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.users) >= maxMemoryUsers {
		return Record{}, fmt.Errorf("resolver: the memory directory is full at %d users; use package sqldir", maxMemoryUsers)
	}
	if len(m.find(Query{Email: principal.FoldEmail(value(c.Email))})) > 0 {
		return Record{}, fmt.Errorf("%w: another user has that email", ErrConflict)
	}
	c.Before = Record{}
	return m.apply(c)
}

// Update implements [Directory].
func (m *Memory) Update(_ context.Context, c Change) (Record, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.index(c.Before.User.ID) < 0 {
		return Record{}, fmt.Errorf("%w: there is no such user", ErrConflict)
	}
	return m.apply(c)
}

func (m *Memory) apply(c Change) (Record, error) {
	if err := c.Verify(func(q Query) ([]Record, error) { return m.find(q), nil }); err != nil {
		return Record{}, err
	}
	var r Record
	if i := m.index(c.Before.User.ID); i >= 0 {
		r = m.users[i].record
	}
	if c.Reclaim {
		r.PasswordHash, r.TwoFactor, r.TwoFactorSecret = "", false, ""
	}
	r.PasswordHash = cmp.Or(c.PasswordHash, r.PasswordHash)
	r.Deleted = r.Deleted && !c.Restore
	if c.Email != nil {
		r.User.Email, r.EmailUnverified = *c.Email, false
	}
	if c.Phone != nil {
		r.User.Phone, r.PhoneUnverified = *c.Phone, false
	}
	if c.Name != nil {
		r.User.Name = *c.Name
	}
	if c.Roles != nil {
		r.User.Roles = c.Roles
	}
	u := m.put(r)
	if c.Reclaim {
		clear(u.links)
		u.record.Generation = Generation{ID: sidelink.NewGeneration(), Reclaimed: time.Now()}
	}
	if c.Subject != nil {
		u.links[c.Source] = *c.Subject
	}
	return u.view(c.Source), nil
}

// Check warns of a memory directory anywhere but on loopback.
func (m *Memory) Check(_ context.Context, setup principal.Setup) []principal.Finding {
	var report finding.List
	if !setup.Loopback {
		report.About("users").Warn("Keep them in a database, with package sqldir.",
			"users and their links are in memory: a restart forgets them, and other instances never see them")
	}
	return report.Findings
}
