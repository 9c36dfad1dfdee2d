package bridge_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

func everyWayIn(t *testing.T) *site {
	s := newSite(t)
	s.withAuthServer()
	s.withOIDC()
	s.withPortal()
	s.withIDP(deepLink)
	return s
}

func TestMalformedRequestsChangeNothing(t *testing.T) {
	s := everyWayIn(t)
	v := s.start()
	const asJSON, asForm = "application/json; charset=utf-8", "application/x-www-form-urlencoded"
	huge := strings.Repeat("a", 64<<10+1)
	for _, route := range s.Routes() {
		if route.Method != http.MethodPost {
			continue
		}
		v.Send(route.Method, route.Path, asJSON, huge).Want(t, 413, "request_too_large")
		v.Send(route.Method, route.Path, asForm, huge).Want(t, 413, "request_too_large")
		for _, body := range []string{`{"password":"hunter2`, `[1]`, `"hunter2"`, `{} {}`, "{\"a\":\"\xff\"}"} {
			wantContains(t, v.Send(route.Method, route.Path, asJSON, body).Want(t, 400, "invalid_request").Body, "!hunter2")
		}
		// A body of unknown length is cut off at the limit.
		w, r := httptest.NewRecorder(), httptest.NewRequest(route.Method, route.Path, io.MultiReader(strings.NewReader(huge)))
		route.Handler.ServeHTTP(w, r)
		wantEqual(t, route.Path+"'s status", w.Code, 413)
	}
	for _, tc := range [][2]string{
		{asJSON, `{}`}, {asJSON, `null`}, {asJSON, `{"email":7,"password":"x"}`}, {asJSON, `{"email":"a\u0000","password":"x"}`},
		{asJSON, `{"email":"a","password":"x","remember":"perhaps"}`}, {asJSON, `{"email":"` + huge[:400] + `","password":"x"}`},
		{asForm, "email=a"}, {asForm, "email=a&email=b&password=x"}, {asForm, "email=%zz"}, {asForm, "email=%ff&password=x"},
		{"text/plain", `{"email":"a","password":"x"}`},
	} {
		v.Send(http.MethodPost, "/auth/login", tc[0], tc[1]).Want(t, 400, "invalid_request")
	}
	v.JSON("/auth/authenticate", "payload", huge[:33<<10]).Want(t, 413, "request_too_large")
	v.Bearer(huge[:33<<10]).Get("/bearer").Want(t, 413, "request_too_large")
	v.Bearer(huge[:33<<10]).Get("/read").Want(t, 413, "request_too_large")
	v.Get("/auth/callback?state="+huge).Want(t, 413, "request_too_large")
	wantEqual(t, "store writes", s.store.Writes.Load(), 0)
	s.wantRows(1)

	v.Send(http.MethodPost, "/auth/login", asJSON, "\ufeff"+`{"email":"staff@example.test","password":"correct horse","remember":true,"next":null}`).Want(t, 200, "")
}

func TestCrossOriginPostsAreRefused(t *testing.T) {
	s := everyWayIn(t)
	s.cfg.AllowedOrigins = []string{"https://SPA.test/"}
	v := s.start()
	logIn(v, staff)
	for _, foreign := range [][2]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "https://other.test"}, {"Origin", "null"}} {
		other := v.With(foreign[0], foreign[1])
		for _, route := range s.Routes() {
			if route.Method == http.MethodPost && route.Path != "/auth/callback" {
				wantEqual(t, "Allow-Origin", other.JSON(route.Path).Want(t, 403, "forbidden").Header.Get("Access-Control-Allow-Origin"), "")
			}
		}
		other.Form("/private").Want(t, 403, "forbidden")
		other.Form("/read").Want(t, 403, "forbidden")
		wantEqual(t, "the user of a foreign POST", other.Form("/public").Body, "visitor")
		other.Form("/token").Want(t, 403, "forbidden")
		other.With("Upgrade", "websocket").Get("/private").Want(t, 403, "forbidden")
		other.Get("/private").Want(t, 200, "")

		// The methods behind the routes refuse it too.
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", nil)
		r.Header.Set(foreign[0], foreign[1])
		_, loginErr := s.PasswordLogin(w, r, principal.Credentials{Email: staff.Email, Password: goodPassword}, bridge.LoginOptions{})
		_, tokenErr := s.IDPTokenLogin(w, r, "x", bridge.LoginOptions{})
		_, logoutErr := s.Logout(w, r)
		for _, err := range []error{loginErr, tokenErr, logoutErr} {
			wantEqual(t, "a method's answer", principal.CodeOf(err), principal.ErrForbidden)
		}
	}
	s.wantUser(v, staff.Email)

	spa := v.With("Origin", "https://spa.test").With("Sec-Fetch-Site", "cross-site")
	wantContains(t, spa.Send(http.MethodOptions, "/auth/login", "", "").Want(t, 204, "").Header.Get("Access-Control-Allow-Headers"), "Content-Type")
	wantEqual(t, "Allow-Origin", logIn(spa, staff).Want(t, 200, "").Header.Get("Access-Control-Allow-Origin"), "https://spa.test")
	// An old browser, behind a proxy that rewrites Host.
	logIn(s.visitor().With("Origin", s.url).With("Host", "backend:8080"), staff).Want(t, 200, "")
}

func TestStoreOutageIs503Everywhere(t *testing.T) {
	s := everyWayIn(t)
	v := s.start()
	callback := openID(v, "oidc", staff)
	logIn(v, staff)
	s.store.Down.Store(true)
	for _, path := range []string{"/private", "/public", "/read", "/auth/me", "/login", "/token", "/auth/oidc/redirect", callback, "/auth/consume?ticket=x"} {
		v.Get(path).Want(t, 503, "store_unavailable")
		v.Browser().Get(path).Want(t, 503, "store_unavailable")
	}
	logIn(v, staff).Want(t, 503, "store_unavailable")
	v.Form("/auth/login", "email", "a", "password", "b").Want(t, 503, "store_unavailable")
	v.Form("/auth/logout").Want(t, 503, "store_unavailable")
	s.store.Down.Store(false)
	s.wantUser(v, staff.Email)
	v.Get(callback).Want(t, 302, "")
}

func TestRequestIDIsTheCallersOnlyIfSane(t *testing.T) {
	v := newSite(t).start()
	for sent, kept := range map[string]bool{"abc-123.4:5_6": true, "<script>": false, "a b": false, strings.Repeat("a", 129): false} {
		reply := v.With("X-Request-Id", sent).Get("/private")
		if id := reply.Field("error.request_id"); (id == sent) != kept || id == "" || id != reply.Header.Get("X-Request-Id") {
			t.Errorf("sent %q, got %q", sent, id)
		}
	}
}

func TestAFloodOfBeginningsIsBounded(t *testing.T) {
	s := everyWayIn(t)
	s.cfg.Limits.PerMinute = 1
	v := s.start()
	for name, call := range map[string]func() visitor.Reply{
		"redirect":        func() visitor.Reply { return v.Get("/auth/oidc/redirect") },
		"mobile redirect": func() visitor.Reply { return beginMobile(v, oauth2.GenerateVerifier()) },
	} {
		for n := 1; n <= 21; n++ {
			if got := call(); (got.Status == 429) != (n == 21) || (got.Header.Get("Retry-After") != "") != (n == 21) {
				t.Errorf("%s number %d answered %d", name, n, got.Status)
			}
		}
	}
}

func TestLoginsThatSucceedAreNotLimited(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal()
	s.add(&guessable{})
	s.cfg.Limits.PerMinute = 1
	v := s.start()
	for range 10 {
		v.Get("/auth/consume?ticket="+portal.Ticket(staff)).Want(t, 302, "")
		v.JSON("/auth/login", "email", staff.Email, "password", goodPassword).Want(t, 200, "")
	}
}

func TestEveryRouteLimitsFailures(t *testing.T) {
	s := everyWayIn(t)
	s.cfg.Limits.PerMinute = 1
	v := s.start()
	for name, call := range map[string]func() visitor.Reply{
		"callback":        func() visitor.Reply { return v.Get("/auth/callback?state=x") },
		"mobile exchange": func() visitor.Reply { return exchange(v, "x", oauth2.GenerateVerifier()) },
		"authenticate":    func() visitor.Reply { return v.JSON("/auth/authenticate", "payload", "x") },
		"idp login":       func() visitor.Reply { return v.JSON("/auth/login/idp", "token", "x") },
		"refresh":         func() visitor.Reply { return v.JSON("/auth/token/refresh", "refresh_token", "x") },
	} {
		if first, second := call(), call(); first.Status == 429 || second.Status != 429 {
			t.Errorf("%s answered %d and then %d", name, first.Status, second.Status)
		}
	}
}
