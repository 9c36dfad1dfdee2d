package saml_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/crewjam/saml/xmlenc"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	soapClaims = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"
	msClaims   = "http://schemas.microsoft.com/ws/2008/06/identity/claims/"
	objectID   = "http://schemas.microsoft.com/identity/claims/objectidentifier"
	groupsLink = "http://schemas.microsoft.com/claims/groups.link"
	subjectID  = "urn:oasis:names:tc:SAML:attribute:subject-id"
	pairwiseID = "urn:oasis:names:tc:SAML:attribute:pairwise-id"
)

// described returns the user of a response that has these attributes.
func described(t *testing.T, cfg saml.Config, attributes string, pairs ...string) principal.UserPrincipal {
	t.Helper()
	return accepted(t, newProvider(t, cfg), signsAssertion.send(append(pairs, email, attributes)...)).Principal
}

func TestWhatRealIdPsSend(t *testing.T) {
	for name, c := range map[string]struct {
		sender  sender
		cfg     saml.Config
		changes []string
		want    string
	}{
		"Entra": {signsAssertion, saml.Config{}, []string{
			nameID, named(emailForm, "kim@corp.onmicrosoft.test"),
			email, attribute(objectID, "0b1d") + attribute(soapClaims+"name", "kim@corp.onmicrosoft.test") +
				attribute(soapClaims+"emailaddress", "kim@example.test") +
				attribute("http://schemas.microsoft.com/identity/claims/displayname", "Lee, Kim") + attribute(soapClaims+"givenname", "Kim") +
				attribute(soapClaims+"surname", "Lee") + attribute(msClaims+"groups", "g1", "g2") + attribute(msClaims+"role", "admin") +
				attribute("http://schemas.microsoft.com/claims/authnmethodsreferences", "password",
					"http://schemas.microsoft.com/claims/multipleauthn"),
		}, `0b1d kim@example.test "Lee, Kim" Kim Lee [g1 g2] [admin] [mfa]`},
		"Okta, with the admin's own names": {signsBoth, saml.Config{Attributes: saml.AttributeNames{Email: "Work Mail", Groups: "Teams"}},
			[]string{
				email, email + attribute("Work Mail", "work@example.test") + attribute("FirstName",
					"Kim") + attribute("LASTNAME", "Lee") + attribute("Teams", "Everyone"),
			}, `kim-1 work@example.test "Kim Lee" Kim Lee [Everyone] [] []`},
		"Google Workspace, with no attributes": {signsAssertion, saml.Config{}, []string{
			nameID, named(emailForm, "kim@example.test"), "<saml:AttributeStatement>" + email + "</saml:AttributeStatement>", "",
		}, `kim@example.test kim@example.test ""   [] [] []`},
		"ADFS, with no NameID": {sender{assertion: true, cipher: xmlenc.AES256CBC},
			saml.Config{Attributes: saml.AttributeNames{Subject: msClaims + "primarysid"}}, []string{
				nameID, "", email, attribute(msClaims+"primarysid", "S-1-5") + attribute(soapClaims+"emailaddress", "kim@example.test") +
					attribute("http://schemas.xmlsoap.org/claims/Group", "Domain Users"),
			}, `S-1-5 kim@example.test ""   [Domain Users] [] []`},
		"Keycloak, with a username and no AuthnStatement": {sender{response: true, cipher: xmlenc.AES128CBC}, saml.Config{}, []string{
			nameID, named("urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified", "kim"), authn, "",
			email, attribute("Role", "offline_access") + attribute("Role", "admin") + attribute("Role", "uma_authorization"),
		}, `kim  ""   [] [offline_access admin uma_authorization] []`},
		"Shibboleth": {sender{response: true, cipher: xmlenc.AES128GCM}, saml.Config{}, []string{
			nameID, named(transient, "_abc"),
			email, attribute(pairwiseID, "HX7@example.test") + attribute("urn:oid:0.9.2342.19200300.100.1.3", "kim@example.test") +
				attribute("urn:oid:2.5.4.42", "Kim") + attribute("urn:oid:2.5.4.4", "Lee") + attribute("urn:oid:1.3.6.1.4.1.5923.1.5.1.1", "staff"),
		}, `HX7@example.test kim@example.test "Kim Lee" Kim Lee [staff] [] []`},
		"Shibboleth, with a targeted ID and friendly names": {signsResponse,
			saml.Config{Attributes: saml.AttributeNames{Subject: "eduPersonTargetedID"}}, []string{
				nameID, named(transient, "_abc"),
				email, attribute(`urn:x:1" FriendlyName="eduPersonTargetedID`, named(persistent, "t1")) + attribute(`urn:x:2" FriendlyName="mail`,
					"kim@example.test") + attribute("cn", "klee"),
			}, `t1 kim@example.test "klee"   [] [] []`},
	} {
		t.Run(name, func(t *testing.T) {
			u := accepted(t, newProvider(t, withKey(c.cfg)), c.sender.send(c.changes...)).Principal
			if got := fmt.Sprintf("%s %s %q %s %s %v %v %v", u.Subject, u.Email, u.Name, u.FirstName, u.LastName,
				u.Groups, u.Roles, u.Proof.AMR); got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestTheSubjectIsTheFirstThatIsSent(t *testing.T) {
	sent := ""
	for _, name := range []string{"kim-1", objectID, pairwiseID, subjectID} {
		sent += attribute(name, name)
		if got := described(t, saml.Config{}, sent).Subject; got != name {
			t.Errorf("got %q, want %q", got, name)
		}
	}
	if got := described(t, saml.Config{}, email, ">kim-1<", ">kim-1 <").Subject; got != "kim-1 " {
		t.Errorf("a name that ends in a space became %q", got)
	}
	if got := described(t, saml.Config{Source: "old"}, email).Source; got != "old" {
		t.Errorf("the source is %q", got)
	}

	p := newProvider(t, saml.Config{})
	for _, name := range []string{"", named(transient, "_abc"), named(swap(transient, "2.0", "1.1"), "_abc"), named(persistent, " ")} {
		refused(t, p, signsAssertion.send(nameID, name), "no subject", "Attributes.Subject", `["email"]`)
	}
	refused(t, p, signsAssertion.send(email, attribute(subjectID, "a", "b")), "one value")
	refused(t, p, signsAssertion.send(email, attribute(subjectID, "<a/>")), "one value")
	for _, subject := range []string{strings.Repeat("k", 256), "k\ufffd", "k\nm"} {
		refused(t, p, signsAssertion.send("kim-1", subject), "255 bytes of text")
	}
}

// A user with no staff number, and the username 1234, is not staff number 1234.
func TestAFallbackSubjectIsNoOneElses(t *testing.T) {
	var log strings.Builder
	cfg := saml.Config{Attributes: saml.AttributeNames{Subject: "staffNumber"}, Logger: slog.New(slog.NewTextHandler(&log, nil))}
	usual := attribute(subjectID, "other")
	for sent, want := range map[string]string{
		usual + attribute("staffNumber", "1234"): "1234",
		usual:                                    "fallback:other",
		email:                                    "fallback:1234",
		attribute("staffNumber", " "):            "fallback:1234",
	} {
		log.Reset()
		if got := described(t, cfg, sent, "kim-1", "1234").Subject; got != want ||
			strings.Contains(log.String(), "staffNumber") != (want != "1234") {
			t.Errorf("got %q, want %q; logged %q", got, want, &log)
		}
	}
	p := newProvider(t, cfg)
	refused(t, p, signsAssertion.send(email, attribute("staffNumber", "fallback:1234")), "reserved")
	refused(t, p, signsAssertion.send(nameID, named(transient, "_abc")), "no subject")
	refused(t, p, signsAssertion.send("kim-1", strings.Repeat("k", 250)), "255 bytes")
}

func TestWhichAddressesCountAsVerified(t *testing.T) {
	inDomain := saml.Config{TrustedDomains: []string{"Example.test"}}
	for _, c := range []struct {
		cfg  saml.Config
		sent []string
		want string
	}{
		{saml.Config{}, []string{"kim@example.test"}, "kim@example.test false []"},
		{saml.Config{TrustEmail: true}, []string{" kim@any.test "}, "kim@any.test true []"},
		{saml.Config{TrustEmail: true}, []string{"kim"}, " false []"},
		{saml.Config{Attributes: saml.AttributeNames{Email: "other"}}, []string{"kim@example.test"}, " false []"},
		{inDomain, []string{"Kim@EXAMPLE.test"}, "Kim@EXAMPLE.test true []"},
		{inDomain, []string{"kim@mail.example.test"}, "kim@mail.example.test false []"},
		{inDomain, []string{"kim@notexample.test"}, "kim@notexample.test false []"},
		{inDomain, []string{"kim@example.teſt"}, "kim@example.teſt false []"},
		{inDomain, []string{"boss\n@example.test"}, " false []"},
		{inDomain, []string{"boss@other.test@example.test"}, " false []"},
		{inDomain, []string{"boss@other.test", "kim@example.test", "k@example.test", "k@example.test"}, "kim@example.test true [k@example.test]"},
		{inDomain, []string{"a@other.test", "b@other.test"}, "a@other.test false [b@other.test]"},
	} {
		u := described(t, c.cfg, attribute("mail", c.sent...))
		if got := fmt.Sprintf("%s %t %v", u.Email, u.EmailVerified, u.OtherEmails); got != c.want {
			t.Errorf("%q: got %s, want %s", c.sent, got, c.want)
		}
	}
}

func TestGroupsAndRoles(t *testing.T) {
	sync := func(name string) saml.Config {
		return saml.Config{SyncRoles: true, Attributes: saml.AttributeNames{Roles: name}}
	}
	tooMany := attribute(groupsLink, "https://graph.test/")
	type result struct {
		groups, roles   []string
		unknown, synced bool
	}
	for name, c := range map[string]struct {
		cfg  saml.Config
		sent string
		want result
	}{
		"none said":          {saml.Config{}, email, result{}},
		"said to be none":    {saml.Config{}, attribute("groups", ""), result{groups: []string{}}},
		"not split":          {saml.Config{}, attribute("memberOf", "CN=A B,DC=c"), result{groups: []string{"CN=A B,DC=c"}}},
		"not synced":         {saml.Config{}, attribute("roles", "a"), result{roles: []string{"a"}}},
		"synced":             {sync("perms"), attribute("roles", "a") + attribute("perms", "b"), result{roles: []string{"b"}, synced: true}},
		"last role gone":     {sync("perms"), email, result{roles: []string{}, synced: true}},
		"too many groups":    {sync(msClaims + "role"), tooMany, result{roles: []string{}, unknown: true, synced: true}},
		"too many, as roles": {sync(msClaims + "groups"), tooMany, result{unknown: true}},
		"not text":           {sync("groups"), attribute("groups", "a", "<g>b</g>"), result{unknown: true}},
	} {
		u := described(t, c.cfg, c.sent)
		if got := (result{u.Groups, u.Roles, u.GroupsUnknown, u.May.Has(principal.MaySyncRoles)}); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %#v", name, got)
		}
	}
}

func TestThousandsOfGroups(t *testing.T) {
	groups := make([]string, 5000)
	for i := range groups {
		groups[i] = fmt.Sprint("group-", i)
	}
	p := newProvider(t, saml.Config{})
	if got := accepted(t, p, signsBoth.send(email, attribute("groups", groups...))).Principal.Groups; !slices.Equal(got, groups) {
		t.Errorf("got %d groups", len(got))
	}
}

func TestProofIsTheLatest(t *testing.T) {
	later := swap(authn, "09:00", "10:00", "gold", "silver")
	for _, statements := range []string{authn + later, later + authn} {
		if proof := described(t, saml.Config{}, email, authn, statements).Proof; proof.Time.Hour() != 10 || proof.ACR != "urn:silver" {
			t.Errorf("%+v", proof)
		}
	}
	if proof := described(t, saml.Config{}, email, authn, "").Proof; !proof.Time.IsZero() {
		t.Errorf("with no statement: %+v", proof)
	}
}

func TestWhoMayComeIn(t *testing.T) {
	domains := saml.Config{TrustEmail: true, AllowedDomains: []string{"example.test"}}
	groups := saml.Config{AllowedGroups: []string{"staff"}}
	admit := func(err error) saml.Config {
		return saml.Config{Admit: func(context.Context, principal.UserPrincipal) error { return err }}
	}
	for name, c := range map[string]struct {
		cfg  saml.Config
		sent string
		want principal.Code
	}{
		"in the domain":  {domains, email, ""},
		"outside it":     {domains, attribute("email", "kim@other.test"), principal.ErrForbidden},
		"no email":       {domains, "", principal.ErrForbidden},
		"in the group":   {groups, attribute("groups", "a", "staff"), ""},
		"not in it":      {groups, attribute("groups", "Staff"), principal.ErrForbidden},
		"groups unknown": {groups, attribute(groupsLink, "x"), principal.ErrForbidden},
		"admitted":       {admit(nil), email, ""},
		"turned away":    {admit(principal.Refuse("No.")), email, principal.ErrForbidden},
		"the hook fails": {admit(errors.New("down")), email, principal.ErrResolverFailed},
	} {
		if _, err := verify(t, newProvider(t, c.cfg), signsAssertion.send(email, c.sent)); principal.CodeOf(err) != c.want ||
			(err == nil) != (c.want == "") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAnAddressIsFoundInEachUsualShape(t *testing.T) {
	const address, formats = "kim@example.test", "urn:oasis:names:tc:SAML:"
	for name, c := range map[string]struct{ setting, nameID, attributes, want string }{
		"an unspecified NameID":          {"", named(formats+"1.1:nameid-format:unspecified", address), "", address},
		"a NameID with no format":        {"", "<saml:NameID>" + address + "</saml:NameID>", "", address},
		"a format typed under SAML:2.0":  {"", named(formats+"2.0:nameid-format:emailAddress", address), "", address},
		"an attribute before the NameID": {"", named(formats+"1.1:nameid-format:unspecified", "upn@example.test"), email, address},
		"a persistent NameID is opaque":  {"", named(persistent, address), "", ""},
		"unless the host names it":       {"NameID", named(persistent, address), "", address},
		"another attribute is named":     {"work", named(formats+"1.1:nameid-format:unspecified", address), "", ""},
		"words apart":                    {"", nameID, attribute("E-Mail Address", address), address},
		"a prefix":                       {"", nameID, attribute("user.mail", address), address},
		"a URL":                          {"", nameID, attribute("mail", "mailto:"+address), address},
		"a proxy address":                {"proxyAddresses", nameID, attribute("proxyAddresses", "SMTP:"+address), address},
		"a login name is no address":     {"", nameID, attribute(soapClaims+"name", address), ""},
	} {
		u := described(t, saml.Config{Attributes: saml.AttributeNames{Email: c.setting}}, c.attributes+attribute("team", "x"), nameID, c.nameID)
		if u.Email != c.want || u.EmailVerified || u.Name != "" {
			t.Errorf("%s: got %q, verified %t, named %q", name, u.Email, u.EmailVerified, u.Name)
		}
	}
	u := described(t, saml.Config{}, attribute("First Name", "Kim")+attribute("urn:mace:dir:attribute-def:sn", "Lee")+attribute("User.Role", "admin"))
	if u.Name != "Kim Lee" || u.Roles != nil {
		t.Errorf("got the name %q and the roles %q", u.Name, u.Roles)
	}
}

func TestOnlyASettingSplitsAValue(t *testing.T) {
	sent := attribute("groups", "red,green, blue") + attribute("roles", "a,b", "c")
	for separator, want := range map[string]string{"": `["red,green, blue"] ["a,b" "c"]`, ",": `["red" "green" "blue"] ["a" "b" "c"]`} {
		cfg := must(saml.ConfigFromEnv(func(name string) string {
			return map[string]string{"SAML_GROUP_SEPARATOR": separator, "SAML_ROLES_ATTRIBUTE": "roles"}[name]
		}))
		var log strings.Builder
		cfg.Logger = slog.New(slog.NewTextHandler(&log, nil))
		u := described(t, cfg, sent)
		if got := fmt.Sprintf("%q %q", u.Groups, u.Roles); got != want || strings.Contains(log.String(), "SAML_GROUP_SEPARATOR") != (separator == "") {
			t.Errorf("separator %q: got %s, and the log %s", separator, got, &log)
		}
	}
}
