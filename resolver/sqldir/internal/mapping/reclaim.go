package mapping

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// PendingNames are the columns whose holder can sign in, set a password or move
// an address of theirs into the row.
const PendingNames = `remember_token remember_created_at remember_digest authentication_token api_token
	reset_password_token reset_password_sent_at password_reset_token reset_token reset_digest recovery_token reauthentication_token
	user_activation_key confirmation_token verification_token email_verification_token
	unconfirmed_email pending_email new_email email_change email_change_token email_change_token_new email_change_token_current
	phone_change phone_change_token`

// base64Prefix stands for [resolver.ReclaimedPrefix] where only base64 will do.
// It decodes to a format marker that ASP.NET does not know, and so refuses.
const base64Prefix = "////"

// hexPrefix goes before a digest whose hex fills its column, and is kept in base64.
const hexPrefix = "!hex:"

// clearAccess clears what would let whoever registered the row back in.
func (t *Users) clearAccess(v catalog.Values) {
	for _, col := range t.Columns.Conventional(PendingNames) {
		switch {
		case col.Textual() && t.App.emptyTokens:
			v.Set(col, "")
		case !col.NotNull:
			v.Set(col, nil)
		case col.Textual() && !col.HasDefault && strings.Contains(strings.ToLower(col.Name), "token"):
			v.Set(col, col.Fit(rand.Text())) // it may have to be unique
		case col.Textual():
			v.Set(col, "")
		}
	}
	for _, col := range t.LinkColumns {
		v.Set(col, col.Blank())
	}
	t.renewStamp(v)
}

// factorNames are the columns that apps keep beside a second factor's own.
const factorNames = `two_factor_recovery_codes two_factor_confirmed_at otp_backup_codes mfa_recovery_codes totp_recovery_codes
	encrypted_otp_secret encrypted_otp_secret_iv encrypted_otp_secret_salt`

// FactorColumns returns the columns of the users table that hold a second factor.
func (t *Users) FactorColumns() catalog.Columns {
	all := append(slices.Clone(t.TwoFactor), t.TwoFactorSecret).Where(catalog.Column.Exists)
	if len(all) == 0 {
		return nil
	}
	return append(all, t.Columns.Conventional(factorNames).Where(func(col catalog.Column) bool {
		return !ContainsFold(t.Cfg.Ignore, col.Name) && !slices.Contains(all, col)
	})...)
}

// ClearFactor adds to v what switches off the second factor in a copy of the FactorColumns.
// It reports whether there was anything to clear.
func (t *Users) ClearFactor(v catalog.Values, row catalog.Copy, now time.Time) (cleared bool) {
	for _, col := range t.FactorColumns() {
		text := row.Text(col)
		if isOff(text) {
			continue
		}
		// A text column holds either a word for yes, or something such as the secret itself.
		isFlag := slices.Contains(t.TwoFactor, col) && (!col.Textual() || col.Labels != "" || IsOn(text) && len(text) <= len("true"))
		off, ok := t.flagValue(col, false, now)
		switch {
		case isFlag && ok:
			v.Set(col, off)
		case col.Textual() && col.Labels == "":
			v.Set(col, t.blank(col))
		case !col.NotNull:
			v.Set(col, nil)
		}
		_, set := v[col]
		cleared = cleared || set
	}
	return cleared
}

// noPassword is what a new row holds, which matches no password. Laravel, Rails
// and Gitea fail on any text but a hash or none.
func (t *Users) noPassword() any {
	switch {
	case t.emptyPasswords && !t.App.marksNoPassword:
		return ""
	case !t.Password.NotNull:
		return nil
	case t.Columns.First("remember_token encrypted_password password_digest user_pass passwd").Exists():
		return ""
	}
	return "!"
}

// localSources are what apps call their own passwords in Columns.PasswordSource.
var localSources = strings.Fields("local default manual email password database internal native")

// hashOf returns a row's hash, with a leading "!" if it must match nothing.
func (t *Users) hashOf(r catalog.Row) string {
	hash := r.Text(t.Password)
	if rest, ok := strings.CutPrefix(hash, base64Prefix); ok && t.App.base64Hashes {
		return resolver.ReclaimedPrefix + rest
	}
	if source := r[t.PasswordSource.Name]; hash != "" && !isOff(source) && !slices.Contains(localSources, Normalize(source)) {
		return "!" + strings.TrimPrefix(hash, "!")
	}
	return hash
}

// shortPrefixes maps the start of a hash whose first character gave way to a "!" back
// to the original.
var shortPrefixes = map[string]string{"!crypt$": "scrypt$",
	"!bkdf2_": "pbkdf2_", "!2": "$2", "!argon2": "$argon2", "!P$": "$P$", "!wp$": "$wp$", "!pbkdf2$": "$pbkdf2$"}

// ReclaimedHash returns the form in which the column keeps a disabled hash.
func (t *Users) ReclaimedHash(hash string) (string, error) {
	prefix := resolver.ReclaimedPrefix
	if t.App.base64Hashes {
		prefix = base64Prefix
	}
	if t.Password.Fits(prefix + hash) {
		return prefix + hash, nil
	}
	raw, _ := hex.DecodeString(hash)
	for _, short := range []string{"!" + hash[1:], hexPrefix + base64.RawStdEncoding.EncodeToString(raw)} {
		if t.Password.Fits(short) && t.RestoredHash(short) == hash {
			return short, nil
		}
	}
	return "", fmt.Errorf("column %s has no room to keep the old hash of a reclaimed user; widen it by %d characters", t.Password.Name,
		len(prefix))
}

// RestoredHash undoes reclaimedHash. It returns "" for a hash that is not reclaimed.
func (t *Users) RestoredHash(stored string) string {
	if hash, ok := strings.CutPrefix(stored, resolver.ReclaimedPrefix); ok {
		return hash
	}
	if hash, ok := strings.CutPrefix(stored, base64Prefix); ok && t.App.base64Hashes {
		return hash
	}
	if packed, ok := strings.CutPrefix(stored, hexPrefix); ok {
		if raw, err := base64.RawStdEncoding.DecodeString(packed); err == nil {
			return hex.EncodeToString(raw)
		}
	}
	for short, start := range shortPrefixes {
		if rest, ok := strings.CutPrefix(stored, short); ok && strings.Contains(stored, "$") {
			return start + rest
		}
	}
	return ""
}

// SetPassword stores the hash that c gives, or for a reclaim disables the row's.
func (t *Users) SetPassword(v catalog.Values, c resolver.Change, before catalog.Row) (err error) {
	hash, old := string(c.PasswordHash), before.Text(t.Password)
	switch disabling := c.Reclaim && (hash == "" || strings.HasPrefix(hash, "!")); {
	case disabling && (old == "" || strings.HasPrefix(old, "!") || t.RestoredHash(old) != ""), !disabling && hash == "":
		return nil
	case disabling:
		hash, err = t.ReclaimedHash(old)
	case t.passwordScheme.Exists() && !strings.HasPrefix(hash, "$2"):
		err = fmt.Errorf("column %s has no name for the hash's scheme", t.passwordScheme.Name)
	default:
		v.Set(t.passwordScheme, "bcrypt")
	}
	return errors.Join(err, v.SetText(t.Password, hash))
}
