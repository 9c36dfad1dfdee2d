package sqldir

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/redact"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/links"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// Directory is a users table. It is safe for concurrent use, by any number of
// instances.
type Directory struct {
	db *sqldb.DB
	// cfg has the hooks and the timeout, and tables a private copy of the other settings.
	cfg    Config
	tables mapping.Config
	// known is the definition of the tables, once it has been read.
	known atomic.Pointer[view]
	// hasOnUnverified is set once a policy is known to say what to do with unverified rows.
	hasOnUnverified atomic.Bool
	// writers keeps this value's logins from each holding a connection while they wait for a lock.
	writers chan struct{}
}

// view is the users table and its links, as one login sees them.
type view struct {
	mapping.Scope
	linkTable *links.Table
	db        *sqldb.DB
	// mysqlLock begins the names of the table's locks.
	mysqlLock string
	// lookups is nil but in a search that is no part of a write.
	lookups *carry.Lookups
}

// New returns the directory for a table. It makes no database call.
func New(db *sql.DB, cfg Config) (*Directory, error) {
	problems := setting.Problems{Package: "sqldir"}
	cfg.Table = cmp.Or(cfg.Table, "users")
	cfg.LockDuration = problems.Duration("LockDuration", cfg.LockDuration, 0)
	cfg.Timeout = problems.Duration("Timeout", cfg.Timeout, 20*time.Second)
	d := &Directory{
		db: sqldb.New(&problems, db, cfg.Dialect), cfg: cfg, tables: cfg.tables(),
		writers: make(chan struct{}, writers(db)),
	}
	d.hasOnUnverified.Store(cfg.hasOnUnverified)
	d.tables.Validate(&problems)
	if (cfg.TenantOf != nil || cfg.TenantFor != nil) && (cfg.Columns.Tenant == "" || cfg.Columns.Tenant == Absent) {
		problems.Addf("Columns.Tenant", "is required when TenantOf or TenantFor is set")
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	runtime.AddCleanup(d, func(db *sqldb.DB) { go db.Close() }, d.db) // that frees its prepared statements
	return d, nil
}

// inspect reads the definition of the tables, whether or not they fit the config.
func (d *Directory) inspect(ctx context.Context) (v view, err error) {
	v.db = d.db
	err = d.db.Read(ctx, func(c sqldb.Conn) (err error) {
		tables := map[string]catalog.Table{}
		for _, name := range d.tables.Tables() {
			if tables[name], err = catalog.ReadTable(ctx, c, name); err != nil {
				return err
			}
		}
		for _, name := range d.tables.Neighbours(tables[d.cfg.Table]) {
			if tables[name], err = catalog.ReadTable(ctx, c, name); err != nil {
				return err
			}
		}
		keys, err := tables[d.cfg.Table].UniqueKeys(ctx, c)
		if v.Users = mapping.New(d.tables, tables, keys); err != nil || !v.ID.Exists() {
			return err
		}
		if err = v.learn(ctx, c); err == nil {
			v.linkTable, err = links.Open(ctx, c, v.Users)
		}
		if err == nil && c.Dialect == sqldb.MySQL {
			v.mysqlLock, err = mysqlLockName(ctx, c, d.cfg.Table)
		}
		return err
	})
	return v, d.failure(err)
}

// learn reads what the columns' types leave open, and then works out the questions.
func (v view) learn(ctx context.Context, c sqldb.Conn) error {
	read := func(sel catalog.Selection) ([]catalog.Row, error) { return v.Read(ctx, c, sel) }
	var checks string
	if v.GuessesStatuses() {
		var err error
		if checks, err = v.Checks(ctx, c); err != nil {
			return err
		}
	}
	return v.Learn(read, checks)
}

// UsePolicy tells the directory of a policy that it is used under, since OnUnverified
// answers one of [Directory.Migrate]'s questions. [resolver.NewLinker] calls it.
func (d *Directory) UsePolicy(policy resolver.Policy) {
	if policy.OnUnverified != "" {
		d.hasOnUnverified.Store(true)
	}
}

// HasEmails reports whether users are stored with an email. A [resolver.Linker] asks,
// since an address that is neither stored nor matched decides nothing.
func (d *Directory) HasEmails() bool { return d.cfg.Columns.Email != Absent || d.cfg.EmailTable != "" }

// unanswered returns the table's open questions as one error.
func (d *Directory) unanswered(v view) (err error) {
	for _, q := range v.Questions(d.hasOnUnverified.Load()) {
		err = errors.Join(err, fmt.Errorf("sqldir: %s: %s\n    %s", d.cfg.Table, q.Text, strings.Join(q.Answers, "\n    ")))
	}
	return err
}

// reload reads the definition again, and remembers it if it fits the config.
func (d *Directory) reload(ctx context.Context) (view, error) {
	v, err := d.inspect(ctx)
	if err == nil {
		err = asError(v.Problems.Findings)
	}
	if err == nil {
		d.known.Store(new(v))
	}
	return v, err
}

// load returns the tables as seen from a source, with no tenant yet.
func (d *Directory) load(ctx context.Context, source string) (v view, err error) {
	if known := d.known.Load(); known != nil {
		v = *known
	}
	// Another instance may have made or migrated the link table since it was read.
	if v.Users == nil || v.linkTable.Outdated || !v.linkTable.Exists() && links.NeedsTable(v.At(source)) {
		if v, err = d.reload(ctx); err != nil {
			return v, err
		}
	}
	v.Scope = v.At(source)
	return v, cmp.Or(asError(v.SourceProblems(source)), asError(v.linkTable.Problems()))
}

// viewFor returns the tables as seen by a login at a source.
func (d *Directory) viewFor(ctx context.Context, p principal.UserPrincipal, source string) (view, error) {
	v, err := d.load(ctx, source)
	if err != nil {
		return v, err
	}
	tenant, key, err := d.tenantOf(ctx, p)
	if d.cfg.TenantFor != nil {
		v.OwnTenant = tenant
	}
	if v.Tenant.Exists() {
		v.TenantKey = key
	}
	return v, err
}

func asError(problems []principal.Finding) (err error) {
	for _, f := range problems {
		err = errors.Join(err, fmt.Errorf("sqldir: %s: %s. %s", f.Topic, f.Message, f.Fix))
	}
	return err
}

// Databases repeat the values that they refuse.
var (
	hashPattern  = regexp.MustCompile(`[$!](2[abxy]?|argon2\w*|pbkdf2|P|H)\$[\w$./+=,]*|(bkdf2_\w+|crypt)\$[\w$./+=]*|[A-Za-z0-9+/]{64,}=*`)
	entryPattern = regexp.MustCompile(`(?s)(Duplicate entry ').*(' for key)`)
)

// failure turns a driver's error into one that is fit for a log. The driver's
// own value is dropped, since its fields can hold the whole row.
func (d *Directory) failure(err error) error {
	if err == nil || principal.CodeOf(err) != "" || errors.Is(err, resolver.ErrConflict) {
		return err
	}
	for _, cause := range []error{context.Canceled, context.DeadlineExceeded} {
		if errors.Is(err, cause) {
			return fmt.Errorf("sqldir: %s: %w", d.cfg.Table, cause)
		}
	}
	text := hashPattern.ReplaceAllString(err.Error(), redact.Hidden)
	text = entryPattern.ReplaceAllString(text, "${1}"+redact.Hidden+"${2}")
	switch {
	case sqldb.IsUniqueViolation(err):
		return fmt.Errorf("%w: %s", resolver.ErrConflict, text)
	case sqldb.IsMissingTable(err) && strings.Contains(text, links.Suffix):
		return fmt.Errorf("sqldir: the link table %s is missing. %s", d.cfg.Table+links.Suffix, links.MigrateFix)
	}
	return fmt.Errorf("sqldir: %s: %s", d.cfg.Table, text)
}
