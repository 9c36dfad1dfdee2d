package account_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

const turns = 8

// pair is two instances behind one address, with the providers "work" and "home".
type pair struct {
	t          *testing.T
	url        string
	clock      rig.Clock
	work, home *bridgetest.OIDC
}

func newPair(t *testing.T, db *testserver.Database) *pair {
	p := &pair{t: t}
	key := map[string]string{"sqlite": "INTEGER PRIMARY KEY", "postgres": "SERIAL PRIMARY KEY", "mysql": "INT AUTO_INCREMENT PRIMARY KEY"}[db.Dialect]
	if _, err := db.DB.Exec("CREATE TABLE users (id " + key + ", email VARCHAR(100), name VARCHAR(100))"); err != nil {
		t.Fatal(err)
	}
	instances := map[string]*http.ServeMux{"0": http.NewServeMux(), "1": http.NewServeMux()}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { instances[r.Header.Get("X-Instance")].ServeHTTP(w, r) }))
	p.url = front.URL
	p.work, p.home = bridgetest.NewOIDC(bridgetest.OIDCConfig{Now: p.clock.Now}), bridgetest.NewOIDC(bridgetest.OIDCConfig{Now: p.clock.Now})
	for _, mux := range instances {
		pool := db.Open(t)
		users, err1 := sqldir.New(pool, sqldir.Config{Table: "users"})
		store, err2 := sqlstore.New(pool, sqlstore.Config{})
		if err := errors.Join(err1, err2); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { store.Close() })
		b, err := bridge.New(bridge.Config{
			BaseURL: p.url, Keys: rig.Keys("one"), Store: store, Resolver: resolver.NewLinker(users, resolver.Policy{}),
			Providers: []bridge.Provider{p.provider("work", p.work), p.provider("home", p.home)},
			Account:   true, Sessions: session.Policy{Revalidate: 15 * time.Minute},
			Limits: bridge.Limits{PerMinute: -1}, Now: p.clock.Now, Logger: slog.New(slog.DiscardHandler),
		})
		if err = errors.Join(err, users.Migrate(t.Context()), store.Migrate(t.Context())); err != nil {
			t.Fatal(err)
		}
		b.Mount(mux)
	}
	t.Cleanup(func() { front.Close(); p.work.Close(); p.home.Close() })
	return p
}

func (p *pair) provider(name string, fake *bridgetest.OIDC) bridge.Provider {
	cfg := fake.Config()
	cfg.Name, cfg.Now = name, p.clock.Now
	provider, err := oidc.New(cfg)
	if err != nil {
		p.t.Fatal(err)
	}
	return provider
}

func at(v *visitor.Visitor, instance int) *visitor.Visitor {
	return v.With("X-Instance", fmt.Sprint(instance%2))
}

func (p *pair) signUp(id string) *visitor.Visitor {
	p.work.SetAccount(bridgetest.Account{ID: id, Email: id + "@work.test"})
	v := at(visitor.New(p.t, p.url), 0)
	v.Get(v.Get(v.Get("/auth/work/redirect?login_hint="+id).Next()).Next()).Want(p.t, 302, "")
	return v
}

// connecting returns the callback that connects an identity at home.
func (p *pair) connecting(v *visitor.Visitor, id string) string {
	p.home.SetAccount(bridgetest.Account{ID: id, Email: id + "@home.test"})
	return v.Get(v.Form("/auth/home/connect").Want(p.t, 303, "").Next() + "&login_hint=" + id).Next()
}

func wantOneOf(t *testing.T, refusal string, request func(i int) visitor.Reply) {
	t.Helper()
	codes := make([]string, 2)
	rig.Together(2, func(i int) { codes[i] = request(i).Code() })
	if slices.Sort(codes); !slices.Equal(codes, []string{"", refusal}) {
		t.Errorf("got %q, want one success and one %s", codes, refusal)
	}
}

func TestTwoInstances(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		p := newPair(t, db)
		links := func(fake *bridgetest.OIDC, subject string) (n int) {
			t.Helper()
			query := fmt.Sprintf("SELECT count(*) FROM users_sso_links WHERE source = '%s' AND subject = '%s'", fake.URL, subject)
			if err := db.DB.QueryRow(query).Scan(&n); err != nil {
				t.Fatal(err)
			}
			return n
		}
		for round := range turns {
			id := fmt.Sprint("shared", round)
			users := []*visitor.Visitor{p.signUp(id + "a"), p.signUp(id + "b")}
			callbacks := []string{p.connecting(users[0], id), p.connecting(users[1], id)}
			wantOneOf(t, "identity_conflict", func(i int) visitor.Reply { return at(users[i], i).Get(callbacks[i]) })
			if n := links(p.home, id); n != 1 {
				t.Errorf("racing connects left %d links", n)
			}

			id = fmt.Sprint("leaver", round)
			v := p.signUp(id)
			v.Get(p.connecting(v, id)).Want(t, 302, "")
			wantOneOf(t, "last_way_in", func(i int) visitor.Reply {
				return at(v, i).JSON("/auth/" + []string{"work", "home"}[i] + "/disconnect")
			})
			if n := links(p.home, id) + links(p.work, id); n != 1 {
				t.Errorf("racing disconnects left %d links", n)
			}
		}

		v := p.signUp("stayer")
		p.clock.Advance(16 * time.Minute)
		rig.Together(30, func(i int) {
			if email := at(v, i).Get("/auth/me").Field("user.email"); email != "stayer@work.test" {
				t.Errorf("signed in as %q", email)
			}
		})
		if n := p.work.Refreshes(); n != 1 {
			t.Errorf("a due revalidation made %d calls", n)
		}
	})
}
