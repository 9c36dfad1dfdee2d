package simulation

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// The model knows what was asked of the app and when, and who owns each row. It does not know in which order the app
// took operations that overlap, or whether one that failed took effect. So it answers "surely" or "perhaps", and
// allows whatever may be right.

// How long access may outlive its reason, where no ending has been acknowledged.
const (
	recheck      = time.Minute
	bearerDelay  = 5 * time.Second
	revalidation = 15 * time.Minute
)

// span is when something happened. Until that is over, it ends never.
type span struct{ began, ended time.Time }

var never = time.Unix(1<<40, 0)

func since(t time.Time) span { return span{t, time.Now()} }

func minTime(a, b time.Time) time.Time { return slices.MinFunc([]time.Time{a, b}, time.Time.Compare) }
func maxTime(a, b time.Time) time.Time { return slices.MaxFunc([]time.Time{a, b}, time.Time.Compare) }

// fact is a value over time. It begins as the zero value.
type fact[T comparable] struct{ writes []write[T] }

// write is a value that an op asked for. With no op, the fact is known to have had the value at a time.
type write[T any] struct {
	value T
	by    *op
	at    time.Time
}

func (w write[T]) when() span {
	if w.by != nil {
		return w.by.span
	}
	return span{w.at, w.at}
}

func (f *fact[T]) set(value T)         { f.writes = append(f.writes, write[T]{value: value, at: time.Now()}) }
func (f *fact[T]) ask(by *op, value T) { f.writes = append(f.writes, write[T]{value: value, by: by}) }

// during returns the values that the fact may have had in a span, the oldest first.
func (f *fact[T]) during(s span) (values []T) {
	writes := append([]write[T]{{}}, f.writes...)
	for i, w := range writes {
		replaced := slices.ContainsFunc(writes[i+1:], func(later write[T]) bool {
			tookEffect := later.by == nil || later.by.outcome == ok
			return tookEffect && !later.when().began.Before(w.when().ended) && !later.when().ended.After(s.began)
		})
		if !replaced && !w.when().began.After(s.ended) && (w.by == nil || w.by.outcome != refused) {
			values = append(values, w.value)
		}
	}
	return values
}

// now is for a fact that is only ever set.
func (f *fact[T]) now() (value T) {
	if len(f.writes) > 0 {
		value = f.writes[len(f.writes)-1].value
	}
	return value
}

func (f *fact[T]) perhaps(value T, s span) bool { return slices.Contains(f.during(s), value) }

func (f *fact[T]) surely(value T, s span) bool {
	return !slices.ContainsFunc(f.during(s), func(other T) bool { return other != value })
}

// The people. The first two work for the customer, and the last takes other people's addresses.
const (
	ann = "ann"
	bob = "bob"
	cy  = "cy"
	mal = "mal"
)

var names = []string{ann, bob, cy, mal}

func isCustomer(name string) bool { return name == ann || name == bob }

// person is one human being, who may have a row at each tenant.
type person struct {
	name string
	// address is the one that providers vouch for. It begins with the name and a dot.
	address string
	// passwords are what they would type, by tenant.
	passwords map[string]passwordLogin
	// providerSession counts the times that the app's own provider has logged them out.
	providerSession int
	// strayed is set if their address changed during a login, which may rightly give them a second row.
	strayed bool

	disabled     fact[bool]
	disconnected bool
	// scimID is the last ID that the directory is known to have had for them.
	scimID string
	// cutOff is set if the host has deleted a row that the directory knew. The model does not say what the
	// directory's calls then do to this person. They must still do nothing to anyone else.
	cutOff      bool
	listed      fact[bool]
	deactivated fact[bool]
	member      [len(groups)]fact[bool]
}

type passwordLogin struct{ email, password string }

// row is a row of the users table. The zero value is no row.
type row struct {
	id, tenant, email      string
	verified, banned       bool
	password, roles, links string
	// owner is whose address it has, if that is verified, and else whoever put the address there.
	owner string
	// born tells it from other rows that have had its ID.
	born time.Time
}

func (r row) String() string {
	return fmt.Sprintf("{row %s at %s: %s's, %s, verified %t, banned %t}", r.id, r.tenant, r.owner, r.email, r.verified, r.banned)
}

var groups = [...]string{"Staff", "Admins"}

var roleMaps = []map[string]string{
	{"Staff": "member", "Admins": "admin"},
	{"Staff": "admin", "Admins": "member"},
	{"Staff": "viewer"},
}

// credential is a cookie or a token, and what its holder knows about it.
type credential struct {
	login *op
	way   *way
	// row is the one that the login signed in to, as it was then.
	row row
	// rowUnsure is set if their row was deleted and made again during the login, so that it may have had either.
	rowUnsure bool
	// One of these is set, or token and refreshToken together.
	cookie, token, refreshToken, bearer string
	// given is set for a token that the login's browser gave away.
	given string

	password        int
	providerSession int
	// disconnects is set once it has asked for a disconnect, which spares the session that asks.
	disconnects bool
	// uses are the requests and refreshes that it was sent with.
	uses []*op
}

func (c *credential) String() string {
	form := cmp.Or(c.given, "app token")
	if c.cookie != "" {
		form = "cookie"
	} else if c.bearer != "" {
		form = "bearer token"
	}
	return fmt.Sprintf("%s's %s of %.6fs", c.login.who, form, c.login.began.Sub(c.login.zero).Seconds())
}

// asked reports whether its provider is asked about it again.
func (c *credential) asked() bool { return c.way.asked && c.given != aKey }

// sharedUses returns the uses of it and of those that share its upstream tokens.
func (m *model) sharedUses(c *credential) (uses []*op) {
	for _, other := range m.credentials {
		if other.login == c.login && other.bearer == "" && other.given != aKey {
			uses = append(uses, other.uses...)
		}
	}
	return uses
}

// disturbedSince reports whether one of some uses has met a fault, or overlapped another.
func disturbedSince(uses []*op, t time.Time) bool {
	return slices.ContainsFunc(uses, func(use *op) bool {
		overlaps := slices.ContainsFunc(uses, func(other *op) bool { return other != use && other.step == use.step })
		return use.ended.After(t) && (use.troubled() || overlaps)
	})
}

// ending is an op after which some credentials must never work again.
type ending struct {
	by *op
	// reaches are the credentials that it may end, and ends says which of those it must.
	reaches, ends func(*credential) bool
	// stored is set if it is known to hold from the next re-check, even if its op failed.
	stored bool
}

type model struct {
	people map[string]*person
	rows   map[string]*fact[row]
	// These are the connection's. roleMap is an index of roleMaps.
	off, required, deleted fact[bool]
	roleMap                fact[int]

	credentials []*credential
	endings     []*ending
	// passwordsMade numbers the passwords.
	passwordsMade int
	violation     *violation
}

func newModel() *model {
	m := &model{people: map[string]*person{}, rows: map[string]*fact[row]{}}
	for _, name := range names {
		m.people[name] = &person{name: name, address: name + ".0@own.test", passwords: map[string]passwordLogin{}}
		if isCustomer(name) {
			m.people[name].address = name + ".0@acme.test"
		}
	}
	return m
}

type violation struct {
	property int
	text     string
}

func (v *violation) String() string {
	if v == nil {
		return "a property, but not every time"
	}
	return fmt.Sprintf("property %d: %s", v.property, v.text)
}

func (m *model) fail(property int, format string, args ...any) {
	if m.violation == nil {
		m.violation = &violation{property, fmt.Sprintf(format, args...)}
	}
}

// find returns the rows that match, or have in a span.
func (m *model) find(s span, match func(row) bool) (found []row) {
	for _, id := range slices.Sorted(maps.Keys(m.rows)) {
		for _, r := range m.rows[id].during(s) {
			if r.id != "" && match(r) {
				found = append(found, r)
			}
		}
	}
	return found
}

func (m *model) current(match func(row) bool) []row { return m.find(since(time.Now()), match) }

// observe takes the users table as an op has left it.
func (m *model) observe(by *op, table map[string]row) {
	for id := range table {
		if m.rows[id] == nil {
			m.rows[id] = &fact[row]{}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(m.rows)) {
		was, r := m.rows[id].now(), table[id]
		if r.id != "" {
			if r.owner, r.born = was.owner, was.born; was.id == "" {
				r.born = time.Now()
			}
			if r.verified {
				r.owner, _, _ = strings.Cut(r.email, ".")
			} else if r.email != was.email {
				r.owner = by.who
			}
		}
		if r == was {
			continue
		}
		m.rows[id].set(r)
		if by.wrote = true; by.kind.byHost {
			continue
		}
		if r.banned != was.banned || was.id != "" && r.tenant != was.tenant || r.owner != was.owner && r.owner != by.who {
			m.fail(1, "%v changed %v to %v", by, was, r)
		}
		if r.owner != was.owner { // a reclaim, or a new row that may have a deleted one's ID
			earlier := func(c *credential) bool {
				squatter := c.row.born.Equal(r.born) && c.login.who == was.owner
				return c.row.id == id && c.bearer == "" && (squatter || c.row.born.Before(r.born))
			}
			overlapsReclaim := func(c *credential) bool { return was.id != "" && c.row.id == id && c.login.step == by.step }
			by.end(func(c *credential) bool { return earlier(c) || overlapsReclaim(c) }, earlier)
		}
	}
}

// end records that the op is an ending.
func (o *op) end(reaches, ends func(*credential) bool) *ending {
	o.endings = append(o.endings, &ending{by: o, reaches: reaches, ends: ends})
	return o.endings[len(o.endings)-1]
}

// endWhile sets a fact that shuts some credentials out, and ends them. A login that overlaps the op may live only if
// the fact may have been taken back by then.
func (o *op) endWhile(f *fact[bool], match func(*credential) bool) {
	f.ask(o, true)
	o.end(func(c *credential) bool { return match(c) && c.login.began.Before(o.ended) }, func(c *credential) bool {
		return c.bearer == "" && (c.login.ended.Before(o.began) || f.surely(true, span{o.ended, maxTime(o.ended, c.login.ended)}))
	})
}

// barred returns a reason that surely keeps a person from a way in for the whole of a span, and whether any perhaps does.
func (m *model) barred(p *person, by *way, s span) (surely string, perhaps bool) {
	bar := func(reason string, applies bool, f *fact[bool]) {
		if perhaps = perhaps || applies && f.perhaps(true, s); applies && f.surely(true, s) {
			surely = reason
		}
	}
	if isCustomer(p.name) {
		bar("the connection is required", by != byConnection && m.deleted.surely(false, s), &m.required)
		perhaps = perhaps || by != byConnection && m.required.perhaps(true, s) && m.deleted.perhaps(false, s)
	}
	bar("the directory has deactivated them", !p.cutOff, &p.deactivated)
	perhaps = perhaps || p.cutOff
	bar("the connection is off", by == byConnection, &m.off)
	bar("the connection is deleted", by == byConnection, &m.deleted)
	return surely, perhaps
}

// checkAdmitted checks properties 1 and 2 for an op that was served as a user. What was true up to delay before the
// op began may still count. For a login it notes the row in c.
func (m *model) checkAdmitted(o *op, c *credential, userID string, delay time.Duration) {
	s, p := since(maxTime(o.began.Add(-delay), c.login.began)), c.login.person
	own := m.find(s, func(r row) bool { return r.id == userID && r.owner == p.name && r.tenant == o.tenant })
	if len(own) == 0 || c.bearer == "" && o.tenant != c.login.tenant {
		m.fail(1, "%v was served as user %q, who is %v", o, userID, m.find(s, func(r row) bool { return r.id == userID }))
		return
	}
	if !slices.ContainsFunc(own, func(r row) bool { return !r.banned && (o == c.login || c.bearer != "" || r.born.Equal(c.row.born)) }) {
		m.fail(2, "%v was admitted, but their row is banned or deleted", o)
	}
	if reason, _ := m.barred(p, c.way, s); reason != "" {
		m.fail(2, "%v was admitted, but %s", o, reason)
	}
	if o == c.login {
		c.row, c.rowUnsure = own[len(own)-1], !own[0].born.Equal(own[len(own)-1].born)
	}
}

// checkLogin checks a login that has ended, and keeps the credential of one that succeeded.
func (m *model) checkLogin(o *op, c *credential, userID string) {
	if o.outcome == ok {
		if m.checkAdmitted(o, c, userID, 0); m.violation == nil {
			m.credentials = append(m.credentials, c)
		}
		return
	}
	squatted := m.find(since(o.began), func(r row) bool { return !r.verified })
	if mayOverlapReclaim := len(squatted) > 0 && len(o.step.ops) > 1; mayOverlapReclaim || o.step.removes || o.troubled() {
		return
	}
	if o.wrote {
		m.fail(4, "%v, but it changed a user or a link", o)
	}
	p, s := o.person, since(o.began)
	_, barred := m.barred(p, c.way, s)
	hindered := m.find(s, func(r row) bool {
		return r.tenant == o.tenant && (r.owner == p.name || r.email == p.address) && (r.banned || !r.verified && c.way == byTicket)
	})
	switch {
	case barred || len(hindered) > 0 || p.name == mal || p.strayed:
	case c.way.asked && p.disabled.perhaps(true, s), c.way.source == ownSource && p.disconnected:
	case c.way == byPassword && p.passwords[o.tenant] == passwordLogin{}:
	default:
		m.fail(3, "%v, but nothing keeps them out", o)
	}
}

// checkUse checks a request or a refresh that has ended.
func (m *model) checkUse(o *op, c *credential, userID string, delay time.Duration) {
	p := c.login.person
	if o.outcome == ok {
		m.checkAdmitted(o, c, userID, delay)
		for _, e := range m.endings {
			var late time.Duration
			if c.bearer != "" {
				late = bearerDelay
			}
			over := e.by.outcome == ok && o.began.Sub(e.by.ended) >= late || e.stored && o.began.Sub(e.by.ended) >= recheck
			if over && e.reaches(c) && e.ends(c) {
				m.fail(2, "%v was admitted after %v", o, e.by)
			}
		}
		// A request that could not ask the provider, or that another was asking for, is served. One asks again a minute later.
		asked := c.asked() && c.bearer == "" && !disturbedSince(m.sharedUses(c), o.began.Add(-recheck))
		if asked && p.disabled.surely(true, since(o.began.Add(-revalidation))) {
			m.fail(2, "%v was admitted, but their provider has disabled them", o)
		}
		return
	}

	s := since(c.login.began)
	_, barred := m.barred(p, c.way, s)
	changed := c.rowUnsure || slices.ContainsFunc(m.rows[c.row.id].during(since(c.login.ended)), func(r row) bool {
		return r.banned || r.owner != p.name || !r.born.Equal(c.row.born)
	})
	switch {
	case o.outcome == failed && o.troubled(): // but an outage must not be answered as "signed out"
	case barred || changed || p.name == mal || o.tenant != c.login.tenant || c.asked() && p.disabled.perhaps(true, s):
	case slices.ContainsFunc(m.endings, func(e *ending) bool { return e.reaches(c) }):
	case time.Since(c.login.began) > 50*time.Minute: // it may have expired
	case c.refreshToken != "" && disturbedSince(c.uses, s.began): // its holder may have missed a new refresh token
	default:
		m.fail(3, "%v, but nothing has ended it", o)
	}
}

// checkRows checks that no one has two rows at a tenant.
func (m *model) checkRows() {
	for _, a := range m.current(func(row) bool { return true }) {
		for _, b := range m.current(func(b row) bool { return b.id != a.id && b.tenant == a.tenant }) {
			if a.email == b.email || a.owner == b.owner && a.owner != mal && !m.people[a.owner].strayed {
				m.fail(3, "one person has two rows: %v and %v", a, b)
			}
		}
	}
}

// checkRoles checks the roles of a person whose groups and role map are known.
func (m *model) checkRoles(p *person, where string, got []string) {
	now, want := since(time.Now()), []string{}
	for i, group := range groups {
		if role := roleMaps[m.roleMap.during(now)[0]][group]; role != "" && p.member[i].surely(true, now) {
			want = append(want, role)
		}
	}
	if slices.Sort(want); !slices.Equal(slices.Sorted(slices.Values(got)), want) {
		m.fail(3, "%s has the roles %q in %s, and should have %q", p.name, got, where, want)
	}
}

// learn takes the value that the app reports of a fact, which must be one that was asked for.
func learn[T comparable](m *model, what string, f *fact[T], value T) {
	if !f.perhaps(value, since(time.Now())) {
		m.fail(3, "the app reports that %s is %v, against what it acknowledged", what, value)
	}
	f.set(value)
}
