package principal

import (
	"log/slog"
	"slices"

	"github.com/ssobridge/ssobridge/internal/redact"
)

// User is a row of the app's own users table.
type User struct {
	// ID is the row's key as text. It is never empty.
	ID    string
	Email string
	Phone string
	Name  string
	// Roles are the app's own.
	Roles []string
	// Tenant is set by a resolver that works out the user's tenant itself. The
	// session keeps it in place of the principal's, as its Origin.Tenant.
	Tenant Tenant
	// Stamp ties a session to this row, and to the link by which it was found. It
	// is short, is no secret, and means something only to the resolver that set it.
	Stamp string
	// Outcome says how the login found this user.
	Outcome Outcome
	// Model is the host's own value for the user. It travels from the resolver
	// to the login hooks, and is never stored or cached.
	Model any
}

// HasRole reports whether the user has the role.
func (u User) HasRole(role string) bool { return slices.Contains(u.Roles, role) }

// LogValue masks the email, phone and name.
func (u User) LogValue() slog.Value {
	return redact.Group("id", u.ID,
		"email", redact.Mask(u.Email), "phone", redact.Mask(u.Phone), "name", redact.Mask(u.Name))
}

// Outcome is what a resolver did for one login.
type Outcome struct {
	// Match is the step that found the user. It is empty for a local password,
	// and a resolver of the host's may leave it so.
	Match Match
	// Restored is set when a soft-deleted row was brought back.
	Restored bool
	// Reclaimed is set when the adopted row's email had never been verified.
	// Whoever registered it must lose their way in: package bridge ends the
	// user's earlier sessions.
	Reclaimed bool
}

// Match is a step of resolving.
type Match string

// The steps, in the order that they are tried.
const (
	MatchLinked      Match = "linked"
	MatchAdopted     Match = "adopted"
	MatchProvisioned Match = "provisioned"
)
