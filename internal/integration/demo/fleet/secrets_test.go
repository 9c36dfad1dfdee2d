package fleet_test

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// tour drives every flow while a search listens.
type tour struct {
	*fleet
	*search
	// afterReply reads the store, so that records which last one step are seen too.
	afterReply func()
}

func TestNoSecretReachesLogsErrorsOrTheStore(t *testing.T) {
	t.Parallel()
	for _, kind := range []testserver.Kind{testserver.Postgres, testserver.Redis} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			store := testserver.New(t, kind)
			f := newFleet(t, store)
			dbPassword := rand.Text() // the server trusts loopback, and never asks for it
			f.db.URL = strings.Replace(f.db.URL, "postgres@", "postgres:"+dbPassword+"@", 1)
			f.a, f.b = f.start("LOG_LEVEL=debug"), f.start("LOG_LEVEL=debug", "AUTH_MODE=local")
			x := &tour{fleet: f, search: newSearch()}
			for _, secret := range []string{dbPassword, f.key, f.auth.Config().AccessSecret, f.oidc.Config().ClientSecret, f.idp.Config().ClientSecret} {
				x.learn("setting", secret)
			}
			x.afterReply = func() { x.gatherTables(t, f) }
			if f.redis != nil {
				client := f.redis.NewRedisClient(t)
				x.afterReply = func() { x.gatherRedis(t, client) }
			}

			x.answerWith(func(w http.ResponseWriter, c call) { c.pass(w) })
			x.logins(t)
			x.appTokens(t)
			x.refusals(t)
			x.localPasswords(t)
			planted := x.plant(t)
			x.echoingUpstreams(t)
			x.gatherTables(t, f)
			x.deadStore(t, store)
			checked, _ := demo.Run(t, f.env("LOG_LEVEL=debug"), "-check")
			f.a.Stop()
			f.b.Stop()
			x.gather(inLogs, f.a.Output()+f.b.Output()+checked)
			x.judge(t, planted)
		})
	}
}

func (x *tour) judge(t *testing.T, planted string) {
	learned := slices.Collect(maps.Values(x.secrets))
	for _, what := range append([]string{"Set-Cookie", "Authorization"}, secretFields...) {
		if !slices.Contains(learned, what) && what != "client_secret" { // known already, as a setting
			t.Errorf("the tour never used a %s", what)
		}
	}
	if !strings.Contains(x.a.Output(), "level=DEBUG") {
		t.Error("the log has no debug line")
	}
	leaks := x.run()
	if found := leaks[planted]; len(found) != len(x.places) {
		t.Errorf("the planted secret is in every place, and was found in %d: %q", len(found), found)
	}
	delete(leaks, planted)
	for _, found := range leaks {
		for _, l := range found {
			t.Errorf("a %s is in %s: %q", l.what, l.place, l.context)
		}
	}
	t.Logf("searched for %d secrets", len(x.secrets))
}

func (x *tour) answerWith(f fault) {
	for _, front := range []*front{x.authFront, x.oidcFront, x.parichayFront, x.idpFront} {
		front.set(x.tap(f))
	}
}

func (x *tour) visitor(t *testing.T) *visitor.Visitor {
	v := newVisitor(t)
	v.Client.Transport = wiretap{x.search, v.Client.Transport, func() { x.afterReply() }}
	return x.a.via(v)
}

func (x *tour) signIn(t *testing.T, by way, a bridgetest.Account) *visitor.Visitor {
	t.Helper()
	v := x.visitor(t)
	return admitted(t, v, by(t, v, a)(v))
}

// refused checks that a request failed, and reads the page that says why.
func refused(t *testing.T, v *visitor.Visitor, r visitor.Reply) {
	t.Helper()
	if succeeded(r) || r.Code() == "" {
		t.Errorf("%s: got %d %q, want a refusal", r.URL.Path, r.Status, r.Code())
	} else if r.Location() != "" {
		v.Browser().Get(r.Next())
	}
}

// byFormPost comes back as Apple does: by a POST that has no cookies.
func (x *tour) byFormPost(t *testing.T, v *visitor.Visitor, a bridgetest.Account) finish {
	back, err := url.Parse(callbackURL(t, v, "google", a))
	if err != nil {
		t.Fatal(err)
	}
	bounce := x.visitor(t).Form("/auth/callback", "code", back.Query().Get("code"), "state", back.Query().Get("state"))
	return visit(bounce.Want(t, http.StatusSeeOther, "").Next())
}

func (x *tour) ways() map[string]way {
	return map[string]way{
		"password": byPassword, "social": byRedirect("google"), "form post": x.byFormPost, "oidc": byRedirect("oidc"),
		"oauth2": byRedirect("sbiam"), "mobile": byMobile, "payload": x.byPayload,
	}
}

func (x *tour) logins(t *testing.T) {
	for name, by := range x.ways() {
		a, v := x.newAccount(), x.visitor(t)
		last := by(t, v, a)
		signedIn := admitted(t, v, last(v))
		wantSignedIn(t, signedIn, a)
		signedIn.Get("/api/upstream")
		signedIn.JSON("/auth/logout").Want(t, http.StatusOK, "")
		refused(t, v, signedIn.Get("/api/upstream"))
		if name != "password" {
			refused(t, v, last(v)) // a replay
		}
	}

	a, v := x.newAccount(withSecondFactor), x.visitor(t)
	last := bySecondFactor(t, v, a)
	refused(t, v, v.Form("/auth/login", "two_factor_code", rand.Text()))
	admitted(t, v, last(v))
	ticket := x.ticketURL(a)
	admitted(t, v, v.Get(ticket))
	refused(t, v, v.Get(ticket))
	admitted(t, v, v.JSON("/auth/idp/callback", "token", x.idp.Token(a)))

	var expired []member
	x.withExpiredTokens(func() {
		for _, by := range []way{byPassword, byRedirect("oidc"), byRedirect("oidc")} {
			a := x.newAccount()
			expired = append(expired, member{a, x.signIn(t, by, a)})
		}
	})
	wantProfile(t, expired[0].v, expired[0].Account)
	wantProfile(t, expired[1].v, expired[1].Account)
	x.oidc.Revoke(expired[2].ID)
	refused(t, v, expired[2].v.Get("/api/upstream"))

	notice := x.oidc.LogoutToken(expired[1].ID, "")
	v.Form("/auth/backchannel-logout", "logout_token", notice).Want(t, http.StatusOK, "")
	refused(t, v, v.Form("/auth/backchannel-logout", "logout_token", notice))
}

func (x *tour) appTokens(t *testing.T) {
	a, v := x.newAccount(), x.visitor(t)
	refresh := func(pair visitor.Reply) visitor.Reply {
		return v.JSON("/auth/token/refresh", "refresh_token", pair.Field("refresh_token"))
	}
	admitted(t, v, v.JSON("/auth/login/idp", "token", x.idp.Token(a)))
	first := v.JSON("/auth/authenticate", "payload", x.idp.Payload(a))
	app := admitted(t, v, refresh(refresh(first)))
	wantSignedIn(t, app, a)
	refused(t, v, refresh(first)) // which ends the chain
	refused(t, v, app.Get("/api/leads"))

	v.Get("/auth/idp/redirect?platform=mobile").Want(t, http.StatusFound, "")
	if r := v.JSON("/auth/idp/callback", "payload", x.idp.Payload(a)); !strings.HasPrefix(r.Field("redirect_url"), deepLink) {
		t.Errorf("want a deep link, got %s", r.Body)
	}

	x.signIn(t, byPassword, a)
	v.Bearer(x.auth.AccessToken(a)).Get("/api/whoami").Want(t, http.StatusOK, "")
	v.Bearer(x.auth.ServiceToken("reports")).Get("/api/service").Want(t, http.StatusOK, "")
	refused(t, v, v.Bearer(x.auth.ServiceToken("reports")).Get("/api/whoami"))
}

func (x *tour) refusals(t *testing.T) {
	a, v := x.newAccount(), x.visitor(t)
	expired := func(claims map[string]any) { claims["iat"], claims["nbf"], claims["exp"] = 1000, 1000, 1060 }
	damaged := func(token string) string { return token[:len(token)-8] + "AAAAAAAA" }
	unverified := x.newAccount(func(a *bridgetest.Account) { a.EmailUnverified = true })
	for _, r := range []visitor.Reply{
		v.JSON("/auth/login", "email", a.Email, "password", rand.Text()),
		v.Form("/auth/login", "email", a.Email, "password", rand.Text()),
		v.JSON("/auth/login", "email", a.Password, "password", a.Password), // typed in the wrong box
		v.Send(http.MethodPost, "/auth/login", "application/json", `{"password":"`+rand.Text()+`",`),
		v.With("Origin", "https://other.example.test").Form("/auth/login", "email", a.Email, "password", a.Password),
		byPassword(t, v, unverified)(v),
		byRedirect("oidc")(t, v, unverified)(v),
		v.Get(strings.Replace(callbackURL(t, v, "oidc", a), "code=", "code=X", 1)),
		v.Get(strings.Replace(callbackURL(t, v, "google", a), "code=", "code=X", 1)),
		x.visitor(t).Get(callbackURL(t, v, "oidc", a)),
		v.Get(x.ticketURL(a)), // no such user
		v.Get(damaged(x.ticketURL(a))),
		v.Get("/auth/consume?ticket=" + x.portal.Ticket(a, expired)),
		v.JSON("/auth/authenticate", "payload", damaged(x.idp.Payload(a))),
		v.JSON("/auth/authenticate", "payload", x.idp.Payload(a, expired)),
		v.JSON("/auth/login/idp", "token", damaged(x.idp.Token(a))),
		v.JSON("/auth/token/refresh", "refresh_token", rand.Text()),
		v.Form("/auth/backchannel-logout", "logout_token", x.idp.Token(a)),
		v.Bearer(damaged(x.auth.AccessToken(a))).Get("/api/whoami"),
		v.Bearer(x.auth.AccessToken(a)).Get("/api/whoami"), // no link
		v.Bearer(rand.Text()).Get("/api/leads"),
	} {
		refused(t, v, r)
	}
}

func (x *tour) localPasswords(t *testing.T) {
	a, v := x.newAccount(), x.b.via(x.visitor(t))
	hash, err := bcrypt.GenerateFromPassword([]byte(a.Password), bcrypt.MinCost)
	if err == nil {
		_, err = x.db.DB.ExecContext(t.Context(), "INSERT INTO users (email, password) VALUES ($1, $2)", a.Email, string(hash))
	}
	if err != nil {
		t.Fatal(err)
	}
	refused(t, v, v.Form("/auth/login", "email", a.Email, "password", rand.Text()))
	admitted(t, v, byPassword(t, v, a)(v))
}

// plant sends a password where the app rightly repeats it: a name is stored
// with the session, and a request's ID goes into the log and the error.
func (x *tour) plant(t *testing.T) string {
	a := x.newAccount(func(a *bridgetest.Account) { a.Name = a.Password })
	x.signIn(t, byPassword, a)
	v := x.visitor(t)
	refused(t, v, v.With("X-Request-Id", a.Password).Get("/admin"))
	return a.Password
}

// echoingUpstreams fail with errors that repeat all that they were sent.
func (x *tour) echoingUpstreams(t *testing.T) {
	for _, status := range []int{http.StatusBadRequest, http.StatusInternalServerError} {
		var steps []func()
		for name, by := range x.ways() {
			if v := x.visitor(t); name != "payload" { // that calls no upstream
				last := by(t, v, x.newAccount())
				steps = append(steps, func() { refused(t, v, last(v)) })
			}
		}
		for _, by := range refreshable {
			fresh := x.signIn(t, by, x.newAccount())
			steps = append(steps, func() {
				refused(t, fresh, fresh.Get("/api/upstream"))
				fresh.JSON("/auth/logout").Want(t, http.StatusOK, "")
			})
		}
		x.withExpiredTokens(func() {
			for _, by := range refreshable {
				v := x.signIn(t, by, x.newAccount())
				steps = append(steps, func() { refused(t, v, v.Get("/api/upstream")) })
			}
		})
		x.answerWith(echo(status))
		for _, step := range steps {
			step()
		}
		x.answerWith(func(w http.ResponseWriter, c call) { c.pass(w) })
	}
}

func echo(status int) fault {
	return func(w http.ResponseWriter, c call) {
		sent := c.body + " " + c.Header.Get("Authorization")
		reply := map[string]any{"error": "server_error", "error_description": sent}
		if strings.HasPrefix(c.URL.Path, "/api/v1/") {
			reply = map[string]any{"error": map[string]string{"code": "INVALID_INPUT", "message": sent}}
		}
		body, _ := json.Marshal(reply) // strings always marshal
		answer(status, "application/json", string(body))(w, c)
	}
}

func (x *tour) deadStore(t *testing.T, store *testserver.Server) {
	a, v := x.newAccount(), x.visitor(t)
	browser, app, last := x.signIn(t, byPassword, a), x.signIn(t, byMobile, a), byRedirect("oidc")(t, v, a)
	x.afterReply = func() {}
	store.Kill()
	requests := []finish{
		last, visit(x.ticketURL(a)), byPassword(t, v, a),
		func(*visitor.Visitor) visitor.Reply { return browser.Get("/auth/me") },
		func(*visitor.Visitor) visitor.Reply { return app.Get("/auth/me") },
	}
	wantTally(t, race(len(requests), func(i int) visitor.Reply { return requests[i](v) }), map[string]int{"store_unavailable": len(requests)})
}
