package connection_test

import (
	"bytes"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// withSAML is a customer whose provider has this metadata.
func withSAML(id, metadata string) connection.Connection {
	c := customer(id)
	c.OIDC, c.SAML = connection.OIDC{}, connection.SAML{Metadata: metadata}
	return c
}

func (d admin) saveSAML(pairs ...string) visitor.Reply {
	return d.do("save", append(pairs, "protocol", "saml")...)
}

func (d admin) upload(name, content string, pairs ...string) visitor.Reply {
	t := d.a.t
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for pairs = append(pairs, "action", "save", "protocol", "saml"); len(pairs) > 0; pairs = pairs[2:] {
		check(t, form.WriteField(pairs[0], pairs[1]))
	}
	_, err := io.WriteString(must(form.CreateFormFile("metadata_file", name))(t), content)
	check(t, errors.Join(err, form.Close()))
	return d.Follow(d.Send("POST", d.page, form.FormDataContentType(), body.String()))
}

func wantNoText(t *testing.T, r visitor.Reply, text string) {
	t.Helper()
	if strings.Contains(r.Body, text) {
		t.Fatalf("%s has %q", r.URL, text)
	}
}

func TestAMistypedSecretStopsNoLogin(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		s := newSite(t, db)
		a, other := s.start(), s.start()
		a.create(customer("acme"))
		d, good, user := a.admin("acme"), oidcAt(fakes()[0]), a.signIn("acme", kim)
		mistyped := good
		mistyped.ClientSecret = "mistyped"

		wantText(t, wantText(t, d.save(mistyped), "These settings are a draft"), "A new one")
		other.signIn("acme", kim).in()
		d.do("enable").Want(t, 400, "")
		wantText(t, d.try(kim), "refused the client ID or the client secret")
		d.do("enable").Want(t, 400, "")
		other.signIn("acme", kim).in()
		wantNoText(t, wantText(t, d.do("discard"), "The draft is discarded"), `id="draft"`)

		// A test counts only for the draft that it ran with.
		d.save(good, "groups", "teams")
		wantText(t, d.try(kim), "passed")
		d.save(mistyped, "groups", "teams")
		d.do("enable").Want(t, 400, "")
		d.save(good, "groups", "teams")
		d.try(kim)
		if got := must(a.Get(t.Context(), "acme"))(t).OIDC.GroupsClaim; got != "" {
			t.Fatalf("%q is in use before the switch", got)
		}
		d.save(good, "groups", "teams")
		wantNoText(t, d.do("enable").Want(t, 200, ""), `id="draft"`)
		if got := must(a.Get(t.Context(), "acme"))(t); got.OIDC.GroupsClaim != "teams" || !got.Enabled {
			t.Errorf("stored %+v", got)
		}
		if other.signIn("acme", kim).in() != user.in() {
			t.Error("the user got another row")
		}
	})
}

func TestADraftMustBeTestedAgainAfterTheHostSteppedIn(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	d := a.admin("acme")
	d.save(oidcAt(fakes()[1]), "replace", "1")
	d.try(kim)
	d = a.admin("acme")
	d.do("enable").Want(t, 400, "")
	d.try(kim)
	a.update("acme", func(c *connection.Connection) { c.OIDC.Scopes = []string{"groups"} })
	d.do("enable").Want(t, 400, "")
	d.try(kim)
	d.do("enable").Want(t, 200, "")
}

func TestADraftProviderSignsNoOneIn(t *testing.T) {
	next := bridgetest.NewSAML(bridgetest.SAMLConfig{Accounts: []bridgetest.Account{kim}})
	defer next.Close()
	// answer has the draft's provider answer a request, with a RelayState of the test's choice.
	answer := func(v *visitor.Visitor, away visitor.Reply, relay func(string) string) visitor.Reply {
		acs, form := next.Answer(away.Next(), kim.ID)
		return v.Form(acs, "SAMLResponse", form.Get("SAMLResponse"), "RelayState", relay(form.Get("RelayState")))
	}
	for protocol, live := range map[string]connection.Connection{
		"saml": withSAML("acme", samlFake().Metadata()), "oidc": customer("acme"),
	} {
		t.Run(protocol, func(t *testing.T) {
			a := newApp(t)
			a.create(live)
			d := a.admin("acme")
			d.do("vendor", "vendor", "saml")
			wantText(t, d.saveSAML("metadata", next.Metadata(), "replace", "1"), "The draft is for another provider")
			user := a.signIn("acme", kim)
			user.in()

			testState := must(url.Parse(d.Form(d.page, "action", "test").Next()))(t).Query().Get("RelayState")
			relays := []func(string) string{func(sent string) string { return sent }, func(string) string { return "" }}
			for _, relay := range append(relays, func(string) string { return testState }) {
				if v := a.visitor(); protocol == "saml" {
					answer(v.Browser(), v.Browser().Get("/auth/acme/redirect"), relay)
					person{v, visitor.Reply{}, t}.out()
				}
			}
			for _, relay := range relays {
				wantText(t, d.Follow(answer(d.Visitor, d.Form(d.page, "action", "test"), relay)), "passed")
				person{d.Visitor, visitor.Reply{}, t}.out()
			}

			d.do("enable").Want(t, 200, "")
			user.out()
			v := a.visitor()
			person{v, answer(v.Browser(), v.Browser().Get("/auth/acme/redirect"), relays[0]), t}.in()
		})
	}
}

func TestARefusedFormIsKeptForItsOwnBrowser(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	link := string(must(a.NewSetupLink(t.Context(), "acme", 0))(t))
	d, finder, second := a.open("acme", link), a.open("acme", link), oidcAt(fakes()[1])
	mistyped := second
	mistyped.Issuer += "/wrong"
	d.save(mistyped, "replace", "1", "trust_email", "1").Want(t, 400, "")
	page := d.Get(d.page)
	for _, text := range []string{
		mistyped.Issuer, "not saved yet", "The secret that you typed is kept",
		`"replace" value="1" checked`, `"trust_email" value="1" checked`,
	} {
		wantText(t, page, text)
	}
	wantNoText(t, page, string(second.ClientSecret))
	wantNoText(t, finder.Get(d.page), mistyped.Issuer)

	second.ClientSecret = ""
	wantNoText(t, wantText(t, d.save(second, "replace", "1"), "are saved"), "not saved yet")
	wantText(t, d.try(kim), "passed")
	wantText(t, d.do("add-domain", "domain", "acme,test"), `name="domain" value="acme,test"`)

	d.save(mistyped)
	wantNoText(t, d.do("forget"), mistyped.Issuer)
}

func TestAKeptSecretGoesToNoOtherBrowsersIssuer(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	link := string(must(a.NewSetupLink(t.Context(), "acme", 0))(t))
	theirs := oidcAt(fakes()[1])
	a.open("acme", link).save(theirs).Want(t, 400, "")
	theirs.ClientSecret = ""
	wantText(t, a.open("acme", link).save(theirs, "replace", "1"), "Enter the client secret")
}

func TestARefusedFileIsTheOneThatIsSavedNext(t *testing.T) {
	a := newApp(t)
	a.create(withSAML("acme", samlFake().MetadataURL))
	d := a.admin("acme")
	other := strings.Replace(samlFake().Metadata(), `entityID="`, `entityID="urn:other:`, 1)
	// The form sends the saved URL along with the file.
	page := wantText(t, d.upload("new.xml", other, "metadata", samlFake().MetadataURL), "tick the box")
	wantText(t, wantText(t, page, "Your file new.xml is kept"), `"metadata-hint"></textarea>`)
	wantText(t, wantText(t, d.saveSAML("replace", "1"), "are saved"), "urn:other:")

	d.upload("page.html", "<html></html>").Want(t, 400, "")
	d.saveSAML("replace", "1").Want(t, 400, "")
	wantText(t, d.upload("empty.xml", ""), "The file empty.xml is empty")
}

func TestWhatIsKeptIsSealedAndSurvivesARotation(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		s := newSite(t, db)
		under := func(seeds ...string) *app { return s.start(func(s *settings) { s.bridge.Keys = rig.Keys(seeds...) }) }
		says := func(a *app, text string) bool { return strings.Contains(a.bridge.Check(t.Context()).String(), text) }
		old, both := under("old"), under("new", "old")
		old.create(withSAML("acme", samlFake().Metadata())) // which has no secret of its own
		old.admin("acme").save(oidcAt(fakes()[1]), "replace", "1")
		var stored []byte
		check(t, db.DB.QueryRow("SELECT sealed FROM ssobridge_connections_drafts").Scan(&stored))
		if bytes.Contains(stored, []byte(fakes()[1].URL)) {
			t.Errorf("%q is in the clear", stored)
		}

		early := under("new")
		if !says(both, "such as acme, are encrypted under a previous key") || !says(early, "no key opens what was entered") ||
			early.Reseal(t.Context()) == nil {
			t.Error("the draft's key is not reported")
		}
		early.signIn("acme", kim).in()
		d := early.admin("acme")
		wantText(t, d.Get(d.page), "Discard the draft")
		check(t, both.Reseal(t.Context()))
		if says(early, "no key opens") || says(early, "previous key") {
			t.Error("Check still complains")
		}
		wantText(t, wantText(t, d.try(kim), "passed"), fakes()[1].URL)

		check(t, early.Delete(t.Context(), "acme"))
		if db.DB.QueryRow("SELECT sealed FROM ssobridge_connections_drafts").Scan(&stored) == nil {
			t.Error("the draft outlives its connection")
		}
	})
}

func TestASecretThatNoKeyOpensIsAskedForAgain(t *testing.T) {
	s := newSite(t, testserver.NewDatabase(t, testserver.SQLite))
	s.start().create(customer("acme"))
	a := s.start(func(s *settings) { s.bridge.Keys = rig.Keys("other") })
	d, o := a.admin("acme"), oidcAt(fakes()[0])
	wantNoText(t, wantText(t, d.do("test"), "must be set again"), "APP_")
	wantText(t, d.save(connection.OIDC{Issuer: o.Issuer, ClientID: o.ClientID}), "Enter the client secret")
	d.save(o)
	d.try(kim)
	d.do("enable")
	a.signIn("acme", kim).in()
}

func TestTheSameProviderInAnotherFormIsNotAnother(t *testing.T) {
	a := newApp(t)
	file, at := samlFake().Metadata(), samlFake().MetadataURL
	a.create(withSAML("file", file), withSAML("url", at), withSAML("host", file), customer("slash"))
	in := func(id string) person {
		return a.signIn(id, bridgetest.Account{ID: "kim", Email: "kim@" + id + ".test"})
	}
	for id, metadata := range map[string]string{"file": at, "url": file} {
		d, user := a.admin(id), in(id)
		wantText(t, d.saveSAML("metadata", metadata), "are saved")
		d.try(bridgetest.Account{ID: "kim", Email: "kim@" + id + ".test"})
		d.do("enable").Want(t, 200, "")
		user.in()
		if must(a.Get(t.Context(), id))(t).SAML.Metadata != metadata {
			t.Errorf("%s has not switched", id)
		}
		wantText(t, d.saveSAML("subject", "uid"), "another provider")
	}
	user := in("host")
	a.update("host", func(c *connection.Connection) { c.SAML.Metadata = at })
	user.in()

	o := oidcAt(fakes()[0])
	page := a.admin("slash").save(connection.OIDC{Issuer: o.Issuer + "/", ClientID: o.ClientID})
	wantNoText(t, wantText(t, page, "are saved"), `id="draft"`)
	in("slash").in()
}

func TestALinkBelongsToTheBrowserThatChangedWhatIsOn(t *testing.T) {
	for name, use := range map[string]func(admin){
		"enable": func(d admin) { d.try(kim); d.do("enable") },
		"save":   func(d admin) { d.save(oidcAt(fakes()[0]), "groups", "teams") },
		"domain": func(d admin) { d.do("add-domain", "domain", "more.test") },
		"token":  func(d admin) { d.do("make-token") },
	} {
		t.Run(name, func(t *testing.T) {
			a, acme := newApp(t), customer("acme")
			acme.Enabled = name != "enable"
			a.create(acme)
			link := string(must(a.NewSetupLink(t.Context(), "acme", 0))(t))
			d, early := a.open("acme", link), a.open("acme", link)
			if early.do("vendor", "vendor", "okta-oidc"); !acme.Enabled { // colleagues can share the work until it is on
				early.save(acme.OIDC, "groups", "teams")
			}
			use(d)

			wantText(t, a.visitor().Get(link).Want(t, 403, "forbidden"), "used in another browser")
			early.save(oidcAt(fakes()[1]), "replace", "1").Want(t, 403, "forbidden")
			wantText(t, d.Get(link).Want(t, 200, ""), "opens only in this browser")
			a.admin("acme")
		})
	}
}

func TestALinksBrowserIsKnownAfterItWasClosed(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	link := string(must(a.NewSetupLink(t.Context(), "acme", 0))(t))
	d, reopened := admin{a.visitor(), a, "/auth/setup?connection=acme"}, a.visitor()
	for _, line := range d.Get(link).Header.Values("Set-Cookie") {
		if pair, _, _ := strings.Cut(line, ";"); strings.Contains(line, "Max-Age=604") {
			reopened = reopened.With("Cookie", pair)
		}
	}
	d.do("make-token")
	reopened.Get(link).Want(t, 200, "")
}

func TestEveryErrorPageSaysWhatHappenedAndLeadsBack(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"), withSAML("globex", samlFake().Metadata()))
	link := string(must(a.NewSetupLink(t.Context(), "acme", time.Hour))(t))
	for _, target := range []string{"/auth/setup", "/auth/setup?connection=acme", link[:len(link)-5]} {
		page := wantText(t, a.visitor().Get(target).Want(t, 403, "forbidden"), "opened without its set-up link")
		wantNoText(t, wantText(t, page, `id="back" href="/"`), "expired")
	}
	for _, id := range []string{"acme", "globex"} {
		d := a.admin(id)
		back := `id="back" href="` + d.page + `"`
		wantText(t, d.do("nothing"), back)
		wantText(t, d.do("save", "issuer", strings.Repeat("x", 2<<20)), back)
		away := d.Form(d.page, "action", "test")
		comeBack(d.Visitor, away, kim)
		wantText(t, wantText(t, comeBack(d.Visitor, away, kim), "has already ended"), back)
	}
	wantText(t, a.visitor().Get(link), "has expired or was replaced")
}

func TestThePageShowsWhatIsStoredAndWhatHasArrived(t *testing.T) {
	a, acme := newApp(t), withSAML("acme", samlFake().MetadataURL)
	acme.Roles = map[string]string{"Staff": "member"}
	a.create(acme, customer("globex"))
	for id, groups := range map[string][]string{"acme": {"Staff", "<b>Chess</b>"}, "globex": {"Secret project"}} {
		directory := bridgetest.SCIM{URL: a.scim.URL(), Token: must(a.NewSCIMToken(t.Context(), id))(t)}
		for _, name := range groups {
			must(directory.CreateGroup(t.Context(), name))(t)
		}
	}
	refused := a.signIn("acme", bridgetest.Account{ID: "lou", Email: "lou@elsewhere.test"}).answer
	d := a.admin("acme")
	page := d.Get(d.page)
	for _, text := range []string{
		"entity ID</th><td>" + samlFake().URL, "Valid from ", "SHA-256 ", "Staff</th><td><div>Gives the role member", "<b>Chess</b>",
		"lou@elsewhere.test", "not at a verified domain", "Reference " + refused.Header.Get("X-Request-Id"),
	} {
		wantText(t, page, text)
	}
	wantNoText(t, page, "<b>")
	wantNoText(t, page, "Secret project")
	wantText(t, d.do("vendor", "vendor", "entra-saml"), "map objectId to externalId")

	a.clock.Advance(time.Until(time.Now().AddDate(10, 0, -10)))
	d = a.admin("acme")
	wantText(t, d.Get(d.page), "Expires soon")
}

func TestATestLoginSaysWhenNoPermanentIDCame(t *testing.T) {
	a := newApp(t)
	a.create(withSAML("acme", samlFake().Metadata()))
	d := a.admin("acme")
	for _, id := range []string{strings.ToUpper(kim.Email), "kim"} {
		wantText(t, wantText(t, d.try(bridgetest.Account{ID: id, Email: kim.Email}), "passed"), "No permanent ID came")
	}
	wantNoText(t, d.try(bridgetest.Account{ID: "u-17", Email: kim.Email}), "No permanent ID")
	pia := bridgetest.Account{ID: "pia@acme.test", Email: "pia@acme.test", Claims: map[string]any{"subject-id": "u-17"}}
	wantNoText(t, d.try(pia), "No permanent ID")
}

func TestOneValueIsSplitOnlyByTheSetting(t *testing.T) {
	const dn = "CN=Audit,OU=Groups,DC=acme"
	a, acme := newApp(t), withSAML("acme", samlFake().Metadata())
	acme.Roles = map[string]string{"Admins": "admin", "Staff": "member", "Billing": "billing", dn: "auditor"}
	a.create(acme)
	d, account := a.admin("acme"), bridgetest.Account{ID: "u-17", Email: kim.Email, Groups: []string{dn, "CN=Staff,DC=acme"}}
	a.wantRoles(a.signIn("acme", account).in(), "auditor")
	page := d.try(account)
	wantNoText(t, page, "Split at commas")
	wantNoText(t, page, "as one value")

	account.Groups, account.Roles = []string{"Admins, Staff", dn}, []string{"Billing,Other"}
	a.wantRoles(a.signIn("acme", account).in(), "auditor")
	wantText(t, d.Get(d.page), `"Admins, Staff" as one value, so it gives no role. Have it send each group as a value of its own, or tick`)
	wantText(t, d.try(account), "Your provider sent Admins, Staff as one value")
	wantText(t, d.do("split-groups"), `name="split_groups" value="1" checked`)
	a.wantRoles(a.signIn("acme", account).in(), "auditor")
	wantNoText(t, wantText(t, d.try(account), "<div>admin</div>"), "Split at commas")
	d.do("enable")
	a.wantRoles(a.signIn("acme", account).in(), "admin", "auditor", "billing", "member")
}

func TestThePageHasTheSettingsOfLogouts(t *testing.T) {
	a := newApp(t)
	a.create(connection.Connection{ID: "acme"})
	d := a.admin("acme")
	wantText(t, d.do("vendor", "vendor", "oidc"), a.url+"/auth/acme/backchannel-logout")
	wantText(t, d.do("vendor", "vendor", "saml"), a.url+"/auth/acme/slo")
	without := strings.ReplaceAll(samlFake().Metadata(), "SingleLogoutService", "OtherService")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, without) }))
	defer server.Close()
	for _, metadata := range []string{without, server.URL} {
		wantText(t, d.saveSAML("metadata", metadata, "send_logout", "1"), "the sending of logouts is set, and the IdP lists no")
	}
	page := d.saveSAML("metadata", samlFake().Metadata(), "send_logout", "1")
	wantNoText(t, wantText(t, wantText(t, page, `name="send_logout" value="1" checked`), "BEGIN CERTIFICATE"), "PRIVATE KEY")
	if got := must(a.Get(t.Context(), "acme"))(t).SAML; !got.SendLogout || !got.OwnKey {
		t.Errorf("stored %+v", got)
	}
}

func TestThePageShowsADomainThatIsMissingOrLost(t *testing.T) {
	w := watch(newSite(t, testserver.NewDatabase(t, testserver.SQLite)))
	a := w.start(w.attach)
	value := w.provedAcme(a)
	// A link lasts an hour, and days go by.
	page := func() visitor.Reply { d := a.admin("acme"); return d.Get(d.page) }
	wantText(t, wantText(t, page(), "Keep its TXT record"), value)
	w.unpublish()
	a.pass(1)
	wantText(t, wantText(t, page(), "Put it back: after a week"), value)
	a.pass(7)
	wantText(t, page(), "No new person at this domain can sign in")

	d := a.admin("acme")
	wantText(t, d.do("verify", "domain", "acme.test"), "There is no TXT record")
	a.wantDomains("acme.test", "acme.test")
	a.dns.publish(acmeRecord, value)
	wantNoText(t, wantText(t, d.do("verify", "domain", "acme.test"), "The domain is verified"), "missing")
	a.wantDomains("", "")
	w.want("domain_lost acme.test", "domain_verified acme.test")
}
