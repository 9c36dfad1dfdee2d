// Package tenancy is the seam between customers' connections and the SCIM
// server. Being internal, it can change from one release to the next.
package tenancy

import (
	"context"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// Key is the argument that keeps hosts from asking a registry for its [Service].
type Key struct{ _ struct{} }

// Service is what the SCIM server asks of the connections. Each answer is read
// from the database. An error with no code is an outage of it.
type Service interface {
	// Logins is nil until the connections have been given to bridge.New.
	Logins() *login.Service
	// Database returns where the connections are, and their table's name.
	Database() (db *sqldb.DB, table string)
	// Join makes d the directory. It is called once, before any request.
	Join(d Directory) error

	// ByToken returns the connection that has a SCIM token, on or off, or token_invalid.
	ByToken(ctx context.Context, token string) (Connection, error)
	// Deactivate has every way in refuse a user while their address is in a domain
	// that the connection holds or held, until it or the host lifts that. The caller
	// then ends their sessions. Both methods write in tx, and are safe to repeat.
	Deactivate(ctx context.Context, tx sqldb.Conn, id, userID string) error
	// Reactivate lifts this connection's deactivation, and no other ban.
	Reactivate(ctx context.Context, tx sqldb.Conn, id, userID string) error
}

// Directory is what the connections ask of the SCIM server.
type Directory interface {
	// URL is the base URL that a customer enters at their provider.
	URL() string
	// Groups returns the names and external IDs of an address's groups. decides is
	// set if the directory has that user, and has a group that the map names: a
	// login then takes its roles from these, and not from its claims.
	Groups(ctx context.Context, c Connection, email string) (groups []string, decides bool, err error)
	// Remap sets the roles of the groups' members again, once a new map is
	// stored. It is safe to repeat.
	Remap(ctx context.Context, c Connection) error
	// Forget deletes what a deleted connection pushed, and leaves the users'
	// rows, roles and deactivations. It is safe to repeat.
	Forget(ctx context.Context, id string) error
}

// Connection is as much of one as decides whom it reaches.
type Connection struct {
	ID     string
	Tenant string
	// Source is that of its principals. It changes when its provider is swapped.
	Source string
	On     bool
	// Domains are the verified ones, in lower-case ASCII.
	Domains []string
	// Roles maps a group's name, matched exactly, to a local role.
	Roles map[string]string
	// Managed are the roles that the map gives or ever gave. Only these are the
	// connection's to take away: any other is the host's.
	Managed []string
}

// Covers reports whether an address is in one of the verified domains.
func (c Connection) Covers(email string) bool {
	domain := Domain(email)
	return domain != "" && slices.Contains(c.Domains, domain)
}

// RolesOf returns the sorted roles that the map gives to groups. It is never nil.
func (c Connection) RolesOf(groups []string) []string {
	roles := []string{}
	for _, group := range groups {
		if role, ok := c.Roles[group]; ok {
			roles = append(roles, role)
		}
	}
	slices.Sort(roles)
	return slices.Compact(roles)
}

// Domain returns the folded domain of an address, or "" unless it has exactly
// one "@" with text before it. With two, readers disagree on whose it is.
func Domain(email string) string {
	local, domain, _ := strings.Cut(principal.FoldEmail(email), "@")
	if local == "" || strings.Contains(domain, "@") {
		return ""
	}
	return domain
}
