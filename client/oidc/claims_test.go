package oidc_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func TestUserInfoFillsInTheIDToken(t *testing.T) {
	s := newStub()
	s.id = obj{"given_name": "Staff", "family_name": "Mémber & Co", "sid": "s1", "roles": []string{"editor"}}
	s.info = obj{"given_name": "Other", "sid": "s2", "roles": []string{"admin"}, "groups": "Domain Users",
		"phone_number": "+852 9123-4567", "phone_number_verified": true}
	user := s.mustLogin(t, s.config())
	team, _ := user.Claims.Lookup("groups")
	equal(t, "a raw claim", team, any("Domain Users"))
	equal(t, "the tokens", []string{string(user.Tokens.AccessToken), user.Tokens.ClientID}, []string{accessToken, "web"})
	user.Claims, user.Tokens, user.TrustHint = "", principal.Tokens{}, ""
	equal(t, "the principal", user, principal.UserPrincipal{
		Source: s.issuer, Subject: "u1", Via: principal.ViaSSO, May: principal.MayLink | principal.MayAdopt | principal.MayProvision,
		Name: "Staff Mémber & Co", FirstName: "Staff", LastName: "Mémber & Co", Phone: "+852 91234567", PhoneVerified: true,
		Roles: []string{"editor"}, Groups: []string{"Domain Users"}, SessionID: "s1",
	})
}

func TestEmailAndItsFlagComeFromOneSource(t *testing.T) {
	const a, b = "a@example.test", "b@example.test"
	for name, c := range map[string]struct {
		id, info obj
		path     string
		trust    bool
		email    string
		verified bool
	}{
		"true":                     {info: obj{"email": a, "email_verified": true}, email: a, verified: true},
		"the string true":          {info: obj{"email": a, "email_verified": "true"}, email: a, verified: true},
		"the string false":         {info: obj{"email": a, "email_verified": "false"}, email: a},
		"null":                     {info: obj{"email": a, "email_verified": nil}, email: a},
		"absent":                   {info: obj{"email": a}, email: a},
		"one":                      {info: obj{"email": a, "email_verified": 1}, email: a, verified: true},
		"xms_edov as text":         {id: obj{"email": a, "xms_edov": "1"}, email: a, verified: true},
		"True":                     {id: obj{"email": a, "email_verified": "True"}, email: a, verified: true},
		"zero":                     {id: obj{"email": a, "email_verified": "0"}, email: a},
		"a word":                   {id: obj{"email": a, "email_verified": "pending"}, email: a},
		"another case":             {info: obj{"email": a, "Email_Verified": true}, email: a},
		"flag only in ID token":    {id: obj{"email_verified": true}, info: obj{"email": a}, email: a},
		"flag only in userinfo":    {id: obj{"email": a}, info: obj{"email_verified": true}, email: a},
		"userinfo has the pair":    {id: obj{"email": a}, info: obj{"email": b, "email_verified": true}, email: b, verified: true},
		"the ID token's pair wins": {id: obj{"email": a, "email_verified": false}, info: obj{"email": b, "email_verified": true}, email: a},
		"xms_edov":                 {id: obj{"email": a, "xms_edov": true}, email: a, verified: true},
		"trusted":                  {id: obj{"email": a, "email_verified": false}, trust: true, email: a, verified: true},
		"trusted, but none":        {trust: true},
		"another claim's address":  {id: obj{"email": a, "email_verified": true, "upn": b}, path: "upn", email: b},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.id, s.info = c.id, c.info
			cfg := s.config()
			cfg.TrustEmail, cfg.Claims.Email = c.trust, c.path
			user := s.mustLogin(t, cfg)
			equal(t, "email and flag", []any{user.Email, user.EmailVerified}, []any{c.email, c.verified})
			if raw, _ := user.Claims.Lookup("email_verified"); raw == true && !c.verified && c.path == "" {
				t.Errorf("the raw claims pair a flag with another source's address: %s", user.Claims)
			}
		})
	}
}

func TestRoles(t *testing.T) {
	for name, c := range map[string]struct {
		id           obj
		path         string
		sync, synced bool
		want         []string
	}{
		"not synced by default": {id: obj{"roles": []string{"a"}}, want: []string{"a"}},
		"unsaid":                {},
		"last role removed":     {sync: true, synced: true, want: []string{}},
		"nested": {id: obj{"realm_access": obj{"roles": []any{"a", nil, 7}}}, path: "realm_access.roles",
			sync: true, synced: true, want: []string{"a", "7"}},
		"nested, removed":      {id: obj{"realm_access": obj{}}, path: "realm_access.roles", sync: true, synced: true, want: []string{}},
		"a name with dots":     {id: obj{"https://example.com/roles": "a b"}, path: "https://example.com/roles", want: []string{"a b"}},
		"keys that are denied": {id: obj{"roles": obj{"a": true, "b": false, "c": nil, "d": 0, "e": "False", "f": ""}}, want: []string{"a"}},
		"an object's keys":     {id: obj{"roles": obj{"b": obj{}, "a": obj{}}}, want: []string{"a", "b"}},
		"withheld":             {id: obj{"_claim_names": obj{"groups": "src1"}}, path: "groups", sync: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.id = c.id
			cfg := s.config()
			cfg.SyncRoles, cfg.Claims.Roles = c.sync, c.path
			user := s.mustLogin(t, cfg)
			equal(t, "the roles", user.Roles, c.want)
			equal(t, "syncing", user.May.Has(principal.MaySyncRoles), c.synced)
		})
	}
}

func TestUnknownGroupsAreNotNoGroups(t *testing.T) {
	s := newStub()
	for _, s.id = range []obj{{"_claim_names": obj{"groups": "src1"}}, {"hasgroups": true}} {
		equal(t, "GroupsUnknown", s.mustLogin(t, s.config()).GroupsUnknown, true)
	}
	for _, s.id = range []obj{nil, {"groups": []string{}}} {
		equal(t, "GroupsUnknown", s.mustLogin(t, s.config()).GroupsUnknown, false)
	}
}

func TestPlainSubjects(t *testing.T) {
	s := newStub()
	cfg := s.plainConfig()
	for path, body := range map[string]string{"user_id": `{"user_id": 9007199254740993}`, "data.id": `{"data":{"id":9007199254740993}}`} {
		cfg.Claims.Subject, s.routes["/userinfo"] = path, answerJSON(200, body)
		equal(t, "the subject", s.mustLogin(t, cfg).Subject, "9007199254740993")
	}
	cfg.Claims.Subject = "id"
	for _, id := range []string{`null`, `""`, `" "`, `true`, `1e3`, `{}`, `"a\u0000"`, "\"\xff\"", `"` + strings.Repeat("x", 256) + `"`} {
		s.routes["/userinfo"] = answerJSON(200, `{"id":`+id+`}`)
		_, err := s.login(t, cfg)
		wantError(t, err, principal.ErrTokenExchangeFailed, "subject")
	}
	s.routes["/userinfo"] = answerJSON(401, `{"message":"no","id":1}`)
	_, err := s.login(t, cfg)
	wantError(t, err, principal.ErrTokenExchangeFailed, "401", `"no"`)
}

func TestUserInfoIsTheIDTokensSubjects(t *testing.T) {
	const media = "application/jwt;charset=utf-8"
	s := newStub()
	good := obj{"sub": "u1", "iss": s.issuer, "aud": "web", "name": "Signed Name"}
	s.routes["/userinfo"] = answer(200, media, sign(good)+"\n")
	equal(t, "the name", s.mustLogin(t, s.config()).Name, "Signed Name")

	for cause, token := range map[string]string{
		"sub": sign(with(good, obj{"sub": "u2"})), "iss": sign(with(good, obj{"iss": "https://other.test"})),
		"aud": sign(with(good, obj{"aud": "other"})), "signature": sign(good)[:len(sign(good))-8] + "AAAAAAAA",
	} {
		s.routes["/userinfo"] = answer(200, media, token)
		_, err := s.login(t, s.config())
		wantError(t, err, principal.ErrTokenExchangeFailed, cause)
	}
	delete(s.routes, "/userinfo")
	for _, s.info = range []obj{{"sub": "u2"}, {"sub": absent{}}} {
		_, err := s.login(t, s.config())
		wantError(t, err, principal.ErrTokenExchangeFailed, "userinfo's sub")
	}
}

func TestUserInfoCall(t *testing.T) {
	s := newStub()
	p := s.provider(s.config())
	equal(t, "the profile", string(must(json.Marshal(must(p.UserInfo(t.Context(), accessToken))))), `{"sub":"u1"}`)
	equal(t, "Authorization", s.requests("/userinfo")[0].Header.Get("Authorization"), "Bearer "+accessToken)
	_, err := p.UserInfo(t.Context(), "")
	wantError(t, err, principal.ErrTokenInvalid)

	s.doc = obj{"userinfo_endpoint": absent{}}
	s.mustLogin(t, s.config())
	_, err = s.provider(s.config()).UserInfo(t.Context(), accessToken)
	wantError(t, err, principal.ErrUpstreamUnavailable, "no userinfo")
}

func TestAdmission(t *testing.T) {
	verified := func(email string) obj { return obj{"email": email, "email_verified": true} }
	domain := func(c *oidc.Config) { c.AllowedDomains = []string{"Work.test"} }
	group := func(c *oidc.Config) { c.AllowedGroups = []string{"staff", "admins"} }
	admit := func(err error) func(*oidc.Config) {
		return func(c *oidc.Config) { c.Admit = func(context.Context, principal.UserPrincipal) error { return err } }
	}
	for name, c := range map[string]struct {
		rule   func(*oidc.Config)
		id     obj
		reason string
	}{
		"domain":             {domain, verified("a@WORK.test"), ""},
		"subdomain":          {domain, verified("a@x.work.test"), "domain"},
		"longer domain":      {domain, verified("a@homework.test"), "domain"},
		"domain in the name": {domain, verified("a@work.test@other.test"), "domain"},
		"Kelvin sign":        {domain, verified("a@wor\u212a.test"), "domain"},
		"no email":           {domain, nil, "domain"},
		"unverified":         {domain, obj{"email": "a@work.test"}, "verify"},
		"group":              {group, obj{"groups": []string{"x", "admins"}}, ""},
		"other group":        {group, obj{"groups": "staff admins"}, "not in a group"},
		"groups unknown":     {group, obj{"hasgroups": true}, "could not check"},
		"each rule counts":   {func(c *oidc.Config) { domain(c); group(c); admit(nil)(c) }, verified("a@work.test"), "not in a group"},
		"func admits":        {admit(nil), nil, ""},
		"func refuses":       {admit(principal.Refuse("Staff only.")), nil, "Staff only."},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.id = c.id
			cfg := s.config()
			c.rule(&cfg)
			_, err := s.login(t, cfg)
			if c.reason == "" {
				wantError(t, err, "")
				return
			}
			wantError(t, err, principal.ErrForbidden)
			if e, _ := errors.AsType[*principal.Error](err); !strings.Contains(e.Message, c.reason) {
				t.Errorf("the user reads %q, want %q", e.Message, c.reason)
			}
		})
	}
	s := newStub()
	cfg := s.config()
	admit(errors.New("database down"))(&cfg)
	_, err := s.login(t, cfg)
	wantError(t, err, principal.ErrResolverFailed, "database down")
}
