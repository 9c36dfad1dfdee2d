package workload

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"

	"github.com/go-sql-driver/mysql"
	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/redisstore"
)

// Morning is an app with default settings. With a database, that holds its users,
// sessions, one customer and its directory. With Redis, that holds its sessions.
type Morning struct {
	mux       *http.ServeMux
	idp       *bridgetest.OIDC
	conns     *connection.Registry
	directory bridgetest.SCIM
	uncounted *sql.DB
	trips     atomic.Int64
	people    int
	group     string
	last      bridge.Login
}

// NewMorning starts one.
func NewMorning(rig *Rig, kind testserver.Kind) (*Morning, error) {
	m := &Morning{mux: http.NewServeMux(), idp: bridgetest.NewOIDC(bridgetest.OIDCConfig{})}
	rig.onClose(m.idp.Close)
	server, err := rig.server(kind)
	if err != nil {
		return nil, err
	}
	cfg := bridge.Config{
		BaseURL: "http://localhost", Keys: session.Keys{[]byte("the key of the measured app, 0123456789")}, Logger: slog.New(slog.DiscardHandler),
		OnLogin: func(_ *http.Request, login bridge.Login) error { m.last = login; return nil },
	}
	if kind == testserver.Redis {
		return m, m.startOnRedis(rig, server, cfg)
	}
	return m, m.startOnDatabase(rig, server, cfg)
}

func (m *Morning) startOnRedis(rig *Rig, server *testserver.Server, cfg bridge.Config) error {
	client := redis.NewClient(&redis.Options{Addr: server.Addrs()[0], Dialer: m.dial})
	rig.onClose(func() { _ = client.Close() })
	store, err := redisstore.New(client, redisstore.Config{})
	if err != nil {
		return err
	}
	provider, err := oidc.New(m.idp.Config())
	if err != nil {
		return err
	}
	cfg.Store, cfg.Providers, cfg.Resolver = store, []bridge.Provider{provider}, resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})
	b, err := bridge.New(cfg)
	if err == nil {
		b.Mount(m.mux)
	}
	return err
}

func (m *Morning) startOnDatabase(rig *Rig, server *testserver.Server, cfg bridge.Config) error {
	db, err := m.openDatabase(rig, server)
	if err != nil {
		return err
	}
	users, err := sqldir.New(db, sqldir.Config{RoleSeparator: ","})
	if err != nil {
		return err
	}
	if cfg.Store, err = rig.sqlStore(db); err != nil {
		return err
	}
	if m.conns, err = connection.New(db, connection.Config{AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}}); err != nil {
		return err
	}
	_ = m.conns.Close() // work in the background would be counted too
	cfg.Resolver, cfg.Connections = resolver.NewLinker(users, resolver.Policy{}), m.conns
	b, err := bridge.New(cfg)
	if err != nil {
		return err
	}
	directory, err := scim.New(m.conns, scim.Config{})
	if err != nil {
		return err
	}
	b.Mount(m.mux)
	directory.Mount(m.mux)
	ctx, client := context.Background(), m.idp.Config()
	if err := errors.Join(users.Migrate(ctx), m.conns.Migrate(ctx), directory.Migrate(ctx), m.conns.Create(ctx, connection.Connection{
		ID: "acme", Domains: []string{strings.TrimPrefix(emailEnd, "@")}, Roles: map[string]string{"Staff": "member"}, Enabled: true,
		OIDC: connection.OIDC{Issuer: client.Issuer, ClientID: client.ClientID, ClientSecret: principal.Secret(client.ClientSecret)},
	})); err != nil {
		return err
	}
	indexes, err := users.Indexes(ctx)
	if err != nil {
		return err
	}
	m.directory = bridgetest.SCIM{URL: directory.URL(), HTTPClient: &http.Client{Transport: m}}
	m.directory.Token, err = m.conns.NewSCIMToken(ctx, "acme")
	return errors.Join(err, execAll(m.uncounted, indexes...))
}

func (m *Morning) openDatabase(rig *Rig, server *testserver.Server) (db *sql.DB, err error) {
	created, err := server.CreateDatabase()
	if err != nil {
		return nil, err
	}
	m.uncounted = created.DB
	rig.onClose(func() { _ = created.DB.Close() })
	id := "BIGSERIAL"
	if server.Kind == testserver.Postgres {
		db, err = rig.openPostgres(created.DSN, m.dial)
	} else {
		id = "BIGINT AUTO_INCREMENT"
		db, err = rig.openMySQL(created.DSN, m.dial)
	}
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1) // so that each statement is prepared before it is counted
	return db, execAll(m.uncounted, "CREATE TABLE users (id "+id+" PRIMARY KEY, email VARCHAR(255) UNIQUE, name VARCHAR(255), role VARCHAR(255))")
}

func (r *Rig) openMySQL(dsn string, dial dialer) (*sql.DB, error) {
	cfg, err := mysql.ParseDSN(dsn)
	if err != nil {
		return nil, err
	}
	cfg.DialFunc = dial
	connector, err := mysql.NewConnector(cfg)
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector)
	r.onClose(func() { _ = db.Close() })
	return db, nil
}

func (m *Morning) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return &tripConn{Conn: conn, trips: &m.trips}, nil
}

// tripConn counts each time that it waits for an answer to what it has sent.
type tripConn struct {
	net.Conn
	trips *atomic.Int64
	sent  atomic.Bool
}

func (c *tripConn) Write(p []byte) (int, error) {
	c.sent.Store(true)
	return c.Conn.Write(p)
}

func (c *tripConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 && c.sent.Swap(false) {
		c.trips.Add(1)
	}
	return n, err
}

// RoundTrip leaves out the network between the directory and the app.
func (m *Morning) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	m.mux.ServeHTTP(w, r)
	return w.Result(), nil
}

// Login is a person's redirect and callback, in a new browser at the one address that all have.
func (m *Morning) Login(provider string, n int) error {
	p := person(n)
	m.idp.SetAccount(bridgetest.Account{ID: subject(n), Email: p.Email, Name: p.Name, Groups: []string{"Staff"}})
	away := httptest.NewRecorder()
	m.mux.ServeHTTP(away, httptest.NewRequest(http.MethodGet, "http://localhost/auth/"+provider+"/redirect?login_hint="+p.Email, nil))
	back, err := follow(m.idp, away, nil)
	if err == nil {
		_, err = follow(m.mux, back, away.Result().Cookies())
	}
	if err == nil && m.last.User.Email != p.Email {
		err = fmt.Errorf("%s signed in as %q", p.Email, m.last.User.Email)
	}
	return err
}

func (m *Morning) createUsers(n int) (ids []string, err error) {
	for ; n > 0 && err == nil; n-- {
		m.people++
		p, id := person(m.people), ""
		id, err = m.directory.CreateUser(context.Background(), bridgetest.Account{ID: subject(m.people), Email: p.Email, Name: p.Name})
		ids = append(ids, id)
	}
	return ids, err
}
