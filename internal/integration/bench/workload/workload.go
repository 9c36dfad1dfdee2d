// Package workload holds the work that ssobridge and its peers are measured on.
// Program ratios times it, and the benchmarks here run it under a profiler.
//
// Every step checks that it got the right user, so a path that fails cannot
// look quick.
package workload

import (
	"slices"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
)

// Step does one unit of work and checks the result. It is for one goroutine.
type Step func() error

// Worker returns a Step. The steps of one Worker share its sessions, tokens
// and caches.
type Worker func() Step

// Side is one way to do a row's work.
type Side struct {
	Name string
	Open func(*Rig) (Worker, error)
}

// Row is one piece of work. Its first side is measured against the others.
type Row struct {
	// Name is for command lines, and Title for people.
	Name, Title string
	// Server is the kind that the row needs, if any.
	Server testserver.Kind
	Sides  []Side
}

// The rows.
var (
	Cookie = Row{"cookie", "Cookie to user through `Require`, memory store", "", []Side{
		{ours, ourCookies("")}, {"gorilla CookieStore", gorillaCookies}, {"scs", scsCookies("")},
	}}
	Redis = Row{"redis", "Cookie to user on Redis", testserver.Redis, []Side{
		{ours, ourCookies(testserver.Redis)}, {"scs", scsCookies(testserver.Redis)},
	}}
	Postgres = Row{"postgres", "Cookie to user on PostgreSQL", testserver.Postgres, []Side{
		{ours, ourCookies(testserver.Postgres)}, {"scs", scsCookies(testserver.Postgres)},
	}}
	RedisBusy    = Row{"redis-busy", "Cookie to user on Redis", testserver.Redis, Redis.Sides}
	PostgresBusy = Row{"postgres-busy", "Cookie to user on PostgreSQL", testserver.Postgres, Postgres.Sides}
	BearerSeen   = Row{"bearer-seen", "`RequireBearer`, a token seen before", "", []Side{
		{ours, ourBearer(seenBefore)}, {"golang-jwt", jwtBearer(seenBefore)},
	}}
	Grant = Row{"grant", "An OAuth client's token to user, memory store", "", []Side{
		{ours, ourTokens(session.KindGrant)}, {"our cookie", ourCookies("")},
	}}
	Key = Row{"key", "An API key to user, memory store", "", []Side{
		{ours, ourTokens(session.KindKey)}, {"our cookie", ourCookies("")},
	}}
	BearerNew = Row{"bearer-new", "`RequireBearer`, first sight", "", []Side{
		{ours, ourBearer(firstSight)}, {"golang-jwt", jwtBearer(firstSight)},
	}}
	Control = Row{"control", "A middleware that checks nothing", "", []Side{{"context.WithValue", noChecks}}}
	IDToken = Row{"id-token", "RS256 ID token", "", idTokens.sides(ourIDToken)}
	Ticket  = Row{"ticket", "RS256 ticket", "", tickets.sides(ourTicket)}
	Access  = Row{"access", "Access decision, 10,000 rules", "", []Side{
		{ours, decisions(10_000)}, {"100 rules", decisions(100)},
	}}
	Link = Row{"link", "Login by link, 1,000,000 users on PostgreSQL", testserver.Postgres, []Side{
		{ours, linkedLogins(1_000_000)}, {"10,000 users", linkedLogins(10_000)},
	}}
	Adopt = Row{"adopt", "Login that adopts, likewise", testserver.Postgres, []Side{
		{ours, adoptingLogins(1_000_000)}, {"10,000 users", adoptingLogins(10_000)},
	}}
	FirstLogins = Row{"first-logins", "First logins on PostgreSQL, 2 ms away", testserver.Postgres, []Side{
		{ours, firstLogins}, {"one at a time", firstLogins},
	}}
	Crowd = Row{"crowd", "Signed-in request, 1,000,000 sessions in memory", "", []Side{
		{ours, crowd(1_000_000)}, {"1,000 sessions", crowd(1_000)},
	}}
)

const ours = "ssobridge"

// Rows returns all of the rows.
func Rows() []Row {
	return []Row{
		Cookie, Redis, Postgres, RedisBusy, PostgresBusy, BearerSeen, BearerNew, Grant, Key, Control,
		IDToken, Ticket, SAML, SAMLGroups, SAMLLogout, Access, Link, Adopt, FirstLogins, Crowd, Connections,
		SCIMCreate, SCIMFind, SCIMDeactivate, SCIMMember,
	}
}

// Rig owns what sides are built on. The zero value is ready, and needs closing.
type Rig struct {
	// Most, if set, bounds every number of users, sessions and records, for a
	// run that wants results and not times.
	Most int

	servers map[testserver.Kind]*testserver.Server
	tables  map[int]*usersTable
	closers []func()
}

// Close stops everything that the rig started.
func (r *Rig) Close() {
	for _, closer := range slices.Backward(r.closers) {
		closer()
	}
	*r = Rig{Most: r.Most}
}

func (r *Rig) onClose(closer func()) { r.closers = append(r.closers, closer) }

func (r *Rig) size(n int) int {
	if r.Most > 0 {
		return min(n, r.Most)
	}
	return n
}

// server returns the one server of a kind that all sides share.
func (r *Rig) server(kind testserver.Kind) (*testserver.Server, error) {
	if s := r.servers[kind]; s != nil {
		return s, nil
	}
	s, err := testserver.Start(kind)
	if err != nil {
		return nil, err
	}
	if r.servers == nil {
		r.servers = map[testserver.Kind]*testserver.Server{}
	}
	r.servers[kind] = s
	r.onClose(s.Stop)
	return s, nil
}
