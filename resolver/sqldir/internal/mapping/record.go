package mapping

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// recordColumns returns those that record reads.
func (t *Users) recordColumns() catalog.Columns {
	all := slices.Concat(
		catalog.Columns{t.ID, t.Email, t.Phone, t.name, t.Tenant, t.RoleColumn(), t.Emails.confirms, t.LockedAt, t.lockoutEnabled},
		catalog.Columns{t.Password, t.passwordScheme, t.passwordSalt, t.PasswordSource, t.TwoFactorSecret}, t.TwoFactor, t.factors,
		t.listedInactive,
		t.active, t.inactive, t.InactiveUntil, t.deleted, t.EmailVerified, t.PhoneVerified, t.RoleFlags)
	if !t.name.Exists() {
		all = append(all, t.firstName, t.lastName)
	}
	for _, s := range t.Statuses {
		all = append(all, s.Column)
	}
	return all.Where(catalog.Column.Exists)
}

// Record returns the user in a row that has the Selected columns.
func (s Scope) Record(r catalog.Row) resolver.Record {
	notOff := func(value any) bool { return !isOff(value) }
	phone, secret, now := r.Text(s.Phone), r.Text(s.TwoFactorSecret), time.Now()
	if s.App.BarePhones && phone != "" && phone[0] != '+' {
		phone = "+" + phone
	}
	return resolver.Record{
		User: principal.User{ID: r.Text(s.ID), Email: r.Text(s.Email), Phone: phone, Name: s.nameOf(r), Roles: s.roles(r),
			Tenant: s.OwnTenant},
		Inactive:        s.barred(r, now),
		Deleted:         s.softDeleted(r, now),
		EmailUnverified: s.unverified(r),
		PhoneUnverified: r.Some(s.PhoneVerified, func(value any) bool { return !IsOn(value) }),
		PasswordHash:    principal.Secret(s.hashOf(r)),
		PasswordScheme:  r.Text(s.passwordScheme),
		PasswordSalt:    principal.Secret(r.Text(s.passwordSalt)),
		TwoFactor:       r.Some(s.TwoFactor, notOff) || r.Some(s.factors, notOff) || len(s.TwoFactor) == 0 && secret != "",
		TwoFactorSecret: principal.Secret(secret),
	}
}

func (t *Users) nameOf(r catalog.Row) string {
	if t.name.Exists() {
		return r.Text(t.name)
	}
	return strings.TrimSpace(r.Text(t.firstName) + " " + r.Text(t.lastName))
}

// barred reports a user who is switched off.
func (t *Users) barred(r catalog.Row, now time.Time) bool {
	// ASP.NET leaves the end of a lockout in place when it stops applying.
	applies := !t.lockoutEnabled.Exists() || !isOff(r[t.lockoutEnabled.Name])
	return r.Some(t.active, func(v any) bool { return !IsOn(v) && !isActiveWord(v) }) ||
		slices.ContainsFunc(t.inactive,
			func(c catalog.Column) bool { return !isOff(r[c.Name]) && (!isStatus(c) || !isActiveWord(r[c.Name])) }) ||
		applies && r.Some(t.InactiveUntil, func(v any) bool { return later(v, now) }) ||
		r.Some(t.listedInactive, IsOn) ||
		later(r[t.LockedAt.Name], now.Add(-cmp.Or(t.Cfg.LockDuration, time.Hour))) ||
		slices.ContainsFunc(t.Statuses, func(s Status) bool { return s.bars(r[s.Name]) })
}

// softDeleted reports a soft-deleted user.
func (t *Users) softDeleted(r catalog.Row, now time.Time) bool {
	return slices.ContainsFunc(t.deleted, func(c catalog.Column) bool {
		if isOff(r[c.Name]) {
			return false
		}
		when, isTime := parseTime(r[c.Name])
		// Where NULL is not allowed, an end of time stands in for it, in any zone.
		never := c.NotNull && (when.Sub(time.Unix(0, 0)).Abs() < 24*time.Hour || when.Year() >= 9999)
		pending := when.After(now) && catalog.Columns{c}.First("delete_at").Exists()
		return !isTime || !never && !pending
	})
}

// unverified reports a user whose email is recorded as not confirmed.
func (t *Users) unverified(r catalog.Row) bool {
	return r.Some(t.EmailVerified, func(v any) bool { return !IsOn(v) }) ||
		t.Emails.confirms.Exists() && !IsOn(r[t.Emails.confirms.Name]) ||
		slices.ContainsFunc(t.Statuses, func(s Status) bool { return s.among(s.Unverified, r[s.Name]) })
}

// Status is a column whose value says whether the user may sign in.
type Status struct {
	catalog.Column
	// The values are zero where the config lists none.
	StatusValues
}

var (
	statusName  = regexp.MustCompile(`(?i)^(account|user|member)?_?(status|state)$`)
	activeWords = strings.Fields("active activated enabled approved confirmed verified normal ok")
	barredWords = strings.Fields(`suspended banned blocked disabled deactivated inactive locked locked_out frozen
		deleted removed archived closed terminated revoked rejected deprovisioned`)
)

// isStatus tells a column in which "active" describes the user from one, such as
// ban, in which it describes the ban.
func isStatus(c catalog.Column) bool { return statusName.MatchString(c.Name) }

func isActiveWord(value any) bool { return slices.Contains(activeWords, Normalize(value)) }

func isBarredWord(value any) bool { return slices.Contains(barredWords, Normalize(value)) }

// Unknown reports a value that is neither listed nor a well-known word.
func (s Status) Unknown(value any) bool {
	return !s.Listed() && !isActiveWord(value) && !isBarredWord(value) && Normalize(value) != ""
}

// Listed reports whether the config lists the values that may sign in.
func (s Status) Listed() bool { return len(s.Active) > 0 }

func (s Status) among(list []string, value any) bool {
	return slices.ContainsFunc(list, func(listed string) bool {
		if s.Boolean() && value != nil && listed != "" {
			return IsOn(listed) == IsOn(value)
		}
		return Normalize(listed) == Normalize(value)
	})
}

func (s Status) bars(value any) bool {
	if s.Listed() {
		return !s.among(s.Active, value) && !s.among(s.Unverified, value)
	}
	return isBarredWord(value)
}

// guessStatuses adds those of the free columns that are statuses by their name,
// or in the table's app.
func (t *Users) guessStatuses(free catalog.Columns) {
	for _, col := range free.Conventional("status account_status user_status state") {
		if col.Textual() {
			t.Statuses = append(t.Statuses, Status{Column: col})
		}
	}
	for _, name := range sortedKeys(t.App.statuses) {
		if col := free.Named(name); col.Exists() {
			t.Statuses = append(t.Statuses, Status{col, t.App.statuses[name]})
		}
	}
}

// ConfirmedStatuses returns the values that move a user whose email was just proved
// out of the unverified statuses.
func (t *Users) ConfirmedStatuses(r catalog.Row) (v catalog.Values, err error) {
	v = catalog.Values{}
	for _, s := range t.Statuses {
		if s.among(s.Unverified, r[s.Name]) {
			err = cmp.Or(err, v.SetText(s.Column, s.Active[0]))
		}
	}
	return v, err
}
