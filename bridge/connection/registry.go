package connection

import (
	"cmp"
	"context"
	"crypto/x509"
	"database/sql"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/session"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/publicnet"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/internal/upstream"
)

// Registry is the connections of one bridge. It is safe for concurrent use. It has
// a goroutine only while work is unfinished, which [Registry.Close] stops. Give it to bridge.New before changing any.
type Registry struct {
	store     *sqlStore
	transport *publicnet.Transport
	dns       DNS
	timeout   time.Duration
	exempt    func(ctx context.Context, email string) (bool, error)
	providers *cache.Map[built]
	building  sync.Mutex
	onMember  func(ctx context.Context, m Member) error
	worker    *worker
	checker   *worker
	logCounts logCounts

	attached  atomic.Pointer[attachment]
	directory atomic.Pointer[tenancy.Directory]
}

// attachment is the bridge that a registry serves.
type attachment struct {
	*web.Site
	flow    *redirect.Flow
	secrets *secrets
	pages   *pages.Renderer
	// users is nil if the resolver can only resolve.
	users tenancy.Users
}

// maxTableBytes leaves room for the names made from the table's.
const maxTableBytes = 40

// New returns a registry on db, or every mistake in cfg. It makes no database call.
func New(db *sql.DB, cfg Config) (*Registry, error) {
	problems := setting.Problems{Package: "connection"}
	g := &Registry{
		dns:       cmp.Or[DNS](cfg.DNS, net.DefaultResolver),
		timeout:   problems.Duration("Timeout", cfg.Timeout, upstream.DefaultTimeout),
		exempt:    cfg.Exempt,
		onMember:  cfg.OnMember,
		providers: cache.NewMap[built](cmp.Or(cfg.CachedProviders, 20_000), nil),
	}
	g.worker, g.checker = newWorker(g.workInBackground), newWorker(g.checkInBackground)
	g.store = &sqlStore{db: sqldb.New(&problems, db, cfg.Dialect), table: cmp.Or(cfg.Table, "ssobridge_connections"), timeout: g.timeout}
	if _, bare := sqldb.SplitTable(g.store.table); !sqldb.ValidTable(g.store.table) || len(bare) > maxTableBytes {
		problems.Addf("Table", "must be 1 to %d letters, digits or _, and not start with a digit (schema.table is allowed)", maxTableBytes)
	}
	setting.NotNegative(&problems, "CachedProviders", cfg.CachedProviders)
	g.transport = publicnet.NewTransport(&problems, cfg.AllowNetworks, cfg.RootCAs, g.dns, g.timeout)
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return g, nil
}

// Attach is called by bridge.New, once. It is not for hosts.
func (g *Registry) Attach(flow *redirect.Flow, keys session.Keys) error {
	site := flow.Logins.Site
	if !flow.Logins.CanEndUsers() && flow.Logins.Hooks.HostSession.EndConnection == nil {
		return errors.New("connection: HostSession needs EndUser, or the users of a connection that is turned off would stay signed in")
	}
	secrets, err := newSecrets(keys)
	if err != nil {
		return err
	}
	own, err := fs.Sub(webFiles, "web")
	if err != nil {
		return err
	}
	renderer, err := site.Pages.With(own)
	if err != nil {
		return err
	}
	users, _ := flow.Logins.Resolver.(tenancy.Users)
	if !g.attached.CompareAndSwap(nil, &attachment{Site: site, flow: flow, secrets: secrets, pages: renderer, users: users}) {
		return errors.New("connection: a registry serves one bridge; make another with New")
	}
	flow.Logins.Providers.Connections, flow.Tester = bridgeView{g}, bridgeView{g}
	site.Handle(http.MethodGet, site.Paths.Prefix+setupPath, web.SameOrigin, g.serveSetup)
	site.Handle(http.MethodPost, site.Paths.Prefix+setupPath, web.SameOrigin, g.serveAction)
	return nil
}

// nameTaken reports whether a connection with the ID would be hidden by a
// provider, or by a route such as /auth/idp/callback.
func (b *attachment) nameTaken(id string) bool {
	own := b.Paths.Mounted(web.WithProvider(b.Paths.ConnectionCallback, id))
	return b.flow.Logins.Providers.Has(id) || slices.ContainsFunc(b.Routes, func(r web.Route) bool { return r.Path == own })
}

// directoryOrNil returns the SCIM server, if this process has one.
func (g *Registry) directoryOrNil() tenancy.Directory {
	if directory := g.directory.Load(); directory != nil {
		return *directory
	}
	return nil
}

func (g *Registry) bridge() (*attachment, error) {
	if b := g.attached.Load(); b != nil {
		return b, nil
	}
	return nil, errors.New("connection: the registry must first be given to bridge.New, as Config.Connections")
}

// Get returns a connection, without its client secret.
func (g *Registry) Get(ctx context.Context, id string) (Connection, error) {
	r, err := g.live(ctx, id, true)
	if err != nil {
		return Connection{}, err
	}
	return r.public(), nil
}

// live returns a record that is not deleted. id may be anything.
func (g *Registry) live(ctx context.Context, id string, whole bool) (*record, error) {
	if !setting.ValidName(id) {
		return nil, errNotFound
	}
	r, err := g.store.get(ctx, id, whole)
	if err == nil && r.Deleted {
		return nil, errNotFound
	}
	return r, err
}

// ListOptions narrow [Registry.List] and [Registry.Members].
type ListOptions struct {
	// Tenant keeps one tenant's connections. Default: all.
	Tenant string
	// After is the last ID of the page before.
	After string
	// Limit is the most to return, up to 1,000. Default: 100.
	Limit int
}

func (o *ListOptions) prepare() error {
	if o.Limit < 0 || o.Limit > 1000 || !plain(o.Tenant, maxNameBytes) || !plain(o.After, maxNameBytes) {
		return invalid("A list takes a limit of up to 1,000, and a tenant and an ID in plain text.")
	}
	o.Limit = cmp.Or(o.Limit, 100)
	return nil
}

// List returns a page of connections in the order of their IDs, as Get would.
func (g *Registry) List(ctx context.Context, opts ListOptions) ([]Connection, error) {
	if err := opts.prepare(); err != nil {
		return nil, err
	}
	records, err := g.store.list(ctx, listing{ListOptions: opts})
	if err != nil {
		return nil, err
	}
	page := make([]Connection, len(records))
	for i, r := range records {
		page[i] = r.public()
	}
	return page, nil
}

// Config configures a [Registry]. The zero value suits most apps.
type Config struct {
	// Dialect is "postgres", "mysql" (also for MariaDB) or "sqlite".
	// Default: detected.
	Dialect string
	// Table holds the connections, and may be schema.table. The names of the other
	// tables begin with it. Default: "ssobridge_connections".
	Table string

	// OnMember is called whenever a login, a directory or a change of the map has
	// changed one of a connection's users, and for each new one. Use it to keep a table of
	// memberships. It is called again until it succeeds, also after a restart, and may
	// be given the same news twice. While it fails, that user's logins do too.
	// Default: none.
	OnMember func(ctx context.Context, m Member) error

	// Exempt lets an address in by other ways although its connection is
	// Required, as for an emergency account. It is given the folded address before
	// any password is checked, so it may be one that no user has. Default: none is.
	Exempt func(ctx context.Context, email string) (bool, error)

	// AllowNetworks are ranges at which a customer's provider may be, beside the
	// public internet. With loopback among them, a provider there may use plain
	// HTTP. Every customer can make the server call them. Default: none.
	AllowNetworks []netip.Prefix
	// DNS finds TXT records, and the addresses of providers. Default: net.DefaultResolver.
	DNS DNS
	// RootCAs are trusted for providers' HTTPS. Default: the system's.
	RootCAs *x509.CertPool
	// Timeout bounds each call to a provider, to DNS or to the database.
	// Default: 10 seconds.
	Timeout time.Duration
	// CachedProviders is the most providers that are kept built, with their
	// metadata and keys. Some are built again before it is reached, so allow twice
	// as many as are in use. It is rounded down to a multiple of 8. Default: 20,000.
	CachedProviders int
}

// DNS is the part of a [net.Resolver] that a [Registry] uses.
type DNS interface {
	LookupTXT(ctx context.Context, name string) ([]string, error)
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}
