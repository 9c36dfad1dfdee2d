package simulation

import (
	"context"
	"crypto/pbkdf2"
	"crypto/sha256"
	"database/sql"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
)

const (
	appHost = "localhost"
	// acme is the one connection. It is at tenantA.
	acme    = "acme"
	tenantA = "a"
	tenantB = "b"
)

// world is the host's app, which lasts from one history to the next, and the model of the history that runs.
type world struct {
	t         *testing.T
	storage   storage
	customer  *customerProvider
	instances [2]*instance
	// hostSession is zero unless the app keeps its own sessions.
	hostSession bridge.HostSession
	// db is for the simulation's own statements.
	db *sql.DB
	// restore puts every table back as it is before a history.
	restore   []string
	scimToken string
	groupIDs  map[string]string

	*model
	// staff is the model of a history about a directory's people. told is what OnMember last heard, by user ID.
	staff *staff
	told  map[string]connection.Member
	// zero is when the history began.
	zero    time.Time
	done    []*op
	toRun   chan *op
	running atomic.Pointer[op]
}

type instance struct {
	http.Handler
	pool     *sql.DB
	bridge   *bridge.SessionBridge
	conns    *connection.Registry
	migrates []any
	started  time.Time
	// warm is set once it has read all that it keeps in memory.
	crashed, warm bool
}

func require(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newWorld(t *testing.T, s storage, customer *customerProvider) *world {
	w := &world{t: t, storage: s, customer: customer, db: sql.OpenDB(s), groupIDs: map[string]string{}, toRun: make(chan *op, mostAtOnce)}
	s.onUsersWritten = func(*op) {}
	for _, statement := range s.createUsers {
		w.exec(statement)
	}
	// The cost of a wrong password is that of the hashes in the table, so there is a cheap one from the start.
	w.exec("INSERT INTO users (tenant_id, email, email_verified, password) VALUES ('a', 'root@own.test', TRUE, $1)", hash("root"))
	w.start(0)
	w.start(1)
	t.Cleanup(func() {
		for _, db := range []*sql.DB{w.db, w.instances[0].pool, w.instances[1].pool} {
			db.Close()
		}
	})
	first, ctx := w.instances[0], atTenant(tenantA)
	for _, part := range first.migrates {
		if part, ok := part.(interface{ Migrate(context.Context) error }); ok {
			require(t, part.Migrate(ctx))
		}
	}
	require(t, first.conns.Create(ctx, connection.Connection{
		ID: acme, Tenant: tenantA, Domains: []string{"acme.test"}, Enabled: true, Roles: roleMaps[0],
		OIDC: connection.OIDC{Issuer: customer.url, ClientID: clientID, ClientSecret: "secret"},
	}))
	token, err := first.conns.NewSCIMToken(ctx, acme)
	require(t, err)
	w.scimToken = string(token)
	for _, name := range groups {
		w.groupIDs[name] = w.ask(w.scimRequest(http.MethodPost, "/Groups", `{"displayName":%q}`, name)).ID
	}
	w.saveTables()
	s.onUsersWritten = w.readUsers
	for range cap(w.toRun) {
		go w.work()
	}
	t.Cleanup(func() { close(w.toRun) })
	return w
}

func (w *world) exec(query string, args ...any) {
	_, err := w.db.Exec(query, args...)
	require(w.t, err)
}

func (w *world) query(query string, scan func(*sql.Rows) error) {
	found, err := w.db.Query(query)
	require(w.t, err)
	defer found.Close()
	for found.Next() {
		require(w.t, scan(found))
	}
	require(w.t, found.Err())
}

func (w *world) saveTables() {
	var tables []string
	w.query(w.storage.listTables, func(found *sql.Rows) error {
		tables = append(tables, "")
		return found.Scan(&tables[len(tables)-1])
	})
	var refill []string
	for _, table := range tables {
		w.restore = slices.Insert(w.restore, 0, "DELETE FROM "+table) // a table comes after those that it refers to
		var count int
		if require(w.t, w.db.QueryRow("SELECT COUNT(*) FROM "+table).Scan(&count)); count > 0 {
			w.exec("CREATE TABLE saved_" + table + " AS SELECT * FROM " + table)
			refill = append(refill, "INSERT INTO "+table+" SELECT * FROM saved_"+table)
		}
	}
	w.restore = slices.Concat([]string{"BEGIN"}, w.restore, refill, []string{"COMMIT"})
}

// reset makes the world the same before each history. The instances stay, since making them is slow. What they keep
// in memory is either the same for every history, or has expired.
func (w *world) reset() {
	time.Sleep(time.Until(time.Now().Truncate(time.Minute).Add(3 * time.Minute)))
	w.customer.change(func() {
		w.customer.now, w.customer.disabled, w.customer.groups = time.Now(), map[string]bool{}, map[string][]string{}
	})
	w.model = newModel()
	for n, in := range w.instances {
		if time.Since(in.started) > 12*time.Hour { // or its connection's provider would expire in the middle of a history
			w.start(n)
		}
		if in := w.instances[n]; !in.warm {
			w.emptyStorage()
			login := post("/auth/login", "email", "root@own.test", "password", "root")
			for _, r := range []*http.Request{login, get("/auth/acme/redirect")} {
				reply := httptest.NewRecorder()
				if in.ServeHTTP(reply, r.WithContext(atTenant(tenantA))); reply.Code >= http.StatusBadRequest {
					w.t.Fatalf("%s: %d %s", r.URL, reply.Code, reply.Body)
				}
			}
			in.warm = true
		}
	}
	w.emptyStorage()
	w.model, w.zero, w.done, w.told = newModel(), time.Now(), nil, map[string]connection.Member{}
}

func (w *world) emptyStorage() {
	for _, statement := range w.restore {
		_, _, err := w.storage.execute(statement, nil, false)
		require(w.t, err)
	}
	require(w.t, w.storage.emptyStore())
}

func (w *world) restartCrashed() {
	for n, in := range w.instances {
		if in.crashed {
			w.start(n)
		}
	}
}

type tenantKey struct{}

func atTenant(tenant string) context.Context {
	return context.WithValue(context.Background(), tenantKey{}, tenant)
}

// start makes an instance. It has the library's defaults, but for the rate limits.
func (w *world) start(n int) {
	if old := w.instances[n]; old != nil {
		old.pool.Close()
	}
	t, pool, silent := w.t, sql.OpenDB(w.storage), slog.New(slog.DiscardHandler)
	users, err := sqldir.New(pool, sqldir.Config{
		RoleSeparator: ",", Columns: sqldir.Columns{Tenant: "tenant_id"},
		TenantOf: func(ctx context.Context, _ principal.Tenant) (string, error) {
			tenant, _ := ctx.Value(tenantKey{}).(string)
			return tenant, nil
		},
	})
	require(t, err)
	passwords, err := password.New(users, password.Config{Logger: silent})
	require(t, err)
	store, err := w.storage.newStore(pool)
	require(t, err)
	conns, err := connection.New(pool, connection.Config{
		AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, OnMember: w.onMember,
	})
	require(t, err)
	require(t, conns.Close()) // work in the background would run outside the schedule, and the directory's calls do the same work
	oauth, err := oauthserver.New(oauthserver.Config{Clients: []oauthserver.Client{{ID: cli, RedirectURIs: []string{cliRedirect}}}})
	require(t, err)
	b, err := bridge.New(bridge.Config{
		BaseURL: "http://" + appHost, Keys: session.Keys{[]byte("the key of the simulated app, 0123456789")}, Store: store,
		Providers: []bridge.Provider{ownProvider{}, samlProvider{}, portal{}, sealedProvider{}, passwords},
		Resolver:  resolver.NewLinker(users, resolver.Policy{Logger: silent}), Connections: conns, Account: true, OAuthServer: oauth,
		Limits: bridge.Limits{PerMinute: -1, PasswordFailures: -1}, Logger: silent, Now: time.Now, HostSession: w.hostSession,
		Sessions: session.Policy{MaxAnonymous: 2000}, // with more, an instance counts logins ahead, and carries that to the next history
		OnEvent: func(ctx context.Context, e bridge.Event) {
			if reply, ok := ctx.Value(replyKey{}).(*reply); ok && (e.Type == bridge.EventLogin || e.Type == bridge.EventLoginFailed) {
				reply.user, reply.cause = e.User, e.Err
			}
		},
	})
	require(t, err)
	directory, err := scim.New(conns, scim.Config{})
	require(t, err)

	mux := http.NewServeMux()
	b.Mount(mux)
	directory.Mount(mux)
	page := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		r.Context().Value(replyKey{}).(*reply).user, _ = b.User(r)
	})
	mux.Handle("GET /page", b.RequireScope()(page))
	mux.Handle("GET /api", b.RequireBearer(page))
	mux.Handle("GET /resource", oauth.Require("/")(page))
	w.instances[n] = &instance{
		Handler: mux, pool: pool, bridge: b, conns: conns, migrates: []any{users, store, conns, directory}, started: time.Now(),
	}
}

// onMember takes a turn, and meets faults, as the host's own write would.
func (w *world) onMember(ctx context.Context, m connection.Member) error {
	before, after := beginCall(ctx, fmt.Sprint("OnMember ", m))
	if before != nil {
		return before
	}
	w.told[m.UserID] = m
	return after
}

// hash returns Django's form, with one round.
func hash(password string) string {
	key, _ := pbkdf2.Key(sha256.New, password, []byte("saltsalt"), 1, sha256.Size) // these sizes are allowed
	return "pbkdf2_sha256$1$saltsalt$" + base64.StdEncoding.EncodeToString(key)
}

// readUsers shows the model the users table, after an op has written to it.
func (w *world) readUsers(by *op) {
	if by == nil {
		by = &op{plan: plan{kind: &kind{name: "a call between steps"}}}
	}
	table := map[string]row{}
	w.query(`SELECT CAST(id AS TEXT), tenant_id, email, email_verified, banned, COALESCE(password, ''), COALESCE(role, ''),
			COALESCE(source || ' ' || subject || ' ', '')
		FROM users LEFT JOIN users_sso_links ON CAST(user_id AS TEXT) = CAST(id AS TEXT) WHERE id > 1 ORDER BY id, source`,
		func(found *sql.Rows) error {
			var r row
			err := found.Scan(&r.id, &r.tenant, &r.email, &r.verified, &r.banned, &r.password, &r.roles, &r.links)
			r.links = table[r.id].links + r.links
			table[r.id] = r
			return err
		})
	w.observe(by, table)
}

// reply is an instance's answer to a request.
type reply struct {
	*httptest.ResponseRecorder `json:"-"`
	// user is whom the request was served as, or signed in. cause is why a login failed.
	user  principal.User
	cause error

	AccessToken      string `json:"access_token"`
	RefreshToken     string `json:"refresh_token"`
	AuthorizationURL string `json:"authorization_url"`
	Key              string
	// These are SCIM's.
	ID        string
	Active    bool
	Resources []reply
	Members   []member
}

type member struct{ Value string }

type replyKey struct{}

func get(target string) *http.Request { return newRequest(http.MethodGet, target, "") }

func post(target string, namesAndValues ...string) *http.Request {
	fields := map[string]string{}
	for pair := range slices.Chunk(namesAndValues, 2) {
		fields[pair[0]] = pair[1]
	}
	body, _ := json.Marshal(fields) // it cannot fail
	return newRequest(http.MethodPost, target, string(body))
}

func newRequest(method, target, body string) *http.Request {
	r, err := http.NewRequest(method, "http://"+appHost+target, strings.NewReader(body))
	if err != nil {
		panic(err)
	}
	r.RemoteAddr = "127.0.0.1:1"
	r.Header = http.Header{"Accept": {"application/json"}, "Content-Type": {"application/json"}}
	return r
}

func (w *world) scimRequest(method, path, format string, args ...any) *http.Request {
	r := newRequest(method, "/scim/v2"+path, fmt.Sprintf(format, args...))
	r.Header.Set("Authorization", "Bearer "+w.scimToken)
	return r
}

func (in *instance) serve(ctx context.Context, r *http.Request) *reply {
	got := &reply{ResponseRecorder: httptest.NewRecorder()}
	in.ServeHTTP(got.ResponseRecorder, r.WithContext(context.WithValue(ctx, replyKey{}, got)))
	if got.Code < http.StatusMultipleChoices && got.Body.Len() > 0 {
		_ = json.Unmarshal(got.Body.Bytes(), got) // a page has none of the fields
	}
	return got
}

// ask sends a request of the simulation's own, between steps.
func (w *world) ask(r *http.Request) *reply { return w.instances[0].serve(atTenant(tenantA), r) }

func (o *op) context() context.Context { return context.WithValue(atTenant(o.tenant), opKey{}, o) }

// send makes a request of the op's instance. Its status is the op's outcome.
func (o *op) send(r *http.Request) *reply {
	got := o.instances[o.instance].serve(o.context(), r)
	o.answered(got.Code)
	return got
}

// do is send for a method of the library.
func (o *op) do(method func(context.Context, *instance) error) {
	status := http.StatusOK
	if err := method(o.context(), o.instances[o.instance]); err != nil {
		status = principal.CodeOf(err).Status()
	}
	o.answered(status)
}

// answered takes a turn, in which the answer may be lost.
func (o *op) answered(status int) {
	before, after := beginCall(o.context(), fmt.Sprint("the answer ", status))
	switch {
	case before != nil || after != nil || status >= http.StatusInternalServerError:
		o.outcome = failed
	case status >= http.StatusBadRequest:
		o.outcome = refused
	default:
		o.outcome = ok
	}
}
