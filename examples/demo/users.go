package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// userTable is the users table: the demo's own, or another app's that was there first.
type userTable struct {
	*sqldir.Directory
	config sqldir.Config
	// own is set once the table is known to have the demo's columns. Any other
	// is written only by the library, which has read its definition.
	own bool
	// policyIsSet says that AUTH_BRIDGE_ON_UNVERIFIED decides whether the addresses are trusted.
	policyIsSet bool
}

func (a *app) newResolver() (resolver.Resolver, error) {
	policy, policyErr := resolver.PolicyFromEnv(os.Getenv)
	policy.RoleRank = []string{"admin", "sales", "reports_viewer"}
	cfg, envErr := sqldir.ConfigFromEnv(os.Getenv)
	cfg.Dialect, cfg.RoleSeparator = a.db.dialect, ","
	a.linkColumn = cmp.Or(cfg.LinkColumns[principal.SourceAuthServer], "ven_user_id")
	a.users = &userTable{config: cfg, policyIsSet: policy.OnUnverified != ""}
	var usersErr, err error
	if a.users.Directory, usersErr = sqldir.New(a.db.DB, cfg); usersErr != nil {
		a.users.Directory, _ = sqldir.New(a.db.DB, sqldir.Config{}) // the defaults are valid
	}
	a.passwords, err = password.New(a.users, password.Config{})
	return resolver.NewLinker(a.users, policy), errors.Join(policyErr, envErr, usersErr, err)
}

// fitUsers finds out whose table it is, and migrates. The demo lists roles with
// commas, which another app would read as one unknown role: its column is given
// the highest alone, unless it holds such lists already.
func (a *app) fitUsers(ctx context.Context) error {
	found, err := a.userColumns(ctx)
	if err != nil {
		return err
	}
	absent := func(column string) bool { return !slices.Contains(found, column) }
	a.users.own = !slices.ContainsFunc([]string{"id", "email", "name", "role", "password", "is_active", "deleted_at"}, absent)
	if !a.users.own && a.db.QueryRowContext(ctx, "SELECT 1 FROM users WHERE role LIKE '%,%' LIMIT 1").Scan(new(int)) != nil {
		a.users.config.RoleSeparator = ""
	}
	// Only the demo's administrators enter addresses in its own table. It cannot know that of any other.
	ownColumns := []string{"id", "email", "phone", "name", "role", "password", "is_active", "deleted_at", "ven_user_id", a.linkColumn}
	foreign := func(column string) bool { return !slices.Contains(ownColumns, column) }
	if a.users.own && !slices.ContainsFunc(found, foreign) && !a.users.policyIsSet {
		a.users.config.Columns.EmailVerified = sqldir.Absent
	}
	if a.users.Directory, err = sqldir.New(a.db.DB, a.users.config); err != nil {
		return err
	}
	return a.users.Migrate(ctx)
}

func (a *app) userColumns(ctx context.Context) ([]string, error) {
	rows, err := a.db.QueryContext(ctx, "SELECT * FROM users WHERE 1 = 0")
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	found, err := rows.Columns()
	return found, errors.Join(err, rows.Err())
}

// member is the demo's own type of user, which bridge.WithUser gives to a handler.
type member struct {
	principal.User
	Leads int
}

func (a *app) loadMember(ctx context.Context, user principal.User) (member, error) {
	m := member{User: user}
	err := a.db.QueryRowContext(ctx, a.db.bind("SELECT COUNT(*) FROM leads WHERE owner_id = ?"), user.ID).Scan(&m.Leads)
	return m, outage(err)
}
