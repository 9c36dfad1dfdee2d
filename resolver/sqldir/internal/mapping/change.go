package mapping

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/internal/question"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// InitialValues returns what a new row holds before its change is applied. Columns
// with a default of their own keep it, unless that could be a way in.
func (t *Users) InitialValues(now time.Time) catalog.Values {
	v := catalog.Values{}
	t.setInitial(v)
	for _, col := range []catalog.Column{t.name, t.Phone, t.firstName, t.lastName} {
		if !col.HasDefault {
			v.Set(col, t.blank(col))
		}
	}
	for _, col := range t.identifiers() {
		if !col.NotNull && slices.Contains(t.unique, col) { // only NULL can repeat
			v.Set(col, nil)
		}
	}
	if !t.Role.HasDefault {
		v.Set(t.Role, t.noRoles())
	}
	v.Set(t.Password, t.noPassword())
	noDefault := func(col catalog.Column) bool { return !col.HasDefault }
	t.SetFlag(v, slices.Concat(t.inactive, t.deleted, t.RoleFlags).Where(noDefault), false, now)
	for _, col := range slices.Concat(t.TwoFactor, t.InactiveUntil,
		catalog.Columns{t.LockedAt, t.TwoFactorSecret, t.passwordSalt, t.PasswordSource}) {
		switch {
		case col.HasDefault:
		case t.blank(col) != nil && col.Textual() && !slices.Contains(t.TwoFactor, col):
			v.Set(col, "")
		case t.blank(col) != nil, col.Boolean():
			t.SetFlag(v, catalog.Columns{col}, false, now)
		}
	}
	t.SetFlag(v, t.active.Where(noDefault), true, now)
	emailVerified := t.EmailVerified
	if t.bareVerified { // the app may bar a user without it, and one with no email cannot earn it
		emailVerified = emailVerified.Where(noDefault)
	}
	t.SetFlag(v, slices.Concat(emailVerified, t.PhoneVerified), false, now)
	t.SetFlag(v, slices.Concat(t.CreatedAt, t.UpdatedAt), true, now)
	for _, s := range t.Statuses {
		if s.Listed() && !s.HasDefault {
			_ = v.SetText(s.Column, s.Active[0]) // if the column cannot hold it, the user is barred
		}
	}
	return v
}

// identifiers are the columns that name a user, and that a new user may have no value for.
func (t *Users) identifiers() catalog.Columns {
	all := append(catalog.Columns{t.Email, t.Phone}, slices.Collect(maps.Values(t.LinkColumns))...)
	return all.Where(func(col catalog.Column) bool { return col.Exists() && col != t.ID })
}

// needsEmail refuses a new user who has no verified email.
func needsEmail(format string, args ...any) error {
	return &principal.Error{
		Code:    principal.ErrNoLocalAccount,
		Message: "An account here needs a verified email address, and your provider did not give one.",
		Err:     fmt.Errorf(format, args...),
	}
}

// CheckNewUser refuses a new user whom the table cannot hold, or find again.
func (s Scope) CheckNewUser(c resolver.Change) error {
	for _, q := range s.questions {
		if q.newUsers {
			return question.Refusal(principal.ErrNoLocalAccount, q.String())
		}
	}
	switch {
	case c.Email != nil || !s.Email.Exists():
	case s.Email.Required(), s.Email.NotNull && slices.Contains(s.unique, s.Email):
		return needsEmail("column %s is NOT NULL, and the login has no verified email", s.Email.Name)
	case c.Phone != nil && !s.Phone.Exists() && !c.Principal.EmailOptional:
		return needsEmail("the source sent no email claim, and the table has no column for its phone")
	}
	if c.Subject == nil && (c.Email == nil || !s.Email.Exists()) && (c.Phone == nil || !s.Phone.Exists()) {
		return principal.Errorf(principal.ErrNoLocalAccount, "the table has no column by which the new user could be found again")
	}
	if _, ok := s.Tenant.Arg(s.TenantKey); s.Tenant.Exists() && !ok {
		return principal.Errorf(principal.ErrNoLocalAccount,
			"users are scoped by %s, and the login's tenant is %.64q; see Config.TenantFor and Config.TenantOf", s.Tenant.Name, s.TenantKey)
	}
	return nil
}

// Apply adds to v the values that c stores, but for its link, password and roles.
func (s Scope) Apply(v catalog.Values, c resolver.Change, now time.Time) (err error) {
	if c.Reclaim {
		s.clearAccess(v)
	}
	if c.Restore {
		s.SetFlag(v, s.deleted, false, now)
	}
	if c.Email != nil {
		s.SetFlag(v, s.EmailVerified, *c.Email != "", now)
		err = v.SetText(s.Email, *c.Email)
	}
	if c.Phone != nil {
		phone := *c.Phone
		if s.App.BarePhones {
			phone = strings.TrimPrefix(principal.FoldPhone(phone), "+")
		}
		s.SetFlag(v, s.PhoneVerified, phone != "", now)
		err = cmp.Or(err, v.SetText(s.Phone, phone))
	}
	s.setName(v, c)
	return err
}

// SetColumns adds a hook's values, which take the place of any others.
func (t *Users) SetColumns(v catalog.Values, given map[string]any) error {
	for name, value := range given {
		switch col := t.Columns.Named(name); {
		case !col.Exists():
			return fmt.Errorf("a hook set the column %q, which the table does not have", name)
		case t.protects(col):
			return fmt.Errorf("a hook set the column %s, which decides who can sign in as the user", col.Name)
		default:
			v[col] = value
		}
	}
	return nil
}

// Filled returns a test for the columns that a login fills in a new row.
func (t *Users) Filled() func(catalog.Column) bool {
	v := t.InitialValues(time.Now())
	v.Set(t.Email, "")
	v.Set(t.Username, "")
	t.SetCopies(v)
	return func(col catalog.Column) bool {
		unlisted := slices.ContainsFunc(t.Statuses, func(s Status) bool { return s.Column == col && !s.Listed() })
		return v[col] != nil || t.Uses(col) && !unlisted
	}
}

// RequiredFix says how to fill the columns that Required returns.
const RequiredFix = "Set each in Profile.Columns from the resolver's Policy.Provision hook, or give it a default."

// Required returns the columns that an insert must fill, other than those that are filled.
func (t *Users) Required(filled func(catalog.Column) bool) catalog.Columns {
	return t.Columns.Where(func(col catalog.Column) bool { return col.Required() && !filled(col) })
}

// ExplainUnset says how to fill the required columns that an insert left out, if
// its error names one. The insert is tried first, since a trigger may fill them.
func (t *Users) ExplainUnset(v catalog.Values, err error) error {
	if err == nil {
		return nil
	}
	for _, col := range t.identifiers() {
		if col.NotNull && (v[col] == nil || v[col] == "") && sqldb.IsUniqueViolation(err) && strings.Contains(err.Error(), col.Name) {
			return principal.Errorf(principal.ErrNoLocalAccount,
				"column %s is NOT NULL and unique, so only one user can be without a value there; let it hold NULL", col.Name)
		}
	}
	unset := t.Required(func(col catalog.Column) bool { return col == t.ID || v[col] != nil })
	if slices.ContainsFunc(unset, func(col catalog.Column) bool { return strings.Contains(err.Error(), col.Name) }) {
		return fmt.Errorf("a new user needs a value for %s. %s The database said: %w", unset.Names(), RequiredFix, err)
	}
	return err
}

// NewIDFix is the answer to a key column that is too narrow for a UUID.
const NewIDFix = "Set NewID to make keys as the app does."

// NewID returns "" where the database makes the key. MySQL can report only an
// integer that it made.
func (t *Users) NewID() string {
	switch {
	case t.Cfg.NewID != nil:
		return t.Cfg.NewID()
	case t.ID.Kind == catalog.KindInteger, t.ID.HasDefault && t.Dialect != sqldb.MySQL:
		return ""
	}
	return catalog.NewUUID()
}

// SequenceProblem describes what KeyTaken finds.
const SequenceProblem = "the key's sequence is behind the table, as after an import, so a new user is given an ID that is taken"

// KeyTaken reports PostgreSQL's refusal of a key that it made itself.
func (t *Users) KeyTaken(err error) bool {
	return t.Dialect == sqldb.Postgres && sqldb.IsUniqueViolation(err) &&
		slices.ContainsFunc(t.IDKeys, func(key string) bool { return strings.Contains(err.Error(), `"`+key+`"`) })
}

// SequenceSQL names the key's sequence on PostgreSQL.
func (t *Users) SequenceSQL() string {
	return fmt.Sprintf("pg_get_serial_sequence('%s', '%s')", t.Quoted, t.ID.Name)
}

// SequenceFix says how to move the sequence past the table's keys.
func (t *Users) SequenceFix() string {
	return fmt.Sprintf("Run: SELECT setval(%s, max(%s)) FROM %s", t.SequenceSQL(), t.ID.Quoted, t.Quoted)
}

// setName stores as much of c's name as the table holds, if that is a change.
func (t *Users) setName(v catalog.Values, c resolver.Change) {
	if c.Name == nil {
		return
	}
	set := func(col catalog.Column, text string) {
		if v.Set(col, text); text == "" {
			v.Set(col, t.blank(col))
		}
	}
	stored := c.Before.User.Name
	if name := t.name.Fit(*c.Name); name != stored {
		set(t.name, name)
	}
	first, last := splitName(*c.Name, c.Principal)
	if !t.lastName.Exists() {
		first, last = *c.Name, ""
	}
	first, last = t.firstName.Fit(first), t.lastName.Fit(last)
	needed := !t.name.Writable() || c.Before.User.ID == "" && (t.firstName.Required() || t.lastName.Required())
	if needed && strings.TrimSpace(first+" "+last) != stored {
		set(t.firstName, first)
		set(t.lastName, last)
	}
}

// splitName takes the source's word for the parts, if they make up the name.
func splitName(name string, p principal.UserPrincipal) (first, last string) {
	first, last = strings.TrimSpace(p.FirstName), strings.TrimSpace(p.LastName)
	if slices.Contains([]string{first + " " + last, last + " " + first, last + ", " + first, last + first}, name) {
		return first, last
	}
	if i := strings.LastIndex(name, " "); i >= 0 {
		return name[:i], name[i+1:]
	}
	return name, ""
}

const (
	// maxUsername leaves room for a suffix within the 40 that the strictest app allows.
	maxUsername    = 30
	usernameSuffix = 6
)

var (
	notInUsername = regexp.MustCompile(`[^a-z0-9]+`)
	// reservedUsernames would pass for staff, or hide one of the app's pages.
	reservedUsernames = strings.Fields(`admin administrator root system support security staff api assets attachments avatar avatars
		captcha explore ghost issues login metrics milestones new notifications org pulls raw repo search user users v2`)
)

// PlainUsername is the name that a new user gets if it is free.
func (t *Users) PlainUsername(c resolver.Change) string {
	email := principal.FoldEmail(Deref(c.Email))
	if t.App.emailIsUsername && email != "" && t.Username.Fits(email) {
		return email
	}
	local, _, _ := strings.Cut(email, "@")
	name := notInUsername.ReplaceAllString(strings.ToLower(cmp.Or(local, Deref(c.Name))), "-")
	room := maxUsername
	if t.Username.Width > 0 {
		room = max(min(room, t.Username.Width-usernameSuffix-1), 1)
	}
	return cmp.Or(strings.Trim(name[:min(len(name), room)], "-"), "user")
}

// Deref returns an optional field of a change, or "" if it is not set.
func Deref(s *string) string {
	if s == nil {
		return ""
	}
	return *s
}

// FreeUsername adds a random ending to a name that is taken or reserved.
func FreeUsername(name string, taken bool) string {
	if taken || slices.Contains(reservedUsernames, name) {
		return name + "-" + strings.ToLower(rand.Text()[:usernameSuffix])
	}
	return name
}
