package fleet_test

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"testing"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// finish is a login's last request, which any instance may serve.
type finish func(v *visitor.Visitor) visitor.Reply

// way takes a login up to its last request.
type way func(t *testing.T, v *visitor.Visitor, a bridgetest.Account) finish

func byPassword(_ *testing.T, _ *visitor.Visitor, a bridgetest.Account) finish {
	return func(v *visitor.Visitor) visitor.Reply {
		return v.JSON("/auth/login", "email", a.Email, "password", a.Password)
	}
}

// bySecondFactor leaves the password waiting in the store for the code.
func bySecondFactor(t *testing.T, v *visitor.Visitor, a bridgetest.Account) finish {
	t.Helper()
	v.Form("/auth/login", "email", a.Email, "password", a.Password).Want(t, http.StatusSeeOther, "two_factor_required")
	return func(v *visitor.Visitor) visitor.Reply {
		return v.Form("/auth/login", "two_factor_code", a.TwoFactorCode)
	}
}

func withSecondFactor(a *bridgetest.Account) { a.TwoFactorCode = rand.Text()[:12] }

// callbackURL begins a redirect login, and picks the account at the provider.
func callbackURL(t *testing.T, v *visitor.Visitor, provider string, a bridgetest.Account) string {
	t.Helper()
	picker := v.Get("/auth/"+provider+"/redirect").Want(t, http.StatusFound, "").Next()
	return v.Get(picker+"&account="+a.ID+"&login_hint="+a.ID).Want(t, http.StatusFound, "").Next()
}

func byRedirect(provider string) way {
	return func(t *testing.T, v *visitor.Visitor, a bridgetest.Account) finish {
		t.Helper()
		return visit(callbackURL(t, v, provider, a))
	}
}

func visit(target string) finish {
	return func(v *visitor.Visitor) visitor.Reply { return v.Get(target) }
}

func (u *upstreams) ticketURL(a bridgetest.Account) string {
	return "/auth/consume?ticket=" + u.portal.Ticket(a)
}

func (u *upstreams) byPayload(t *testing.T, v *visitor.Visitor, a bridgetest.Account) finish {
	t.Helper()
	v.Get("/auth/idp/redirect").Want(t, http.StatusFound, "")
	payload := u.idp.Payload(a)
	return func(v *visitor.Visitor) visitor.Reply { return v.JSON("/auth/idp/callback", "payload", payload) }
}

// byMobile ends in an app token, and in no cookie.
func byMobile(t *testing.T, v *visitor.Visitor, a bridgetest.Account) finish {
	t.Helper()
	verifier := oauth2.GenerateVerifier()
	begun := v.JSON("/auth/mobile/redirect", "code_challenge", oauth2.S256ChallengeFromVerifier(verifier),
		"state", rand.Text(), "redirect_uri", mobileRedirect).Want(t, http.StatusOK, "")
	back, err := url.Parse(v.Get(begun.Field("authorization_url") + "&login_hint=" + a.ID).Location())
	if err != nil {
		t.Fatal(err)
	}
	return func(v *visitor.Visitor) visitor.Reply {
		return v.JSON("/auth/mobile/exchange", "code", back.Query().Get("code"), "iss", back.Query().Get("iss"),
			"code_verifier", verifier, "redirect_uri", mobileRedirect)
	}
}

// refreshable are the ways in whose upstream tokens the app renews.
var refreshable = map[string]way{"auth server": byPassword, "oidc": byRedirect("oidc")}

// signIn returns a new visitor whom an instance has signed in, and goes on serving.
func signIn(t *testing.T, i *instance, by way, a bridgetest.Account) *visitor.Visitor {
	t.Helper()
	v := i.via(newVisitor(t))
	return admitted(t, v, by(t, v, a)(v))
}

// admitted returns the visitor after a login that must have worked, with its app token if it got one.
func admitted(t *testing.T, v *visitor.Visitor, r visitor.Reply) *visitor.Visitor {
	t.Helper()
	if !succeeded(r) {
		t.Fatalf("%s: the login got %d %q\n%.300s", r.URL, r.Status, r.Code(), r.Body)
	}
	if token := r.Field("access_token"); token != "" {
		return v.Bearer(token)
	}
	return v
}

func succeeded(r visitor.Reply) bool { return r.Status >= 200 && r.Status < 400 && r.Code() == "" }

func wantSignedIn(t *testing.T, v *visitor.Visitor, a bridgetest.Account) {
	t.Helper()
	if r := v.Get("/auth/me").Want(t, http.StatusOK, ""); r.Field("user.email") != a.Email {
		t.Fatalf("want %s signed in, got %s", a.Email, r.Body)
	}
}

func wantSignedOut(t *testing.T, v *visitor.Visitor) {
	t.Helper()
	if r := v.Get("/auth/me"); r.Field("user") != "null" && r.Status != http.StatusUnauthorized {
		t.Fatalf("want no one signed in, got %d %s", r.Status, r.Body)
	}
}

// wantProfile shows that the upstream accepts the token that the app holds.
func wantProfile(t *testing.T, v *visitor.Visitor, a bridgetest.Account) {
	t.Helper()
	if r := v.Get("/api/upstream").Want(t, http.StatusOK, ""); r.Field("email") != a.Email {
		t.Fatalf("want the profile of %s, got %s", a.Email, r.Body)
	}
}

// member is an account with its browser or app.
type member struct {
	bridgetest.Account
	v *visitor.Visitor
}

func (u *upstreams) newMember(t *testing.T, i *instance, by way) member {
	t.Helper()
	a := u.newAccount()
	return member{a, signIn(t, i, by, a)}
}
