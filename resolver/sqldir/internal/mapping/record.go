package mapping

import (
	"cmp"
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
		t.active, t.activeUntil, t.inactive, t.InactiveUntil, t.deleted, t.EmailVerified, t.PhoneVerified, t.RoleFlags)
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
	record := resolver.Record{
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
		EmailUnrecorded: s.emailUnrecorded && r.Text(s.Email) != "",
		PhoneUnrecorded: s.phoneUnrecorded && phone != "",
	}
	s.setUndecided(&record, r, now)
	return record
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
		r.Some(t.activeUntil, func(v any) bool { return passed(v, now) }) ||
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
		slices.ContainsFunc(t.Statuses, func(s Status) bool { return s.unverified(r[s.Name]) })
}
