package claims_test

import (
	"reflect"
	"testing"

	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/principal"
)

func set(json string) claims.Set { return claims.Parse([]byte(json)) }

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

func TestText(t *testing.T) {
	for json, want := range map[string]string{
		`"kim"`: "kim", `"a\u0062"`: "ab", `12345678901234567890`: "12345678901234567890", `1.5`: "", `-1`: "", `null`: "", `["a"]`: "",
	} {
		equal(t, json, claims.AsText(claims.Value(json)), want)
	}
	equal(t, "a claim in another case", set(`{"Sub":"admin"}`).Text("sub"), "")
}

func TestNames(t *testing.T) {
	for json, want := range map[string][]any{
		`"a"`:                           {[]string{"a"}, true},
		`["a","",null]`:                 {[]string{"a"}, true},
		`[{"name":"a"},"b"]`:            {[]string{"a", "b"}, true},
		`{"b":{},"a":1,"c":false}`:      {[]string{"a", "b"}, true},
		`["a",{"id":"of an odd kind"}]`: {[]string{"a"}, false},
		`[]`:                            {[]string{}, true},
		`null`:                          {[]string(nil), true},
	} {
		names, whole := claims.AsNames(claims.Value(json))
		equal(t, json, []any{names, whole}, want)
	}
}

func TestADateThatCouldOverflowIsRefused(t *testing.T) {
	for json, ok := range map[string]bool{`1700000000`: true, `"1700000000"`: true, `1e30`: false, `-1`: false, `"NaN"`: false} {
		_, err := set(`{"exp":` + json + `}`).Date("exp")
		equal(t, json, err == nil, ok)
	}
}

func TestAWholeNameWinsOverAPath(t *testing.T) {
	s := set(`{"a.b":"whole","a":{"b":"nested","c":"other"}}`)
	equal(t, "the claims", []string{claims.AsText(s.At("a.b")), claims.AsText(s.At("a.c"))}, []string{"whole", "other"})
}

func TestWhatKindATokenIs(t *testing.T) {
	for _, c := range []struct {
		typ, json       string
		access, machine bool
	}{
		{"jwt", `{"sub":"u1","nonce":"n","scope":"read"}`, false, false},
		{"jwt", `{"sub":"u1"}`, false, false},
		{"logout+jwt", `{"sub":"u1","scope":"read"}`, false, false},
		{"jwt", `{"sub":"u1","typ":"Refresh","scope":"read"}`, false, false},
		{"at+jwt", `{"sub":"u1","client_id":"web"}`, true, false},
		{"at+jwt", `{"sub":"job","client_id":"job"}`, true, true},
		{"at+jwt", `{"sub":"job","client_id":"job","sid":"s1"}`, true, false},
		{"jwt", `{"sub":"kim","uid":"u1","cid":"web"}`, true, false},
		{"jwt", `{"sub":"job","cid":"job"}`, true, true},
	} {
		token := claims.Token{Set: set(c.json), Type: c.typ}
		equal(t, c.json, []bool{token.IsAccess("", false), token.IsMachine()}, []bool{c.access, c.machine})
	}
}

func user(t *testing.T, p claims.Profile) principal.UserPrincipal {
	t.Helper()
	m := claims.Mapping{Paths: claims.Paths{Subject: "sub", Email: "email", Name: "name", Roles: "roles", Groups: "groups"}, SyncRoles: true}
	u, err := m.User("issuer", &p)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func TestAnAddressKeepsItsOwnFlag(t *testing.T) {
	id := set(`{"sub":"u1","email":"unchecked@example.test"}`)
	u := user(t, claims.Profile{ID: id, UserInfo: set(`{"email_verified":true}`)})
	equal(t, "with a flag from elsewhere", []any{u.Email, u.EmailVerified}, []any{"unchecked@example.test", false})
	u = user(t, claims.Profile{ID: id, UserInfo: set(`{"email":"kim@example.test","email_verified":true}`)})
	equal(t, "with both from userinfo", []any{u.Email, u.EmailVerified}, []any{"kim@example.test", true})
}

func TestRolesAreSyncedOnlyIfTheyAreKnown(t *testing.T) {
	id, admin := set(`{"sub":"u1"}`), set(`{"roles":["admin"]}`)
	for name, c := range map[string]struct {
		profile claims.Profile
		roles   []string // nil if they are unknown
	}{
		"none":                  {claims.Profile{ID: id}, []string{}},
		"in the access token":   {claims.Profile{ID: id, Access: admin}, []string{"admin"}},
		"in an untrusted token": {claims.Profile{ID: id, Untrusted: claims.Sets{admin}}, nil},
		"not asked for":         {claims.Profile{ID: id, Partial: true}, nil},
		"withheld":              {claims.Profile{ID: set(`{"sub":"u1","_claim_names":{"roles":"src1"}}`)}, nil},
	} {
		u := user(t, c.profile)
		equal(t, name, []any{u.Roles, u.May&principal.MaySyncRoles != 0}, []any{c.roles, c.roles != nil})
	}
}

func TestAProfileNeedsASubject(t *testing.T) {
	m := claims.Mapping{Paths: claims.Paths{Subject: "sub"}}
	for _, json := range []string{`{}`, `{"sub":" "}`, `{"sub":"a\u0000"}`, `{"sub":["u1"]}`} {
		_, err := m.User("issuer", &claims.Profile{ID: set(json)})
		equal(t, json, principal.CodeOf(err), principal.ErrTokenInvalid)
	}
}
