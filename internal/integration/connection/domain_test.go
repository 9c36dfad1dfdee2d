package connection_test

import (
	"context"
	"encoding/json"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// watcher is the DNS of some instances, and hears their connections' events.
type watcher struct {
	*site
	*zone
	lookups atomic.Int64
	down    atomic.Bool
	// hold, unless nil, keeps each lookup waiting until it is closed.
	hold   atomic.Pointer[chan struct{}]
	events chan string
}

func watch(s *site) *watcher { return &watcher{site: s, zone: s.dns, events: make(chan string, 100)} }

func (w *watcher) attach(set *settings) {
	set.DNS = w
	set.bridge.OnEvent = func(_ context.Context, e bridge.Event) {
		if kind, ok := strings.CutPrefix(string(e.Type), "auth.connection."); ok {
			if e.Principal.Tenant.ID != "tenant-"+e.Provider {
				w.t.Errorf("%s of %q has the tenant %q", kind, e.Provider, e.Principal.Tenant.ID)
			}
			w.events <- strings.TrimSpace(kind + " " + e.Detail)
		}
	}
}

func (w *watcher) LookupTXT(ctx context.Context, name string) ([]string, error) {
	w.lookups.Add(1)
	if hold := w.hold.Load(); hold != nil {
		select {
		case <-*hold:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if w.down.Load() {
		return nil, &net.DNSError{Name: name, Err: "server misbehaving", IsTemporary: true}
	}
	return w.zone.LookupTXT(ctx, name)
}

// want checks the events since it was last called.
func (w *watcher) want(want ...string) {
	w.t.Helper()
	var got []string
	for len(w.events) > 0 {
		got = append(got, <-w.events)
	}
	if !slices.Equal(got, want) {
		w.t.Fatalf("the events are %q, want %q", got, want)
	}
}

// pass lets some days go by, with a check on each.
func (a *app) pass(days int) {
	a.t.Helper()
	for range days {
		a.clock.Advance(day)
		check(a.t, a.Sync(a.t.Context()))
	}
}

func (a *app) wantDomains(missing, lost string) {
	a.t.Helper()
	if c := must(a.Get(a.t.Context(), "acme"))(a.t); strings.Join(c.MissingDomains, " ") != missing || strings.Join(c.LostDomains, " ") != lost {
		a.t.Fatalf("%q are missing and %q lost, want %q and %q", c.MissingDomains, c.LostDomains, missing, lost)
	}
}

const acmeRecord = "_ssobridge.acme.test"

// provedAcme creates acme, whose admin verifies acme.test. The host vouches for vouched.test. It returns the record's value.
func (w *watcher) provedAcme(a *app) string {
	acme := a.lastingCustomer("acme")
	acme.Domains, acme.PendingDomains, acme.Required = []string{"vouched.test"}, acme.Domains, true
	a.create(acme)
	d := a.admin("acme")
	page := d.Get(d.page)
	d.publish(page)
	d.do("verify", "domain", "acme.test")
	w.want("domain_verified vouched.test", "enabled", "domain_verified acme.test")
	w.lookups.Store(0)
	return find(a.t, page, `txt-value">([^<]+)`)
}

func (w *watcher) unpublish() { w.txt.Delete(acmeRecord + ".") }

// storeAsVersion1 gives acme some domains as version 1 stored them, and migrates from that version.
func (a *app) storeAsVersion1(domains ...string) {
	t, rebind := a.t, sqldb.Dialect(a.db.Dialect).Rebind
	var data []byte
	var fields map[string]any
	check(t, a.db.DB.QueryRow("SELECT data FROM ssobridge_connections").Scan(&data))
	check(t, json.Unmarshal(data, &fields))
	delete(fields, "proofs_kept")
	fields["domains"] = domains
	must(a.db.DB.Exec(rebind("UPDATE ssobridge_connections SET data = ?"), string(must(json.Marshal(fields))(t))))(t)
	for _, statement := range []string{
		"DROP TABLE ssobridge_connections_checks", "DROP TABLE ssobridge_connections_log",
		"DELETE FROM ssobridge_versions WHERE component = 'connection:ssobridge_connections' AND version > 1",
	} {
		must(a.db.DB.Exec(statement))(t)
	}
	check(t, a.Migrate(t.Context()))
}

func TestAfterAWeekWithoutItsRecordADomainGetsNoOneNew(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		w, ctx := watch(s), t.Context()
		a := s.startStill(w.attach)
		value := w.provedAcme(a)
		directory := a.directoryOf("acme")
		kimsRow := a.signIn("acme", account("kim@acme.test")).in()
		lee := must(directory.CreateUser(ctx, account("lee@acme.test")))(t)
		a.register(principal.User{Email: "local@acme.test"})
		a.pass(2)
		if check(t, a.Sync(ctx)); w.lookups.Load() != 2 {
			t.Fatalf("%d lookups in two days, want one a day, and none of the host's domain", w.lookups.Load())
		}
		w.want()

		w.unpublish()
		a.pass(1)
		w.want("domain_lost acme.test")
		a.pass(6)
		a.wantDomains("acme.test", "")
		a.signIn("acme", account("just.in.time@acme.test")).in()
		a.pass(1)
		a.update("acme", func(c *connection.Connection) { c.Label, c.MissingDomains, c.LostDomains = "Acme", nil, nil })
		a.wantDomains("acme.test", "acme.test")
		w.want()

		rows := len(s.rows())
		for _, email := range []string{"new@acme.test", "local@acme.test"} {
			refused := a.signIn("acme", account(email))
			refused.refused(principal.ErrForbidden)
			wantText(t, refused.Browser().Get(refused.answer.Location()), "publish the TXT record again")
			a.wantEntry(email, principal.ErrForbidden, acmeRecord)
			if _, err := directory.CreateUser(ctx, account(email)); err == nil || !strings.Contains(err.Error(), "TXT record") {
				t.Fatalf("creating %s: %v", email, err)
			}
		}
		if err := directory.UpdateUser(ctx, lee, bridgetest.Account{ID: "id-of-lee", Email: "boss@acme.test"}); err == nil || len(s.rows()) != rows {
			t.Fatalf("a rename got %v, and there are %d rows where there were %d", err, len(s.rows()), rows)
		}
		a.withPassword("local@acme.test", secretWord).refused(principal.ErrSSORequired)
		a.signIn("acme", account("new@vouched.test")).in()
		check(t, directory.UpdateUser(ctx, lee, bridgetest.Account{ID: "id-of-lee", Email: "lee@acme.test", Name: "Lee Oak"}))
		kim := a.signIn("acme", account("kim@acme.test"))
		if kim.in() != kimsRow {
			t.Fatal("a linked user got another row")
		}
		check(t, directory.SetActive(ctx, must(directory.CreateUser(ctx, account("kim@acme.test")))(t), false))
		kim.out()

		w.publish(acmeRecord, "ssobridge-verification=of-a-new-owner")
		a.pass(1)
		a.wantDomains("acme.test", "acme.test")
		w.publish(acmeRecord, value)
		a.pass(1)
		a.wantDomains("", "")
		w.want("domain_verified acme.test")
		a.signIn("acme", account("new@acme.test")).in()
	})
}

func TestAnInternationalDomainMatchesHoweverItIsWritten(t *testing.T) {
	spellings := []string{"bücher.test", "xn--bcher-kva.test", "BÜCHER.test", "bu\u0308cher.test"}
	eachSite(t, func(t *testing.T, s *site) {
		a, acme, ctx := s.startStill(), customer("acme"), t.Context()
		acme.Domains, acme.Required = []string{"Bücher.test", "acme.test"}, true
		a.create(acme)
		directory := a.directoryOf("acme")
		for i, first := range spellings {
			a.visitor().JSON("/auth/sso", "email", "kim@"+first).Want(t, 200, "")
			a.withPassword("kim@"+first, secretWord).refused(principal.ErrSSORequired)
			second := spellings[(i+1)%len(spellings)]
			name := func(who string) string { return who + string(rune('a'+i)) + "@" }
			byDirectory := func(email string) bridgetest.Account { return bridgetest.Account{ID: "other-" + email, Email: email} }

			rows := len(s.rows())
			early := a.signIn("acme", account(name("early")+first))
			early.in()
			check(t, directory.SetActive(ctx, must(directory.CreateUser(ctx, byDirectory(name("early")+second)))(t), false))
			early.out()

			id := must(directory.CreateUser(ctx, byDirectory(name("late")+first)))(t)
			late := a.signIn("acme", account(name("late")+second))
			late.in()
			check(t, directory.SetActive(ctx, id, false))
			if late.out(); len(s.rows()) != rows+2 {
				t.Fatalf("two people have %d rows, by %s and %s", len(s.rows())-rows, first, second)
			}
		}
		if row := a.register(principal.User{Email: "local@bücher.test"}); a.signIn("acme", account("local@xn--bcher-kva.test")).in() != row {
			t.Error("a row in the other spelling was not adopted")
		}
		for _, other := range []string{"bucher.test", "büchér.test", "ａcme.test", "acme。test"} {
			a.visitor().JSON("/auth/sso", "email", "kim@"+other).Want(t, 404, "sso_not_configured")
			a.signIn("acme", account("kim@"+other)).refused(principal.ErrForbidden)
		}
	})
}

func TestOnlyAnUnbrokenWeekOfMissesCounts(t *testing.T) {
	w := watch(newSite(t, testserver.NewDatabase(t, testserver.SQLite)))
	a := w.startStill(w.attach)
	value := w.provedAcme(a)
	w.unpublish()
	w.down.Store(true)
	a.pass(9)
	a.wantDomains("", "")
	w.want()

	w.down.Store(false)
	w.clock.Advance(time.Hour)
	check(t, a.Sync(t.Context()))
	w.want("domain_lost acme.test")
	a.pass(5)
	w.publish(acmeRecord, value)
	a.pass(1)
	w.unpublish()
	a.pass(5)
	w.want("domain_verified acme.test", "domain_lost acme.test")
	w.down.Store(true)
	a.pass(5)
	a.wantDomains("acme.test", "")

	// The host can vouch for it instead.
	w.down.Store(false)
	a.update("acme", func(c *connection.Connection) { c.Domains = nil })
	a.update("acme", func(c *connection.Connection) { c.Domains = []string{"acme.test"} })
	a.pass(9)
	a.wantDomains("", "")
}

func TestADomainOfVersion1IsMissedOnlyOnceItHasBeenSeen(t *testing.T) {
	eachSite(t, func(_ *testing.T, s *site) {
		w := watch(s)
		a := s.startStill(w.attach)
		a.create(customer("acme"))
		w.want("domain_verified acme.test", "enabled")
		a.storeAsVersion1("acme.test")
		w.publish(acmeRecord, "something-else")
		a.pass(9)
		a.wantDomains("", "")
		w.publish(acmeRecord, "ssobridge-verification=the-old-token")
		a.pass(2)
		w.want()
		w.publish(acmeRecord, "ssobridge-verification=of-a-new-owner")
		a.pass(8)
		a.wantDomains("acme.test", "acme.test")
		w.want("domain_lost acme.test")
	})
}

func TestSeveralInstancesMakeOneCheck(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		w := watch(s)
		instances := []*app{s.startStill(w.attach), s.startStill(w.attach), s.startStill(w.attach)}
		w.provedAcme(instances[0])
		w.unpublish()
		s.clock.Advance(day)
		var all sync.WaitGroup
		for _, a := range instances {
			all.Go(func() {
				if err := a.Sync(t.Context()); err != nil {
					t.Error(err)
				}
			})
		}
		all.Wait()
		if w.want("domain_lost acme.test"); w.lookups.Load() != 1 {
			t.Fatalf("%d lookups", w.lookups.Load())
		}
	})
}

func TestALoginStartsTheCheckAndDoesNotWaitForIt(t *testing.T) {
	w := watch(newSite(t, testserver.NewDatabase(t, testserver.SQLite)))
	a := w.start(w.attach, func(set *settings) { set.Timeout = time.Hour })
	defer a.Close()
	w.provedAcme(a)
	a.signIn("acme", account("kim@acme.test")).in()
	w.unpublish()
	hold := make(chan struct{})
	w.hold.Store(&hold)
	w.clock.Advance(day)
	a.signIn("acme", account("kim@acme.test")).in()
	close(hold)
	select {
	case event := <-w.events:
		if event != "domain_lost acme.test" {
			t.Fatal(event)
		}
	case <-time.After(time.Minute):
		t.Fatal("no check was made")
	}
}

func TestPublicMailDomainsAreRefused(t *testing.T) {
	a := newSite(t, testserver.NewDatabase(t, testserver.SQLite)).startStill()
	for _, domain := range []string{"gmail.com", " @GMail.com.", "ｇmail.com", "outlook.de", "yahoo.co.uk", "qq.com", "proton.me"} {
		for _, c := range []connection.Connection{{ID: "acme", Domains: []string{domain}}, {ID: "acme", PendingDomains: []string{domain}}} {
			err := a.Create(t.Context(), c)
			if wantCode(t, err, principal.ErrInvalidRequest); !strings.Contains(err.Error(), "Anyone can get an address") {
				t.Errorf("%s: %v", domain, err)
			}
		}
	}
	acme := customer("acme")
	acme.Domains = []string{"outlook.acme.test", "notgmail.com", "yahoo.test"}
	a.create(acme)
	wantText(t, a.admin("acme").do("add-domain", "domain", "gmail.com"), "Anyone can get an address at gmail.com")

	a.storeAsVersion1("gmail.com")
	a.update("acme", func(c *connection.Connection) { c.Label = "Acme" })
	a.signIn("acme", account("kim@gmail.com")).in()
}

func TestTheHostHearsOnceOfEachCertificateThatHasNoSuccessor(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		w := watch(s)
		a, other := s.startStill(w.attach), s.startStill(w.attach)
		fake := bridgetest.NewSAML(bridgetest.SAMLConfig{Now: s.clock.Now})
		defer fake.Close()
		// The fake's certificates last ten years.
		newExpiry := func() time.Time { return s.clock.Now().AddDate(10, 0, 0) }
		goTo := func(when time.Time) { s.clock.Advance(when.Sub(s.clock.Now())) }
		wantWarning := func(expiry time.Time) {
			t.Helper()
			goTo(expiry.Add(-33*day + time.Hour))
			a.pass(2)
			w.want()
			a.pass(1)
			other.pass(2)
			if len(w.events) != 1 {
				t.Fatalf("%d events", len(w.events))
			}
			said := must(time.Parse(time.RFC3339, strings.TrimPrefix(<-w.events, "certificate_expiring ")))(t)
			if said.Sub(expiry).Abs() > time.Hour {
				t.Fatalf("the event says %s, want %s", said, expiry)
			}
		}
		a.create(connection.Connection{ID: "acme", Tenant: "tenant-acme", Enabled: true, SAML: connection.SAML{Metadata: fake.MetadataURL}})
		w.want("enabled")
		wantWarning(newExpiry())

		// The second certificate gets a successor in time, and the third does not.
		fake.RotateKey()
		goTo(newExpiry().Add(-40 * day))
		fake.RotateKey()
		third := newExpiry()
		goTo(s.clock.Now().Add(20 * day))
		a.pass(1)
		w.want()
		wantWarning(third)
	})
}

func TestTheEventsOfAConnectionsChanges(t *testing.T) {
	w := watch(newSite(t, testserver.NewDatabase(t, testserver.SQLite)))
	a, acme := w.startStill(w.attach), customer("acme")
	acme.Enabled = false
	a.create(acme)
	w.want("domain_verified acme.test")
	for _, step := range []struct {
		edit func(*connection.Connection)
		want []string
	}{
		{func(c *connection.Connection) { c.Enabled = true }, []string{"enabled"}},
		{func(c *connection.Connection) { c.Label, c.PendingDomains = "Acme", []string{"later.test"} }, nil},
		{func(c *connection.Connection) { c.Domains = append(c.Domains, "later.test") }, []string{"domain_verified later.test"}},
		{func(c *connection.Connection) { c.OIDC = oidcAt(fakes()[1]) }, []string{"provider_changed"}},
		{func(c *connection.Connection) { c.Enabled = false }, []string{"disabled"}},
		{func(c *connection.Connection) { c.Enabled = true }, []string{"enabled"}},
	} {
		a.update("acme", step.edit)
		w.want(step.want...)
	}
	check(t, a.Delete(t.Context(), "acme"))
	w.want("disabled")
}
