package scim

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sync/semaphore"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/internal/turn"
	"github.com/ssobridge/ssobridge/principal"
)

// Config configures a [Server]. The zero value suits most apps.
type Config struct {
	// Path is where the server is, under the bridge's BaseURL. Default: "/scim/v2".
	Path string
}

// Editor is what the bridge's resolver must also be: it has the Edit, Find, Relink and
// Unlink methods of a resolver.Linker. A type that embeds a Linker is one.
type Editor = tenancy.Users

// Server answers the customers' directories. It keeps what they send in the
// connections' database, and is safe for concurrent use.
type Server struct {
	conns  tenancy.Service
	logins *login.Service
	site   *web.Site
	db     *sqldb.DB
	// table is the main one, and begins the names of the others.
	table string
	// url is public, and path is as the app's router sees it.
	url, path string
	turns     turn.Queue
	// arriving and decoded bound the memory of large bodies.
	arriving, decoded *semaphore.Weighted
}

var validPath = regexp.MustCompile(`^(/[\w-][\w.-]*)+$`)

// New returns the server for conns, which bridge.New has been given. It makes
// no database call.
func New(conns *connection.Registry, cfg Config) (*Server, error) {
	problems := setting.Problems{Package: "scim"}
	path := cmp.Or(cfg.Path, "/scim/v2")
	if !validPath.MatchString(path) {
		problems.Addf("Path", "must be a plain path with no last slash, such as /scim/v2")
	}
	if conns == nil || conns.Tenancy(tenancy.Key{}).Logins() == nil {
		problems.Addf("conns", "must first be given to bridge.New, as Config.Connections")
		return nil, problems.Err()
	}
	s := &Server{
		conns: conns.Tenancy(tenancy.Key{}), arriving: semaphore.NewWeighted(arrivingBytes), decoded: semaphore.NewWeighted(decodedBytes),
	}
	s.logins = s.conns.Logins()
	s.site = s.logins.Site
	if _, edits := s.logins.Resolver.(Editor); !edits {
		problems.Addf("the bridge's Resolver", "must have the Edit, Find, Relink and Unlink methods of a resolver.Linker")
	}
	if !s.logins.CanEndUsers() {
		problems.Addf("the bridge's HostSession", "needs EndUser, or a user whom a directory deactivates would stay signed in")
	}
	s.db, s.table = s.conns.Database()
	s.table += "_scim"
	if err := problems.Err(); err != nil {
		return nil, err
	}
	s.url = strings.TrimSuffix(s.site.BaseURL.String(), "/") + path
	s.path = s.site.Paths.Mounted(strings.TrimSuffix(s.site.BaseURL.Path, "/") + path)
	if problems.Join(s.conns.Join(directory{s})); problems.Err() != nil {
		return nil, problems.Err()
	}
	return s, nil
}

// URL is the base URL that a customer enters in their directory.
func (s *Server) URL() string { return s.url }

// Mount adds the server's routes to a router. With any other kind of router,
// send the server all that is under its path, with the path left whole.
func (s *Server) Mount(router bridge.Router) {
	// Without a method, a pattern would clash with the host's "GET /".
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		for _, pattern := range []string{"/{type}", "/{type}/", "/{type}/{id}", "/{type}/{id}/"} {
			router.Handle(method+" "+s.path+pattern, s)
		}
	}
}

// call is one request from a directory.
type call struct {
	*Server
	w     http.ResponseWriter
	r     *http.Request
	conn  tenancy.Connection
	query url.Values
	// kind and id are from the path. A search of every kind has none.
	kind       *resource.Type
	id         string
	selections map[*resource.Type]resource.Selection
	// named are the members that it adds or removes, if they are few and that is all that it does to anyone.
	named []string
	// endTurn ends its turn among the connection's calls.
	endTurn func()
	// held gives back the memory that its body was allowed.
	held []func()
	// begun is set once some of the reply has been sent.
	begun bool
	entry logEntry
}

// ServeHTTP answers a directory.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/scim+json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	ctx, c := r.Context(), &call{Server: s, w: w, r: r}
	if err := c.authenticate(ctx); err != nil {
		c.fail(ctx, err)
		return
	}
	err := c.takeTurn(ctx)
	defer func() {
		c.endTurn()
		c.freeBody()
	}()
	if err != nil {
		c.fail(ctx, err)
		return
	}
	if err := c.serve(ctx); err != nil {
		c.fail(ctx, err)
	}
	c.writeLog(ctx)
	if err := s.finishOverdue(ctx, c.conn); err != nil && ctx.Err() == nil {
		s.site.Logger.ErrorContext(ctx, "scim: an earlier change is still unfinished", "connection", c.conn.ID, "error", err)
	}
}

func (c *call) authenticate(ctx context.Context) (err error) {
	err = principal.ErrTokenInvalid
	if words := strings.Fields(c.r.Header.Get("Authorization")); len(words) == 2 && strings.EqualFold(words[0], "Bearer") {
		if c.conn, err = c.conns.ByToken(ctx, words[1]); errors.Is(err, principal.ErrTokenInvalid) {
			c.conns.NoteBadToken(c.w, c.r, words[1])
		}
	}
	if errors.Is(err, principal.ErrTokenInvalid) {
		c.w.Header().Set("WWW-Authenticate", `Bearer realm="scim"`)
		return resource.Errorf(http.StatusUnauthorized, "", "Send a current SCIM token, as Authorization: Bearer.")
	}
	return err
}

// errOff answers a change that takes no access away, while a connection is off.
var errOff = resource.Errorf(http.StatusForbidden, "", "This connection is turned off.")

var errNoRoute = resource.Errorf(http.StatusNotFound, "", "There is nothing here.")

// methods are the handlers of one path.
type methods map[string]func(context.Context) error

func (c *call) serve(ctx context.Context) (err error) {
	// A filter that cannot be read must not pass for none, which matches everyone.
	if c.query, err = url.ParseQuery(c.r.URL.RawQuery); err != nil {
		return resource.Errorf(http.StatusBadRequest, "invalidSyntax", "The query is not URL-encoded.")
	}
	allowed, err := c.route()
	if err != nil {
		return err
	}
	if handle := allowed[c.r.Method]; handle != nil {
		return handle(ctx)
	}
	c.w.Header().Set("Allow", strings.Join(slices.Sorted(maps.Keys(allowed)), ", "))
	return resource.Errorf(http.StatusMethodNotAllowed, "", "This path does not take that method.")
}

func (c *call) route() (_ methods, err error) {
	rest, ours := strings.CutPrefix(c.r.URL.Path, c.path+"/")
	endpoint, id, _ := strings.Cut(strings.TrimSuffix(rest, "/"), "/")
	c.id = id
	switch endpoint = strings.ToLower(endpoint); {
	case !ours:
		return nil, errNoRoute
	case endpoint == "bulk", endpoint == "me":
		return nil, resource.Errorf(http.StatusNotImplemented, "", "This server has no /Bulk or /Me.")
	case endpoint == ".search" && id == "":
		return methods{http.MethodPost: c.search}, nil
	case endpoint == "serviceproviderconfig" && id == "":
		return methods{http.MethodGet: func(context.Context) error { return c.reply(http.StatusOK, c.serviceProviderConfig()) }}, nil
	case endpoint == "resourcetypes":
		return methods{http.MethodGet: func(context.Context) error { return c.describe(c.resourceTypes()) }}, nil
	case endpoint == "schemas":
		return methods{http.MethodGet: func(context.Context) error { return c.describe(c.schemas()) }}, nil
	case endpoint == "users":
		c.kind = resource.User
	case endpoint == "groups":
		c.kind = resource.Group
	default:
		return nil, errNoRoute
	}
	err = c.selectAttributes()
	switch id {
	case ".search":
		return methods{http.MethodPost: c.search}, err
	case "":
		return methods{http.MethodGet: c.list, http.MethodPost: c.create}, err
	}
	return methods{http.MethodGet: c.get, http.MethodPut: c.update, http.MethodPatch: c.update, http.MethodDelete: c.delete}, err
}
