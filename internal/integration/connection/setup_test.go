package connection_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"mime/multipart"
	"net"
	"net/http"
	"net/http/httptest"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

// admin has opened a connection's set-up link.
type admin struct {
	*visitor.Visitor
	a    *app
	page string
}

func (a *app) admin(id string) admin {
	a.t.Helper()
	return a.open(id, string(must(a.NewSetupLink(a.t.Context(), id, time.Hour))(a.t)))
}

func (a *app) open(id, link string) admin {
	a.t.Helper()
	v := a.visitor()
	v.Get(link).Want(a.t, 200, "")
	return admin{v, a, "/auth/setup?connection=" + id}
}

func (d admin) do(action string, pairs ...string) visitor.Reply {
	return d.Follow(d.Form(d.page, append(pairs, "action", action)...))
}

func (d admin) save(o connection.OIDC, more ...string) visitor.Reply {
	return d.do("save", append(more, "issuer", o.Issuer, "client_id", o.ClientID, "client_secret", string(o.ClientSecret))...)
}

func (d admin) try(account bridgetest.Account) visitor.Reply {
	return d.Follow(comeBack(d.Visitor, d.Form(d.page, "action", "test"), account))
}

// publish puts the first TXT record on a page in DNS.
func (d admin) publish(page visitor.Reply) {
	d.a.dns.publish(find(d.a.t, page, `txt-name">([^<]+)`), find(d.a.t, page, `txt-value">([^<]+)`))
}

func TestALinkIsForOneConnectionAndEnds(t *testing.T) {
	a, ctx := newApp(t), t.Context()
	a.create(customer("acme"), customer("globex"))
	link := string(must(a.NewSetupLink(ctx, "globex", 0))(t))
	if page := a.visitor().Get(link).Want(t, 200, ""); strings.Contains(page.Body, link[len(link)-43:]) || strings.Contains(page.Body, string(oidcAt(fakes()[0]).ClientSecret)) {
		t.Error("the page repeats a secret")
	}
	a.admin("acme")
	for _, target := range []string{strings.Replace(link, "globex", "acme", 1), "/auth/setup", "/auth/setup?connection=acme", "/auth/setup?token=setup_%00." + link[len(link)-43:]} {
		a.admin("globex").Get(target).Want(t, 403, "forbidden")
	}
	a.admin("globex").Form("/auth/setup?connection=acme", "action", "make-token").Want(t, 403, "forbidden")
	if r := a.admin("acme").With("Sec-Fetch-Site", "cross-site").Form("/auth/setup?connection=acme", "action", "make-token"); r.Status != 403 {
		t.Errorf("another site's form got %d", r.Status)
	}

	for name, end := range map[string]func(){
		"expired":  func() { a.clock.Advance(time.Hour) },
		"revoked":  func() { check(t, a.RevokeSetupLink(ctx, "acme")) },
		"replaced": func() { a.admin("acme") },
		"disabled": func() { a.update("acme", func(c *connection.Connection) { c.Enabled = false }) },
	} {
		d := a.admin("acme")
		end()
		t.Log(name)
		d.Get(d.page).Want(t, 403, "forbidden")
		d.do("enable").Want(t, 403, "forbidden")
	}
}

func TestNoFieldSetsWhatIsTheHosts(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"), connection.Connection{ID: "globex", Tenant: "tenant-globex"})
	d := a.admin("globex")
	extra := []string{"id", "acme", "connection", "acme", "tenant", "tenant-acme", "domains", "acme.test", "required", "true", "enabled", "true", "roles", `{"x":"admin"}`, "source", "connection:acme"}
	wantText(t, d.save(oidcAt(fakes()[0]), extra...), "are saved")
	d.do("add-domain", append(extra, "domain", "acme.test")...)
	d.do("remove-domain", "domain", "acme.test")
	wantText(t, d.do("enable"), "pass a test login first").Want(t, 400, "")
	d.do("nothing").Want(t, 400, "invalid_request")
	d.do("save", "issuer", strings.Repeat("x", 2<<20)).Want(t, 413, "request_too_large")

	want := []connection.Connection{customer("acme"), {ID: "globex", Tenant: "tenant-globex", OIDC: oidcAt(fakes()[0])}}
	want[0].OIDC.ClientSecret, want[1].OIDC.ClientSecret = "", ""
	if got := must(a.List(t.Context(), connection.ListOptions{}))(t); !reflect.DeepEqual(got, want) {
		t.Errorf("stored %+v", got)
	}
	page := wantText(t, d.try(bridgetest.Account{ID: "lou", Email: kim.Email, Name: "<script>x</script>"}), "not at a verified domain")
	if strings.Contains(page.Body, "<script>") {
		t.Error("a claim became markup")
	}
}

func TestOnlyItsOwnTXTRecordVerifiesADomain(t *testing.T) {
	a := newApp(t)
	a.create(connection.Connection{ID: "acme"}, connection.Connection{ID: "squatter"})
	owner, squatter := a.admin("acme"), a.admin("squatter")
	owner.do("vendor", "vendor", "oidc")
	squatter.do("vendor", "vendor", "oidc")
	squatter.do("add-domain", "domain", "acme.test")
	wantText(t, owner.do("add-domain", "domain", "https://acme.test/"), "is not a domain")
	wantText(t, owner.do("verify", "domain", "acme.test"), "Add the domain first")
	page := owner.do("add-domain", "domain", " @ACME.test. ")
	wantText(t, owner.do("verify", "domain", "acme.test"), "no TXT record with this value at _ssobridge.acme.test")

	owner.publish(page)
	wantText(t, squatter.do("verify", "domain", "acme.test"), "no TXT record")
	wantText(t, owner.do("verify", "domain", "acme.test"), "The domain is verified")
	squatter.publish(squatter.Get(squatter.page))
	wantText(t, squatter.do("verify", "domain", "acme.test"), "another connection holds acme.test")
	owner.do("remove-domain", "domain", "acme.test")
	if got := must(a.Get(t.Context(), "acme"))(t); len(got.Domains) != 1 || got.PendingDomains != nil {
		t.Errorf("stored %+v", got)
	}

	// The record that was left in DNS does not win back a domain that the host took away.
	owner.publish(page)
	a.update("acme", func(c *connection.Connection) { c.Domains = nil })
	owner.do("add-domain", "domain", "acme.test")
	wantText(t, owner.do("verify", "domain", "acme.test"), "no TXT record")

	owner.do("add-domain", "domain", "broken.test")
	if r := wantText(t, owner.do("verify", "domain", "broken.test"), "DNS did not answer"); strings.Contains(r.Body, "resolver.internal") {
		t.Error("the page names the resolver")
	}
}

func TestOnlyATestedProviderIsTurnedOn(t *testing.T) {
	a := newApp(t)
	a.create(connection.Connection{ID: "acme", Domains: []string{"acme.test"}, Roles: map[string]string{"Staff": "member"}})
	d, first, second := a.admin("acme"), oidcAt(fakes()[0]), oidcAt(fakes()[1])
	d.do("vendor", "vendor", "okta-oidc")
	wantText(t, d.With("Accept-Language", "zh-CN").Get(d.page), "为 acme 设置单点登录")
	wantText(t, d.do("test"), "Save your provider's details first")
	wantText(t, d.save(connection.OIDC{Issuer: first.Issuer + "/wrong", ClientID: "c", ClientSecret: "s"}), "No usable provider answers")
	d.save(first)
	wantText(t, d.try(bridgetest.Account{ID: "kim", Email: kim.Email, Groups: []string{"Staff"}}), "<div>member</div>")
	person{d.Visitor, visitor.Reply{}, t}.out()
	if len(a.rows()) > 0 {
		t.Errorf("the test made %+v", a.rows())
	}
	d.save(second)
	d.do("enable").Want(t, 400, "")

	// A test that began before a change says nothing of it.
	away := d.Form(d.page, "action", "test")
	d.save(second, "groups", "teams")
	wantText(t, comeBack(d.Visitor, away, kim), "changed during the test")
	d.do("enable").Want(t, 400, "")
	wantText(t, d.try(kim), "passed")
	wantText(t, d.do("enable"), "Single sign-on is on")

	user := a.signIn("acme", kim)
	second.ClientSecret, first.ClientSecret = "", ""
	wantText(t, d.save(second), "are saved")
	wantText(t, d.save(first, "replace", "1"), "Enter the client secret")
	wantText(t, d.save(oidcAt(fakes()[0])), "tick the box")
	id := user.in()
	wantText(t, d.save(oidcAt(fakes()[0]), "replace", "1"), "Switching over signs everyone out")
	d.try(kim)
	user.in()
	d.do("enable")
	user.out()
	if a.signIn("acme", bridgetest.Account{ID: "kim-2", Email: kim.Email}).in() != id {
		t.Error("the user did not find their row again")
	}
}

func TestMetadataMayBeAFileInUTF16(t *testing.T) {
	a := newApp(t)
	a.create(connection.Connection{ID: "acme", Domains: []string{"acme.test"}})
	d := a.admin("acme")
	d.do("vendor", "vendor", "google-saml")
	wantText(t, d.do("save", "protocol", "saml"), "Paste the metadata")
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	check(t, errors.Join(form.WriteField("action", "save"), form.WriteField("protocol", "saml")))
	check(t, binary.Write(must(form.CreateFormFile("metadata_file", "idp.xml"))(t), binary.LittleEndian, utf16.Encode([]rune("\ufeff"+samlFake().Metadata()))))
	check(t, form.Close())
	wantText(t, d.Follow(d.Send("POST", d.page, form.FormDataContentType(), body.String())), "are saved")
	wantText(t, d.try(kim), "passed")
}

func TestASCIMTokenIsShownOnce(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	d := a.admin("acme")
	page := d.do("make-token")
	directory := a.visitor().Bearer(find(t, page, `scim-token">([^<]+)`))
	wantText(t, d.do("make-token"), "already made") // a reload
	if again := d.Get(d.page); strings.Contains(again.Body, "scim_acme") {
		t.Error("the token is shown again")
	}
	wantText(t, d.do("make-token", "seen", find(t, page, `name="seen" value="([^"]+)`)), "Two tokens can be live")
	directory.Get("/scim/v2/Users").Want(t, 200, "")
	d.do("revoke-token", "handle", find(t, page, `name="handle" value="([^"]+)`))
	directory.Get("/scim/v2/Users").Want(t, 401, "")
	_, err := a.NewSetupLink(t.Context(), "acme", 3600)
	wantCode(t, err, principal.ErrInvalidRequest)
}

func TestAnAddressThatTheProviderCallsUnverifiedAdoptsNoOne(t *testing.T) {
	for protocol, adjust := range map[string]func(*connection.Connection){
		"oidc": func(*connection.Connection) {},
		"saml": func(c *connection.Connection) {
			c.OIDC, c.SAML = connection.OIDC{}, connection.SAML{Metadata: samlFake().Metadata()}
		},
	} {
		t.Run(protocol, func(t *testing.T) {
			a, acme := newApp(t), customer("acme")
			adjust(&acme)
			a.create(acme)
			as := func(id string, claims map[string]any) bridgetest.Account {
				return bridgetest.Account{ID: id, Email: kim.Email, Claims: claims}
			}
			owner := a.signIn("oidc", kim).in()
			a.signIn("acme", as("lou", map[string]any{"email_verified": "false"})).refused(principal.ErrEmailUnverified)
			a.signIn("acme", as("lou", map[string]any{"email_verified": nil, "xms_edov": false})).refused(principal.ErrEmailUnverified)

			d, unverified := a.admin("acme"), as("kim", map[string]any{"email_verified": false})
			page := wantText(t, d.try(unverified), "says that this address is not verified")
			wantText(t, page.Want(t, 200, ""), "email_verified")
			wantText(t, d.With("Accept-Language", "zh-CN").Get(d.page), "该邮箱地址未经验证")
			wantText(t, d.save(acme.OIDC, "protocol", protocol, "trust_email", "1"), `name="trust_email" value="1" checked`)
			wantText(t, d.try(unverified), "passed")
			d.do("enable")
			if a.signIn("acme", unverified).in() != owner {
				t.Error("the owner got another row")
			}

			// Without the statement a link still holds, and no claim is still verified.
			a.update("acme", func(c *connection.Connection) { c.OIDC.TrustEmail, c.SAML.TrustEmail = false, false })
			a.signIn("acme", unverified).in()
			a.signIn("acme", bridgetest.Account{ID: "new", Email: "new@acme.test", Claims: map[string]any{"email_verified": nil}}).in()
		})
	}
}

func TestAnAdminReadsOfNoSettingThatIsTheHosts(t *testing.T) {
	a := newApp(t)
	a.create(connection.Connection{ID: "acme", Domains: []string{"acme.test"}})
	d, good := a.admin("acme"), oidcAt(fakes()[0])
	d.do("vendor", "vendor", "oidc")
	shown := func(page visitor.Reply, want string) {
		t.Helper()
		detail := find(t, page, `<small lang="en">([^<]+)`)
		hosts := regexp.MustCompile(`OIDC_|SAML_|Insecure|IDP[A-Z]|Attributes\.|Issuer|Scopes|oidc:|saml:|->`)
		if !strings.Contains(detail, want) || hosts.MatchString(detail) {
			t.Errorf("the detail is %q; want %q, and nothing of the host's", detail, want)
		}
	}
	at := func(issuer string) connection.OIDC {
		return connection.OIDC{Issuer: issuer, ClientID: "c", ClientSecret: "s"}
	}
	shown(d.save(at(good.Issuer+"/wrong")), "404")
	shown(d.save(at(good.Issuer+"?a=b")), "the issuer must not have a query")
	shown(d.save(good, "scopes", `a"b`), "the list of scopes has")
	resets := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_ = conn.(*net.TCPConn).SetLinger(0)
			conn.Close()
		}
	}))
	defer resets.Close()
	shown(d.save(at(resets.URL)), "reset")
	d.save(good)
	shown(d.try(bridgetest.Account{ID: "kim", Email: kim.Email, Claims: map[string]any{"nonce": nil}}), "has no nonce")

	d.do("vendor", "vendor", "saml")
	insecure := strings.Replace(samlFake().Metadata(), samlFake().URL+"/sso", "http://idp.test/sso", 1)
	shown(d.do("save", "protocol", "saml", "metadata", insecure), "the metadata has a sign-in URL that must use https")
}

func TestAnAdminChoosesHowTheSecretIsSent(t *testing.T) {
	a := newApp(t)
	a.create(connection.Connection{ID: "acme"})
	d := a.admin("acme")
	d.do("vendor", "vendor", "oidc")
	wantText(t, d.save(oidcAt(fakes()[0]), "client_auth", "by-pigeon"), "the way to send the client secret")
	if page := d.save(oidcAt(fakes()[0]), "client_auth", "client_secret_post"); !strings.Contains(page.Body, `"client_secret_post" selected`) {
		t.Errorf("the choice is not shown:\n%s", page.Body)
	}
	if got := must(a.Get(t.Context(), "acme"))(t).OIDC.ClientAuth; got != oidc.AuthPost {
		t.Errorf("stored %q", got)
	}
}
