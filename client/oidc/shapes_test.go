package oidc_test

import (
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func TestEmailsInAnyWrapping(t *testing.T) {
	const lee = "lee@example.test"
	for name, c := range map[string]struct {
		claim any
		// want is the address, the others, whether it is verified, and whether a user may be made.
		want []any
	}{
		"a list of one":    {[]string{kim}, []any{kim, nil, true, true}},
		"several":          {[]string{" " + kim, "KIM@example.test", lee}, []any{kim, []string{lee}, true, true}},
		"objects":          {[]obj{{"value": kim}}, []any{kim, nil, true, true}},
		"one that says no": {obj{"address": kim, "verified": false}, []any{kim, nil, false, true}},
		"an empty list":    {[]string{}, []any{"", nil, false, true}},
		"unreadable":       {obj{"work": kim}, []any{"", nil, false, false}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.id = obj{"email": c.claim, "email_verified": true}
			user := s.mustLogin(t, s.config())
			equal(t, "the addresses", []any{user.Email, user.OtherEmails, user.EmailVerified, user.May.Has(principal.MayProvision)}, c.want)
		})
	}
}

func TestGroupsAndRolesThatCannotBeReadAreUnknown(t *testing.T) {
	for name, c := range map[string]struct {
		claim any
		want  []string
		known bool
	}{
		"objects":            {[]obj{{"id": "g1", "name": "staff"}, {"displayName": "ops"}}, []string{"staff", "ops"}, true},
		"one object":         {obj{"id": "g1", "name": "staff"}, []string{"staff"}, true},
		"a role called name": {obj{"name": "true", "staff": true}, []string{"name", "staff"}, true},
		"no names":           {[]obj{{"id": "g1"}}, []string{}, false},
		"some names":         {[]any{"staff", []string{"ops"}}, []string{"staff"}, false},
		"a boolean":          {true, []string{}, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.id = obj{"groups": c.claim, "roles": c.claim}
			cfg := s.config()
			cfg.SyncRoles = true
			user := s.mustLogin(t, cfg)
			equal(t, "the groups", user.Groups, c.want)
			equal(t, "known, synced, given and unlogged", []bool{
				!user.GroupsUnknown, user.May.Has(principal.MaySyncRoles), user.Roles != nil, !strings.Contains(s.log.String(), "cannot be read"),
			}, []bool{c.known, c.known, c.known, c.known})
		})
	}
}

func TestTheHostChoosesWhichSourceWins(t *testing.T) {
	s := newStub()
	s.id, s.info = obj{"roles": []string{}, "sid": "s1"}, obj{"roles": []string{"admin"}, "sid": "s2", "acr": "mfa"}
	equal(t, "the ID token's roles", s.mustLogin(t, s.config()).Roles, []string{})
	user := s.mustLogin(t,
		must(oidc.ConfigFromEnv(getenv(vars{"OIDC_ISSUER": s.issuer, "OIDC_CLIENT_ID": "web", "OIDC_PREFER_USERINFO": "true"}))))
	equal(t, "userinfo's roles, and the ID token's session", []any{user.Roles, user.SessionID, user.Proof.ACR},
		[]any{[]string{"admin"}, "s1", ""})
}

func TestRolesComeFromAnAccessTokenOnlyIfItIsThisUsers(t *testing.T) {
	s := newStub()
	cfg := s.config()
	cfg.Claims.Roles, cfg.SyncRoles = "realm_access.roles", true
	access := with(s.claims(), obj{"aud": "account", "azp": "web", "realm_access": obj{"roles": []string{"admin"}}, "email": kim})
	for name, c := range map[string]struct {
		token string
		want  []string // nil for unknown
	}{
		"theirs":           {sign(access), []string{"admin"}},
		"with no roles":    {sign(with(access, obj{"realm_access": absent{}})), []string{}},
		"another user's":   {sign(with(access, obj{"sub": "u2"})), []string{}},
		"another client's": {sign(with(access, obj{"azp": "other"})), []string{}},
		"another issuer's": {sign(with(access, obj{"iss": "https://other.test"})), []string{}},
		"no one's":         {sign(with(access, obj{"sub": absent{}})), nil},
		"expired":          {sign(with(access, obj{"exp": 1})), nil},
		"badly signed":     {signWith(jwt.SigningMethodRS256, strangerKey, nil, access), nil},
	} {
		s.reply = obj{"access_token": c.token}
		user := s.mustLogin(t, cfg)
		equal(t, name, []any{user.Roles, user.May.Has(principal.MaySyncRoles), user.Email}, []any{c.want, c.want != nil, ""})
	}
	s.reply, s.info = obj{"access_token": sign(access)}, obj{"realm_access": obj{"roles": []string{"viewer"}}}
	equal(t, "userinfo's, which come first", s.mustLogin(t, cfg).Roles, []string{"viewer"})

	user := must(s.provider(cfg).VerifyIDToken(t.Context(), sign(s.claims()), "n1"))
	equal(t, "after an ID token alone", []any{user.Roles, user.May.Has(principal.MaySyncRoles), user.GroupsUnknown}, []any{nil, false, true})
}

func TestTheLogNamesTheClaimsThatArrivedAndNoValue(t *testing.T) {
	s := newStub()
	s.id, s.info = obj{"mail": "private-1"}, obj{"realm_access": obj{"roles": []string{"private-2"}}, "keyed": obj{"private-3": true}}
	cfg := s.config()
	cfg.Claims = oidc.ClaimPaths{Roles: "realm_access.role", Name: "fullName", Groups: "teams"}
	s.mustLogin(t, cfg)
	log := s.log.String()
	for _, words := range []string{"claim=email", "claim=realm_access.role ", "claim=fullName", "claim=teams",
		"OIDC_ROLES_CLAIM", " mail ", "realm_access.roles]"} {
		if !strings.Contains(log, words) {
			t.Errorf("the log lacks %q:\n%s", words, log)
		}
	}
	if strings.Contains(log, "private") {
		t.Errorf("the log has a value:\n%s", log)
	}

	s = newStub()
	s.id = person()
	s.mustLogin(t, oidc.Cognito("web", clientSecret, s.issuer))
	equal(t, "the log of a login that lacks nothing", s.log.String(), "")
}
