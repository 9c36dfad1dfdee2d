// Package tenancy is the seam between customers' connections and the SCIM
// server. Being internal, it can change from one release to the next.
package tenancy

import (
	"context"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/resolver"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/internal/idn"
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

	// Note adds a call that was refused, or a part of one that was left out, to a
	// connection's log. detail is for the customer's admin. It never fails.
	Note(w http.ResponseWriter, r *http.Request, id, email string, code principal.Code, detail string)
	// NoteBadToken does so for a token that ByToken refused, if it names a connection.
	NoteBadToken(w http.ResponseWriter, r *http.Request, token string)

	// Place finds or makes the row of an active person, and gives it their address.
	// was is the directory's record before this request, and has no ID if there is
	// none. left are inactive records that give way to this one.
	Place(w http.ResponseWriter, r *http.Request, c Connection, was, now Person, left []Person) (Place, error)
	// WithID returns the FROM and WHERE of a query for the members who had a person's permanent ID, for the directory
	// to run with one of its own. If it finds none, the directory sets [Person.NewID].
	WithID(d sqldb.Dialect, c Connection, p Person) (from string, args []any)
	// SameProvider reports whether a user's permanent ID came from the provider that is in use.
	SameProvider(ctx context.Context, c Connection, userID string) (bool, error)
	// RowsOf returns every row that stands for a person, their own first.
	RowsOf(ctx context.Context, c Connection, p Person) ([]principal.User, error)
	// Current returns a connection as it stands, and keeps it so until tx ends.
	Current(ctx context.Context, tx sqldb.Conn, id string) (Connection, error)

	// Enrol returns the statement that makes a member of someone whose row is new, in place of Activate. It breaks
	// a unique key if an earlier row had that ID. settled is set if it leaves nothing for Finish.
	Enrol(d sqldb.Dialect, c Connection, p Person, row principal.User, groups Groups) (_ sqldb.Insert, settled bool)

	// The next five store a change to the connection's users in the directory's
	// transaction, and leave the rest to Finish. cause is the ID of the resource.

	// Activate ties a person to their place.
	Activate(ctx context.Context, tx sqldb.Conn, c Connection, p Person, at Place) error
	// Deactivate has every way in refuse a person's rows.
	Deactivate(ctx context.Context, tx sqldb.Conn, c Connection, p Person, rows []principal.User) error
	// Changed notes people whose groups have changed: their UserID, by their ID.
	// losing says that the change may take a role from them, so their work comes first.
	Changed(ctx context.Context, tx sqldb.Conn, id, cause string, people map[string]string, losing bool) error
	// ClaimsOutweighed notes that for all who have their roles from what their login claimed.
	ClaimsOutweighed(ctx context.Context, tx sqldb.Conn, id, cause string) error
	// Resume notes users for whom version 1 left a task. people are those of them that the directory still has.
	Resume(ctx context.Context, tx sqldb.Conn, id, cause string, userIDs []string, people []Person) error

	// Finish ends the sessions, sets the roles and tells the host, for the changes
	// that have a cause. What fails is tried again later. It is safe to repeat.
	// Long work calls pause after each page, and leaves the rest for later if that fails.
	Finish(ctx context.Context, c Connection, cause string, pause func() error) error
	// FinishPeople does so for up to [sqldb.Batch] people, by their IDs, whatever caused their work.
	FinishPeople(ctx context.Context, c Connection, ids []string) error
	// FinishOverdue does so for a little of what earlier requests left undone, and has the rest done in the background.
	FinishOverdue(ctx context.Context, c Connection) error
}

// Users is what connections need of the resolver to follow a directory. A resolver.Linker has it.
type Users interface {
	Find(ctx context.Context, q resolver.Query) ([]resolver.Record, error)
	Edit(ctx context.Context, e resolver.Edit) (principal.User, error)
	Relink(ctx context.Context, link resolver.Link) error
	Unlink(ctx context.Context, link resolver.Link) error
}

// Directory is what the connections ask of the SCIM server.
type Directory interface {
	// URL is the base URL that a customer enters at their provider.
	URL() string
	// People returns those who match any part of a lookup.
	People(ctx context.Context, c Connection, by Lookup) ([]Person, error)
	// Page returns some people, in the order of their IDs, from after one.
	Page(ctx context.Context, c Connection, after string) ([]Person, error)
	// Groups returns what the directory says of the people with the IDs.
	Groups(ctx context.Context, c Connection, ids []string) (Groups, error)
	// GroupNames returns up to limit of the groups that have been pushed: for each, its name and then any external ID.
	GroupNames(ctx context.Context, id string, limit int) ([][]string, error)
	// Members returns the IDs of the people in the groups with the names, and whether any such group has been pushed.
	Members(ctx context.Context, id string, names []string) (personIDs []string, pushed bool, err error)
	// Assign gives a person the row that a login has made for them.
	Assign(ctx context.Context, id, personID, userID string) error
	// Unassign takes a row's ID from whoever has it, once that row has gone.
	Unassign(ctx context.Context, id, userID string) error
	// Forget deletes what a deleted connection pushed. It is safe to repeat.
	Forget(ctx context.Context, id string) error
}

// Person is a user as a directory has them.
type Person struct {
	// ID is the directory's record, and UserID the app's row.
	ID, UserID string
	ExternalID string
	// Address is the one for their row. Addresses are all that they have in the
	// verified domains, their userName included. All are folded.
	Address, UserName string
	Addresses         []string
	Active            bool
	// NewID is set if this request has seen that no member had their permanent ID.
	NewID bool
	// Name is empty unless this request gives them a new one.
	Name, FirstName, LastName string
}

// PermanentID returns the ExternalID, unless it only repeats an address or its
// local part. Such an ID passes to whoever has that address next.
func (p Person) PermanentID() string {
	id := principal.FoldEmail(p.ExternalID)
	for _, address := range append([]string{p.Address}, p.Addresses...) {
		if local, _, _ := strings.Cut(BeforeSoftDelete(address), "@"); id == address || id == BeforeSoftDelete(address) || id == local {
			return ""
		}
	}
	return p.ExternalID
}

var softDeleted = regexp.MustCompile(`^[0-9a-f]{32}([^@]+@.*)$`)

// BeforeSoftDelete returns a folded address without the 32 hex digits that Entra puts before that of a deleted user.
func BeforeSoftDelete(address string) string { return softDeleted.ReplaceAllString(address, "$1") }

// Lookup asks for people.
type Lookup struct{ UserIDs, ExternalIDs, Addresses []string }

// Groups is what decides the roles of some people.
type Groups struct {
	// Of has the names and external IDs of each person's groups, and RolesOf the
	// values of their roles attribute. Someone who has been deleted is not in Of.
	Of, RolesOf map[string][]string
	// Pushed are the names in the connection's map that the directory has a group for.
	Pushed []string
}

// Place is the row that a directory's person is to have.
type Place struct {
	Row principal.User
	// Former is the ID of the record that the row had before, if it is the same person's.
	Former string
	// Successor is set if the record now stands for another person than it did.
	Successor bool
	// Waiting is set for a leaver's row whose next login must show whether they are back.
	// Shut is set if it stays shut until then, since another record than theirs has brought the address back.
	Waiting, Shut bool
	// Returns is set if the row was deactivated.
	Returns bool
	// Undo puts the row back as it was. It is nil if nothing was changed.
	Undo func(context.Context) error
	// Vacate is nil unless the row is new. It forgets an earlier row that had its ID, and must come before Activate.
	Vacate func() error
}

// Connection is as much of one as decides whom it reaches.
type Connection struct {
	ID     string
	Tenant string
	// Source is that of its principals. It changes when its provider is swapped.
	Source string
	On     bool
	// Revision counts its changes. Overdue counts its members with overdue work, up to a few. Only ByToken sets that.
	Revision int64
	Overdue  int
	// Listed is false for a connection that may have data of version 1 still to take over.
	Listed bool
	// Domains are the verified ones, in lower-case ASCII.
	Domains []string
	// Lost are those of them in which it adopts and creates no one.
	Lost []string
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

// Domain returns the domain of an address as connections hold it, or "" unless it has exactly
// one "@" with text before it. With two, readers disagree on whose it is.
func Domain(email string) string {
	local, domain, _ := strings.Cut(principal.FoldEmail(email), "@")
	if local == "" || strings.Contains(domain, "@") {
		return ""
	}
	return idn.Fold(domain)
}

// UsualSpelling returns an address, folded. An international domain that is written in
// neither of its usual forms gets the Unicode one, or no other spelling would find the address again.
func UsualSpelling(email string) string {
	if all := Spellings(email); len(all) > 2 {
		return all[1]
	}
	return principal.FoldEmail(email)
}

// Spellings returns an address, folded. At an international domain, its forms in
// Unicode and with xn-- follow, which lead to the same mailbox.
func Spellings(email string) []string {
	all := []string{principal.FoldEmail(email)}
	local, _, _ := strings.Cut(all[0], "@")
	if ascii := Domain(email); idn.Unicode(ascii) != "" {
		for _, other := range []string{local + "@" + idn.Unicode(ascii), local + "@" + ascii} {
			if other != all[0] {
				all = append(all, other)
			}
		}
	}
	return all
}

// ErrOutside refuses a change to a row whose address is not the connection's to change.
var ErrOutside = principal.Refuse("This user's address in the app is outside the connection's verified domains.")

// ErrRowGone is the error of a person whose row the app has deleted.
var ErrRowGone = principal.Errorf(principal.ErrNotFound, "the app has deleted the user")
