package simulation

import (
	"context"
	"database/sql/driver"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/connection"
)

// kind is a kind of operation.
type kind struct {
	name string
	run  func(*op)
	// way is set for a login.
	way *way
	// only are the people whom it can be about. Default: everyone.
	only []string
	// removes is set if it can take someone's access away, so that a login beside it may be refused half way.
	removes bool
	// byHost is set if the host writes to the users table itself.
	byHost bool
	// gives is set if a browser gives a grant or an API key by it.
	gives bool
	// after names the kinds with which a history that has this one should begin, and with another that it should have.
	after []string
	with  string
}

func (k *kind) suits(who string) bool { return k.only == nil || slices.Contains(k.only, who) }

// way is a way in.
type way struct {
	source string
	// asked is set if its provider can be asked whether the person is still enabled.
	asked bool
}

var (
	byOwn        = &way{source: ownSource, asked: true}
	byNativeApp  = &way{source: ownSource, asked: true}
	byConnection = &way{source: acme, asked: true}
	bySAML       = &way{source: samlSource}
	bySealed     = &way{source: sealedSource}
	byTicket     = &way{source: "portal"}
	byPassword   = &way{source: "local"}
)

var customers, honest = []string{ann, bob}, []string{ann, bob, cy}

// What an operation needs to have happened before it.
var (
	aRow      = []string{"register"}
	aPair     = []string{"login by sealed payload"}
	aListing  = []string{"SCIM create"}
	aMember   = []string{"SCIM create", "SCIM join group"}
	twoWaysIn = []string{"login by SAML", "login by own provider"}
)

var kinds = []kind{
	{name: "login by own provider", run: (*op).loginByOwn, way: byOwn},
	{name: "login by native app", run: (*op).loginByNativeApp, way: byNativeApp},
	{name: "login by connection", run: (*op).loginByConnection, way: byConnection, only: customers},
	{name: "login by SAML", run: (*op).loginBySAML, way: bySAML},
	{name: "login by sealed payload", run: (*op).loginBySealed, way: bySealed},
	{name: "login by ticket", run: (*op).loginByTicket, way: byTicket},
	{name: "login by password", run: (*op).loginByPassword, way: byPassword, after: aRow},

	{name: "request", run: (*op).request},
	{name: "request at the other tenant", run: (*op).requestElsewhere, with: "request"},
	{name: "refresh", run: (*op).refresh, after: aPair},
	{name: "consent", run: (*op).consent, gives: true, with: "refresh"},
	{name: "make a key", run: (*op).makeKey, gives: true},
	{name: "revoke", run: (*op).revoke, with: "consent"},
	{name: "wait", run: (*op).wait},

	{name: "logout", run: (*op).logout},
	{name: "back-channel logout", run: (*op).backchannelLogout, removes: true, with: "login by own provider"},
	{name: "disconnect", run: (*op).disconnect, removes: true, only: honest, after: twoWaysIn, with: "login by own provider"},
	{name: "EndUser", run: (*op).endUser, removes: true},
	{name: "disable at provider", run: func(o *op) { o.setDisabled(true) }},
	{name: "enable at provider", run: func(o *op) { o.setDisabled(false) }, with: "disable at provider"},

	{name: "register", run: (*op).register, byHost: true, with: "delete row"},
	{name: "squat", run: (*op).squat, byHost: true, removes: true, only: honest},
	{name: "change address", run: (*op).changeAddress, byHost: true, removes: true, only: []string{cy}},
	{name: "change password", run: (*op).changePassword, byHost: true, removes: true, with: "login by password"},
	{name: "ban", run: func(o *op) { o.setBanned(true) }, byHost: true, removes: true},
	{name: "unban", run: func(o *op) { o.setBanned(false) }, byHost: true, with: "ban"},
	{name: "delete row", run: (*op).deleteRow, byHost: true, removes: true},
	{name: "delete listed row", run: (*op).deleteRow, byHost: true, removes: true, after: aMember, with: "SCIM reactivate"},

	{name: "SCIM create", run: (*op).scimCreate, only: customers, with: "SCIM delete"},
	{name: "SCIM delete", run: (*op).scimDelete, only: customers, removes: true, after: aMember},
	{name: "SCIM deactivate", run: func(o *op) { o.setActive(false) }, only: customers, removes: true, after: aListing},
	{name: "SCIM reactivate", run: func(o *op) { o.setActive(true) }, only: customers, after: aListing, with: "SCIM deactivate"},
	{name: "SCIM join group", run: func(o *op) { o.setMember(true) }, only: customers, after: aListing, with: "login by connection"},
	{name: "SCIM leave group", run: func(o *op) { o.setMember(false) }, only: customers, after: aMember, with: "SCIM join group"},

	{name: "connection off", run: (*op).turnOff, only: customers, removes: true, with: "login by connection"},
	{name: "connection on", run: (*op).turnOn, only: customers, with: "connection off"},
	{name: "connection required", run: (*op).setRequired, only: customers, removes: true},
	{name: "connection role map", run: (*op).setRoleMap, only: customers, after: aMember, with: "SCIM leave group"},
	{name: "connection delete", run: (*op).deleteConnection, only: customers, removes: true, with: "login by connection"},
}

func named(name string) *kind {
	if name == "" {
		return nil
	}
	return &kinds[slices.IndexFunc(kinds, func(k kind) bool { return k.name == name })]
}

// Logins

// signIn runs a login. begin is nil for a way in that takes one request. finish gets the query that begin led to.
func (o *op) signIn(begin *http.Request, finish func(p proof, query url.Values) *http.Request) *credential {
	p, c := o.person.proof(), &credential{login: o, way: o.kind.way, providerSession: o.person.providerSession}
	got := &reply{}
	var query url.Values
	var cookies string
	if begin != nil {
		got = o.send(begin)
		to, _ := url.Parse(got.Header().Get("Location") + got.AuthorizationURL)
		if query, cookies = to.Query(), got.cookies(); o.outcome == ok && !query.Has("state") {
			o.outcome = refused
		}
		p.Nonce, p.Offline = query.Get("nonce"), query.Get("offline") == "true"
	}
	if begin == nil || o.outcome == ok {
		r := finish(p, query)
		r.Header.Set("Cookie", cookies)
		got = o.send(r)
		if c.token, c.refreshToken = got.AccessToken, got.RefreshToken; c.token == "" {
			c.cookie = got.cookies()
		}
		if o.outcome == ok && (got.user.ID == "" || got.cause != nil) { // a browser's refusal is a redirect too
			o.outcome = refused
		}
	}
	if o.note = "user " + got.user.ID; got.cause != nil {
		o.note = fmt.Sprintf("(%v)", got.cause)
	}
	o.servedAs = got.user
	o.person.strayed = o.person.strayed || o.person.address != p.Email
	o.checkLogin(o, c, got.user.ID)
	return c
}

func (r *reply) cookies() string {
	var pairs []string
	for _, c := range r.Result().Cookies() {
		if c.Value != "" {
			pairs = append(pairs, c.Name+"="+c.Value)
		}
	}
	return strings.Join(pairs, "; ")
}

func (o *op) loginByOwn() {
	bearer := o.person.proof().String()
	c := o.signIn(get("/auth/own/redirect"), func(p proof, query url.Values) *http.Request {
		return get("/auth/callback?state=" + query.Get("state") + "&code=" + p.String())
	})
	if slices.Contains(o.credentials, c) {
		token := *c
		token.cookie, token.bearer = "", bearer
		o.credentials = append(o.credentials, &token)
	}
}

func (o *op) loginByNativeApp() {
	verifier := oauth2.GenerateVerifier()
	challenge := oauth2.S256ChallengeFromVerifier(verifier)
	begin := post("/auth/mobile/redirect", "code_challenge", challenge, "state", "s", "redirect_uri", appRedirect)
	o.signIn(begin, func(p proof, _ url.Values) *http.Request {
		return post("/auth/mobile/exchange", "code", p.String(), "code_verifier", verifier, "redirect_uri", appRedirect)
	})
}

func (o *op) loginByConnection() {
	o.signIn(get("/auth/acme/redirect"), func(p proof, query url.Values) *http.Request {
		return get("/auth/acme/callback?state=" + query.Get("state") + "&code=" + p.String())
	})
}

func (o *op) loginBySAML() {
	o.signIn(get("/auth/saml/redirect"), func(p proof, query url.Values) *http.Request {
		return post("/auth/saml/acs", "RelayState", query.Get("state"), "SAMLResponse", p.String())
	})
}

func (o *op) loginBySealed() {
	o.signIn(nil, func(p proof, _ url.Values) *http.Request { return post("/auth/authenticate", "payload", p.String()) })
}

func (o *op) loginByTicket() {
	o.signIn(nil, func(p proof, _ url.Values) *http.Request { return get("/auth/consume?ticket=" + p.String()) })
}

func (o *op) loginByPassword() {
	if known, has := o.person.passwords[o.tenant]; has {
		c := o.signIn(nil, func(proof, url.Values) *http.Request {
			return post("/auth/login", "email", known.email, "password", known.password)
		})
		c.password, _ = strconv.Atoi(known.password)
	}
}

// What people do with their credentials

// held picks one of the person's credentials that match, and goes to its tenant. It returns nil if there is none.
func (o *op) held(match func(*credential) bool) *credential {
	own := slices.DeleteFunc(slices.Clone(o.credentials), func(c *credential) bool { return c.login.who != o.who || !match(c) })
	if len(own) == 0 {
		return nil
	}
	c := own[o.choice%len(own)]
	o.tenant, o.note = c.login.tenant, "("+c.String()+")"
	return c
}

func anyCredential(*credential) bool { return true }

func (c *credential) addTo(r *http.Request) *http.Request {
	if r.Header.Set("Cookie", c.cookie); c.cookie == "" {
		r.Header.Set("Authorization", "Bearer "+c.token+c.bearer)
	}
	return r
}

func (o *op) request() {
	if c := o.held(anyCredential); c != nil {
		o.use(c)
	}
}

func (o *op) requestElsewhere() {
	if c := o.held(anyCredential); c != nil {
		o.tenant = map[string]string{tenantA: tenantB, tenantB: tenantA}[o.tenant]
		o.use(c)
	}
}

func (o *op) use(c *credential) {
	path, delay := "/page", recheck
	if c.bearer != "" {
		path, delay = "/api", bearerDelay
	} else if c.given != "" {
		path = "/resource"
	}
	c.uses = append(c.uses, o)
	o.servedAs = o.send(c.addTo(get(path))).user
	o.checkUse(o, c, o.servedAs.ID, delay)
}

func (o *op) refresh() {
	if c := o.held(func(c *credential) bool { return c.refreshToken != "" }); c != nil {
		c.uses = append(c.uses, o)
		r := post("/auth/token/refresh", "refresh_token", c.refreshToken)
		if c.given != "" {
			r = form("/auth/oauth/token", "grant_type", "refresh_token", "client_id", cli, "refresh_token", c.refreshToken)
		}
		if got := o.send(r); o.outcome == ok {
			c.token, c.refreshToken = got.AccessToken, got.RefreshToken
		}
		o.checkUse(o, c, c.row.id, 0)
	}
}

var waits = []time.Duration{bearerDelay, recheck, 2 * time.Second, recheck / 2, recheck, revalidation}

func (o *op) wait() {
	d := waits[o.choice%len(waits)]
	if len(o.step.ops) > 1 { // a server gives up on a request long before a quarter of an hour
		d = min(d, recheck)
	}
	o.step.pause, o.outcome, o.note = o.step.pause+d, ok, d.String()
}

func (o *op) logout() {
	if own := o.held(func(c *credential) bool { return c.bearer == "" && c.given == "" }); own != nil {
		o.end(func(c *credential) bool { return c == own }, anyCredential)
		o.send(own.addTo(post("/auth/logout")))
	}
}

func (o *op) disconnect() {
	own := o.held(func(c *credential) bool { return c.cookie != "" })
	if own == nil || !o.rows[own.row.id].now().born.Equal(own.row.born) || !strings.Contains(o.rows[own.row.id].now().links, ownSource) {
		return
	}
	o.person.disconnected, own.disconnects = true, true
	e := o.end(func(c *credential) bool { return c.row.born.Equal(own.row.born) && c.way.source == ownSource },
		func(c *credential) bool { return !c.disconnects && c.bearer == "" })
	o.send(own.addTo(post("/auth/own/disconnect")))
	e.stored = o.wrote
}

// What providers do

func (o *op) backchannelLogout() {
	token := o.person.proof()
	token.BySubject = o.choice%2 == 0
	o.person.providerSession++
	o.end(func(c *credential) bool {
		named := c.providerSession == token.Session || token.BySubject && c.login.began.Before(o.ended)
		return c.login.who == o.who && c.way.source == ownSource && named && (c.given == "" || c.given == aGrant && token.BySubject)
	}, func(c *credential) bool { return c.providerSession <= token.Session })
	o.send(post("/auth/backchannel-logout", "logout_token", token.String()))
}

func (o *op) setDisabled(disabled bool) {
	o.person.disabled.set(disabled)
	o.customer.change(func() { o.customer.disabled[o.who] = disabled })
	o.outcome = ok
}

// What the host does

// rowOf returns a person's row at the op's tenant.
func (o *op) rowOf(who string) (r row, found bool) {
	if own := o.current(func(r row) bool { return r.owner == who && r.tenant == o.tenant }); len(own) > 0 {
		return own[0], true
	}
	return row{}, false
}

func (o *op) taken(address string) bool {
	return len(o.current(func(r row) bool { return r.email == address && r.tenant == o.tenant })) > 0
}

// write changes the users table behind the library's back.
func (o *op) write(query string, args ...any) {
	values := make([]driver.NamedValue, len(args))
	for i, arg := range args {
		values[i] = driver.NamedValue{Ordinal: i + 1, Value: arg}
	}
	_, _, err := o.storage.execute(query, values, false)
	require(o.t, err)
	o.readUsers(o)
	o.outcome = ok
}

// newPassword returns the hash of a password that p now knows.
func (o *op) newPassword(p *person, email string) string {
	o.passwordsMade++
	p.passwords[o.tenant] = passwordLogin{email, strconv.Itoa(o.passwordsMade)}
	return hash(p.passwords[o.tenant].password)
}

// insert makes a row with a password. id is SQL for its ID.
func (o *op) insert(id string, p *person, email string) {
	o.write("INSERT INTO users (id, tenant_id, email, email_verified, password, created_at) VALUES ("+id+", $1, $2, $3, $4, $5)",
		o.tenant, email, email == p.address, o.newPassword(p, email), time.Now().UTC().Format("2006-01-02 15:04:05.000000"))
}

const nextID = "(SELECT MAX(id) + 1 FROM users)"

func (o *op) register() {
	if _, has := o.rowOf(o.who); !has && !o.taken(o.person.address) {
		o.insert(nextID, o.person, o.person.address)
	}
}

// squat has mal take the person's address, which the app marks as unverified.
func (o *op) squat() {
	address, squatter := o.person.address, o.people[mal]
	if o.taken(address) {
		return
	}
	o.who, o.note = mal, "takes "+address
	if r, has := o.rowOf(mal); !has {
		o.insert(nextID, squatter, address)
	} else if o.write("UPDATE users SET email = $1, email_verified = FALSE WHERE id = "+r.id, address); r.password != "" {
		squatter.passwords[o.tenant] = passwordLogin{address, squatter.passwords[o.tenant].password}
	}
}

// changeAddress gives the person a new one at their providers and in the app, which verifies it.
func (o *op) changeAddress() {
	p := o.person
	p.address = fmt.Sprintf("%s.%d@own.test", p.name, time.Since(o.zero).Microseconds())
	for tenant, known := range p.passwords {
		p.passwords[tenant] = passwordLogin{p.address, known.password}
	}
	for _, tenant := range []string{tenantA, tenantB} {
		if own := o.current(func(r row) bool { return r.owner == p.name && r.tenant == tenant }); len(own) > 0 {
			o.write("UPDATE users SET email = $1 WHERE id = "+own[0].id, p.address)
		}
	}
}

func (o *op) changePassword() {
	if r, has := o.rowOf(o.who); has {
		o.write("UPDATE users SET password = $1 WHERE id = "+r.id, o.newPassword(o.person, r.email))
		made := o.passwordsMade
		o.end(func(c *credential) bool { return c.row.born.Equal(r.born) && c.way == byPassword && c.password < made }, anyCredential)
		o.endUser()
	}
}

// endUser may come before a login that it overlaps. A bearer token is its provider's, and no session.
func (o *op) endUser() {
	if r, has := o.rowOf(o.who); has {
		o.end(func(c *credential) bool { return c.row.id == r.id && c.login.began.Before(o.ended) },
			func(c *credential) bool { return c.bearer == "" && c.login.ended.Before(o.began) })
		o.do(func(ctx context.Context, in *instance) error { return in.bridge.Sessions().EndUser(ctx, r.id) })
	}
}

func (o *op) setBanned(banned bool) {
	if r, has := o.rowOf(o.who); has {
		o.write("UPDATE users SET banned = $1 WHERE id = "+r.id, banned)
	}
}

// deleteRow may give the ID to another row at once. Otherwise the table may give it to the next.
func (o *op) deleteRow() {
	r, has := o.rowOf(o.who)
	listed := o.person.listed.perhaps(true, since(o.zero))
	if !has {
		return
	}
	o.person.cutOff = o.person.cutOff || listed
	o.write("DELETE FROM users WHERE id = " + r.id)
	delete(o.person.passwords, o.tenant)
	o.turn()
	next := o.people[o.other]
	_, has = o.rowOf(o.other)
	if o.choice%2 == 0 && !has && !o.taken(next.address) && o.rows[r.id].now().id == "" && (o.tenant == tenantA || !isCustomer(o.other)) {
		o.note = "and gives its ID to " + o.other
		o.insert(r.id, next, next.address)
	}
}

// What the customer's directory does

func (o *op) scim(method, path, format string, args ...any) *reply {
	o.readBackIfUnsure(func() { o.readDirectory(o.person) })
	return o.send(o.scimRequest(method, path, format, args...))
}

// readBackIfUnsure asks the app what it has stored, after an op that failed or overlapped another.
func (o *op) readBackIfUnsure(read func()) {
	o.step.afterwards = append(o.step.afterwards, func() {
		if o.outcome == failed || len(o.step.ops) > 1 {
			read()
		}
	})
}

const patch = `{"schemas":["urn:ietf:params:scim:api:messages:2.0:PatchOp"],"Operations":[{"op":%q,"path":%q,"value":%s}]}`

func (o *op) scimCreate() {
	o.person.listed.ask(o, true)
	o.person.deactivated.ask(o, false)
	got := o.scim(http.MethodPost, "/Users", `{"userName":%q,"externalId":%q,"active":true}`, o.person.address, "id of "+o.who)
	if o.outcome == ok {
		o.person.scimID = got.ID
	}
}

func (o *op) isOwn(c *credential) bool { return c.login.who == o.who && !o.person.cutOff }

func (o *op) scimDelete() {
	if p := o.person; p.scimID != "" {
		p.listed.ask(o, false)
		for i := range groups {
			p.member[i].ask(o, false)
		}
		o.endWhile(&p.deactivated, o.isOwn)
		o.scim(http.MethodDelete, "/Users/"+p.scimID, "")
	}
}

func (o *op) setActive(active bool) {
	if o.person.scimID == "" {
		return
	}
	if active {
		o.person.deactivated.ask(o, false)
	} else {
		o.endWhile(&o.person.deactivated, o.isOwn)
	}
	o.scim(http.MethodPatch, "/Users/"+o.person.scimID, patch, "replace", "active", fmt.Sprint(active))
}

// setMember changes the groups that the provider lists at a login, and then tells the app.
func (o *op) setMember(member bool) {
	if o.person.scimID == "" {
		return
	}
	i, verb := o.choice%len(groups), "remove"
	if o.person.member[i].surely(member, since(time.Now())) { // the other group may be a change
		i = (i + 1) % len(groups)
	}
	o.note = groups[i]
	o.customer.change(func() {
		listed := slices.DeleteFunc(o.customer.groups[o.who], func(g string) bool { return g == groups[i] })
		if member {
			listed, verb = append(listed, groups[i]), "add"
		}
		o.customer.groups[o.who] = listed
	})
	o.person.member[i].ask(o, member)
	o.scim(http.MethodPatch, "/Groups/"+o.groupIDs[groups[i]], patch, verb, "members", fmt.Sprintf(`[{"value":%q}]`, o.person.scimID))
	if member && o.outcome == ok && o.person.listed.perhaps(false, since(o.began)) {
		o.outcome = failed // a member who has been deleted is left out, so the answer does not say whether it took effect
	}
}

// readDirectory learns what the app has stored of a person, unless the connection is off.
func (w *world) readDirectory(p *person) {
	found := w.ask(w.scimRequest(http.MethodGet, "/Users?filter="+url.QueryEscape(`userName eq "`+p.address+`"`), ""))
	if found.Code != http.StatusOK || p.cutOff {
		return
	}
	user := append(found.Resources, reply{ID: p.scimID})[0]
	p.scimID = user.ID
	learn(w.model, p.name+" is listed", &p.listed, len(found.Resources) > 0)
	learn(w.model, p.name+" is deactivated", &p.deactivated, user.ID != "" && !user.Active)
	for i, group := range groups {
		if now := since(time.Now()); !p.member[i].surely(false, now) {
			members := w.ask(w.scimRequest(http.MethodGet, "/Groups/"+w.groupIDs[group], "")).Members
			learn(w.model, p.name+" is in "+group, &p.member[i], slices.Contains(members, member{user.ID}))
		}
	}
}

// What the host does to the connection

func (o *op) update(edit func(*connection.Connection)) {
	o.readBackIfUnsure(o.readConnection)
	o.do(func(ctx context.Context, in *instance) error {
		return in.conns.Update(ctx, acme, func(c *connection.Connection) error {
			edit(c)
			return nil
		})
	})
}

func cameByConnection(c *credential) bool { return c.way == byConnection }

func (o *op) turnOff() {
	o.endWhile(&o.off, cameByConnection)
	o.update(func(c *connection.Connection) { c.Enabled = false })
}

func (o *op) turnOn() {
	o.off.ask(o, false)
	o.update(func(c *connection.Connection) { c.Enabled = true })
}

func (o *op) setRequired() {
	required := o.choice%3 > 0
	o.note = fmt.Sprint(required)
	o.required.ask(o, required)
	o.update(func(c *connection.Connection) { c.Required = required })
}

func (o *op) setRoleMap() {
	i := o.choice % len(roleMaps)
	o.note = fmt.Sprint(roleMaps[i])
	o.roleMap.ask(o, i)
	o.update(func(c *connection.Connection) { c.Roles = roleMaps[i] })
}

func (o *op) deleteConnection() {
	o.readBackIfUnsure(o.readConnection)
	o.endWhile(&o.deleted, cameByConnection)
	o.do(func(ctx context.Context, in *instance) error { return in.conns.Delete(ctx, acme) })
}

func (w *world) readConnection() {
	c, err := w.instances[0].conns.Get(atTenant(tenantA), acme)
	if learn(w.model, "the connection is deleted", &w.deleted, err != nil); err == nil {
		learn(w.model, "the connection is off", &w.off, !c.Enabled)
		learn(w.model, "the connection is required", &w.required, c.Required)
		stored := slices.IndexFunc(roleMaps, func(m map[string]string) bool { return maps.Equal(m, c.Roles) })
		learn(w.model, "the role map", &w.roleMap, stored)
	}
}
