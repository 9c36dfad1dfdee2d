package mapping

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// Question is something about the table that only the host can say. Until they
// do, the logins that depend on the answer are refused.
type Question struct {
	Text string
	// Answers each end with a line of config.
	Answers []string
	// Column is the one that is asked about, if there is one.
	Column catalog.Column

	// depends reports whether the answer could keep out a user who has this value in Column.
	// It is nil where the question is enforced in another way.
	depends func(value any, now time.Time) bool
	// passwordsOnly limits that to local passwords. newUsers is set where no row can be made either.
	passwordsOnly, newUsers bool
	// byPolicy is set for the question that Policy.OnUnverified answers.
	byPolicy bool
	// source is the one whose links are asked about.
	source string
}

func (q Question) String() string { return q.Text + " " + strings.Join(q.Answers, "; ") }

// Questions returns those that are open, given whether Policy.OnUnverified is set.
func (t *Users) Questions(hasOnUnverified bool) []Question {
	return slices.DeleteFunc(slices.Clone(t.questions), func(q Question) bool { return q.byPolicy && hasOnUnverified })
}

// Holds reports whether the question keeps the user in the row from some login.
func (q Question) Holds(r catalog.Row, user resolver.Record) bool {
	hasPassword := user.PasswordHash != "" && user.PasswordHash[0] != '!'
	if q.byPolicy {
		return hasPassword && user.EmailUnrecorded
	}
	return q.depends != nil && q.depends(r[q.Column.Name], time.Now()) && (hasPassword || !q.passwordsOnly)
}

// Asks reports whether there is a question about the column.
func (t *Users) Asks(col catalog.Column) bool {
	return slices.ContainsFunc(t.questions, func(q Question) bool { return q.Column == col })
}

// setUndecided marks a user who is not barred anyway, and for whom an answer matters.
func (t *Users) setUndecided(user *resolver.Record, r catalog.Row, now time.Time) {
	for _, q := range t.questions {
		switch {
		case user.Inactive || q.depends == nil || !q.depends(r[q.Column.Name], now):
		case q.passwordsOnly:
			user.PasswordUndecided = q.String()
		default:
			user.Inactive, user.Undecided = true, q.String()
		}
	}
}

func always(any, time.Time) bool { return true }

func whenSet(value any, _ time.Time) bool { return !isOff(value) }

func unlessSet(value any, _ time.Time) bool { return !IsOn(value) && !isActiveWord(value) }

func ignoreLine(name string) string { return fmt.Sprintf("Ignore: []string{%q}", name) }

// columnsLine names one more column in a setting, beside those that it has.
func (t *Users) columnsLine(setting string, col catalog.Column) string {
	names := col.Name
	for _, f := range t.Cfg.Columns.fields(t) {
		if f.setting == setting && f.flag != nil {
			names = append(slices.Clone(*f.flag), col).Names()
		}
	}
	return fmt.Sprintf("Columns: sqldir.Columns{%s: %q}", setting, names)
}

// findQuestions asks what the schema justifies, and nothing that depends on the rows.
func (t *Users) findQuestions() {
	t.askAboutVerification()
	settled := t.Columns.Conventional(PendingNames + " " + t.App.Unused)
	for _, col := range t.Columns {
		if t.Uses(col) || t.Cfg.Ignores(col.Name) || slices.Contains(settled, col) {
			continue
		}
		if q, yes := t.askAbout(col); yes != "" {
			q.Column, q.Text = col, "the column "+col.Name+" is not read. "+q.Text
			q.Answers = []string{"Yes: " + yes, "No: " + ignoreLine(col.Name)}
			t.questions, t.Selected = append(t.questions, q), append(t.Selected, col)
		}
	}
	t.askAboutStatuses()
	if col := t.LockedAt; col.Exists() && t.Cfg.LockDuration == 0 && t.Cfg.Columns.LockedAt == "" {
		t.questions = append(t.questions, Question{
			Text: "the column " + col.Name + " says when a lock began. Does a lock end by itself?", Column: col, depends: whenSet,
			Answers: []string{"Yes, after a time such as: LockDuration: time.Hour", "No: " + t.columnsLine("Inactive", col),
				"It locks no one out: " + ignoreLine(col.Name)},
		})
	}
	for _, table := range t.neighbours {
		if name := table.TableName; t.isFactorTable(table) && !ContainsFold(t.Cfg.TwoFactorTables, name) {
			t.questions = append(t.questions, Question{
				Text: "the table " + name + " is not read. Does it hold these users' second factors?", depends: always, passwordsOnly: true,
				Answers: []string{"Yes: TwoFactorTables: " + goStrings(append(slices.Clone(t.Cfg.TwoFactorTables), name)),
					"No: " + ignoreLine(name)},
			})
		}
	}
}

var verifiedName = regexp.MustCompile(`_(verified|confirmed|validated|activated)_`)

// askAboutVerification asks whether someone could have set a password on another's address.
func (t *Users) askAboutVerification() {
	isPlugin := func(table catalog.Table) bool { return slices.Contains(t.Cfg.pluginTables(t.App), table.TableName) }
	if !t.Password.Exists() || t.Cfg.Columns.EmailVerified == Absent ||
		t.App.ownsAddresses && !slices.ContainsFunc(t.neighbours, isPlugin) {
		return
	}
	t.phoneUnrecorded = t.Phone.Exists() && len(t.PhoneVerified) == 0 && t.Cfg.Columns.PhoneVerified != Absent
	byStatus := slices.ContainsFunc(t.Statuses, func(s Status) bool { return s.Listed() && len(s.Unverified) > 0 })
	if !t.Email.Exists() || len(t.EmailVerified) > 0 || t.Emails.confirms.Exists() || byStatus ||
		slices.Contains(t.active, t.Columns.Named(t.App.VerifiedColumn)) {
		return
	}
	q := Question{
		Text: "the table has passwords, and no record of whether an email was verified. Can someone set a password on an address " +
			"that is not theirs?",
		Answers: []string{
			"No, trust the addresses: Columns: sqldir.Columns{EmailVerified: sqldir.Absent}",
			"Yes, so disable the password when the address's owner first signs in (AUTH_BRIDGE_ON_UNVERIFIED=reclaim). " +
				"Before Migrate, call NewLinker with: resolver.Policy{OnUnverified: resolver.UnverifiedReclaim}",
			"Yes, so refuse that login (AUTH_BRIDGE_ON_UNVERIFIED=refuse). " +
				"Before Migrate, call NewLinker with: resolver.Policy{OnUnverified: resolver.UnverifiedRefuse}",
		},
		byPolicy: true,
	}
	for _, col := range t.Columns {
		if verifiedName.MatchString(Words(col.Name)) && holdsFlag(col) && !t.Uses(col) && !t.Cfg.Ignores(col.Name) {
			q.Answers = append(q.Answers, "If this column records it: "+t.columnsLine("EmailVerified", col))
		}
	}
	for _, table := range t.neighbours {
		if slices.Contains(t.Cfg.besideUsers(emailTableNames), table.TableName) {
			q.Answers = append(q.Answers, fmt.Sprintf("If this table records it: EmailTable: %q", table.TableName))
		}
	}
	t.emailUnrecorded, t.questions = true, append(t.questions, q)
}

// askAboutStatuses asks about the words that a status declares, and that are not well known.
// Those words bar their users meanwhile, as any unknown word does.
func (t *Users) askAboutStatuses() {
	for _, s := range t.Statuses {
		unknown := slices.DeleteFunc(slices.Clone(s.declared), func(word string) bool { return !s.Unknown(word) })
		if len(unknown) == 0 || !slices.ContainsFunc(s.declared, showsStatus) {
			continue
		}
		no, yes := s.values(), s.values()
		yes.Active = append(yes.Active, unknown...)
		t.questions = append(t.questions, Question{
			Text: fmt.Sprintf("the column %s can be %.40q. May such users sign in?", s.Name, unknown), Column: s.Column,
			Answers: []string{"No: " + statusLine(s.Name, no), "Yes, with those that stay in this list: " + statusLine(s.Name, yes),
				"The column decides nothing: " + ignoreLine(s.Name)},
		})
	}
}

// StatusLine is the line of config that lists what the column admits now.
func (s Status) StatusLine() string { return statusLine(s.Name, s.values()) }

func statusLine(name string, v StatusValues) string {
	return fmt.Sprintf("Statuses: map[string]sqldir.Status{%q: %s}", name, goStatus(v))
}

// named matches a name that has the words, and no others but those that add nothing to them.
func named(words string) *regexp.Regexp {
	const filler = `((is|has|was|been|use|uses|account|acct|user|member|login|signin|access|admin|soft|temp|temporarily|permanently|` +
		`at|on|date|time|timestamp|ts|utc|unix|flag|since|out)_)*`
	return regexp.MustCompile(`^_` + filler + `(` + words + `)_` + filler + `$`)
}

// These match the result of Words. A word such as "blocked" or "expires" is said of many
// things, so it counts only alone. One such as "banned" is said of the user in any name.
const (
	barWords      = `lock|locked|lockout|block|blocked|disable|disabled|ban|suspend|suspension|inactive|revoked|rejected|closed|expired`
	plainBarWords = `banned|suspended|deactivated|deactivation|frozen|terminated|termination|offboarded|deprovisioned|archived`
)

var (
	tenantName = regexp.MustCompile(`^_(tenant|realm)_((id|key|uuid|code|slug|name)_)?$`)
	sourceName = regexp.MustCompile(`^_((auth|authentication|login)_(source|service|provider|type|backend)(_id)?|auth)_$`)
	factorName = named(`(two_?factor|two_fa|2_?fa|tfa|mfa|t?otp)(_(auth|enabled|active|required|confirmed|secret|key|method|type))*`)
	changeName = named(`(must|force)_(change_|reset_)?(password|passwd)(_change|_reset)?|(password|credentials)_(non_)?expired`)
	allowName  = named(`(non|not)_(` + barWords + `|` + plainBarWords + `|deleted)|` +
		`approved|active|enabled|(can|allow)_(login|log_in|sign_in)|login_allowed`)
	untilName    = named(`(` + barWords + `|` + plainBarWords + `)_(out_)?(until|till|end|ends|expires)`)
	expiryName   = named(`expires?|expiry|expiration|(valid|active)_(until|till|to)`)
	goneName     = named(`deleted?|deletion|discarded|removed|trashed|destroyed|erased|anonymi[sz]ed`)
	barName      = named(barWords + `|prohibit|bot|robot|service_account|staged`)
	plainBarName = regexp.MustCompile(`_(` + plainBarWords + `)_`)
	codeName     = regexp.MustCompile(`^_((account|user|member|approval|registration)_(status|state)(_id|_code)?|` +
		`status(_id|_code)?|state)_$`)
	// detailName matches a column that only goes with one that decides.
	detailName = regexp.MustCompile(`_(token|codes?|key|digest|hash|sent|reason|note|by|id|count|total|num|attempts|version|ip|url|reset|` +
		`invitation|trial|subscription|show|hide|notify|notification|notifications)_`)

	wordStart = regexp.MustCompile(`([a-z0-9])([A-Z])`)
	// runTogether finds the words in a name such as mfaactive, as PostgreSQL folds MfaActive.
	runTogether = regexp.MustCompile(`^(?:is|can|account|user|auth|tenant|credentials)|twofactor|mfa|totp|non|[bc]?lock(?:ed|out)?|` +
		`banned|suspended|disabled|deactivated|deleted|archived|approved|expire[sd]|until|must|change|passw(?:or)?d|phone|status|` +
		`token|reason|count$|attempts|reset|code$`)
)

// Words returns a name's words in lower case, with _ between and around.
func Words(name string) string {
	if name = strings.ToLower(wordStart.ReplaceAllString(name, "${1}_$2")); strings.Contains(name, "_") {
		return "_" + name + "_"
	}
	return "_" + strings.Join(strings.Fields(runTogether.ReplaceAllString(name, " $0 ")), "_") + "_"
}

// holdsFlag reports a column that can hold a yes or no, or a time. Text can, if its name
// or its width says so.
func holdsFlag(col catalog.Column) bool {
	switch col.Kind {
	case catalog.KindBool, catalog.KindInteger, catalog.KindDecimal, catalog.KindTime:
		return true
	}
	words, width := Words(col.Name), col.DeclaredWidth()
	return col.Textual() && (col.Declared == "" || col.Labels != "" || width > 0 && width <= len("false") ||
		timeName.MatchString(col.Name) || strings.HasPrefix(words, "_is_") || strings.HasSuffix(words, "ed_") ||
		strings.HasSuffix(words, "_until_"))
}

// MayDecide reports whether a column's type and name leave room for it to decide who signs in.
func MayDecide(col catalog.Column) bool {
	words := Words(col.Name)
	return (holdsFlag(col) || strings.Count(words, "_") <= 3 && col.Textual()) && !detailName.MatchString(words)
}

// askAbout returns the question that an unread column raises, and the line of config
// that says yes to it. That is "" if there is no question.
func (t *Users) askAbout(col catalog.Column) (q Question, yes string) {
	words, cfg := Words(col.Name), t.Cfg.Columns
	flag, bars := holdsFlag(col), cfg.Inactive != Absent
	// A provider beside a uid is the app's own link, which leaves the password in use.
	isSource := sourceName.MatchString(words) || words == "_provider_" && !t.Columns.First("uid provider_id").Exists()
	switch passwords := t.Password.Exists(); {
	case cfg.Tenant == "" && (tenantName.MatchString(words) || slices.Contains(t.besideEmail, col) && strings.HasSuffix(words, "_id_")):
		return Question{Text: "Does it keep tenants apart?", depends: always, newUsers: true}, t.columnsLine("Tenant", col)
	case passwords && isSource && cfg.PasswordSource == "" && !t.PasswordSource.Exists() && col.Kind != catalog.KindJSON:
		elsewhere := func(value any, _ time.Time) bool {
			return !isOff(value) && !slices.Contains(localSources, Normalize(value))
		}
		return Question{Text: "Does it name another system that checks the user's password?", depends: elsewhere, passwordsOnly: true},
			t.columnsLine("PasswordSource", col)
	case passwords && factorName.MatchString(words) && cfg.TwoFactor == "" && len(t.TwoFactor) == 0 && !t.TwoFactorSecret.Exists():
		return Question{Text: "Is it set for a user who has a second factor?", depends: whenSet, passwordsOnly: true},
			t.columnsLine("TwoFactor", col)
	case flag && goneName.MatchString(words) && cfg.Deleted != Absent:
		return Question{Text: "Is it set for a user who is soft-deleted?", depends: whenSet}, t.columnsLine("Deleted", col)
	case !bars:
	case codeName.MatchString(words) &&
		(col.Kind == catalog.KindInteger || col.Kind == catalog.KindBool || col.Textual() && words != "_state_"):
		return Question{Text: "May only some of its values sign in, such as 1?", depends: always, newUsers: true},
			statusLine(col.Name, StatusValues{Active: []string{"1"}})
	case !flag:
	case changeName.MatchString(words) && !passwords:
	case allowName.MatchString(words), changeName.MatchString(words) && strings.Contains(words, "_non_"):
		return Question{Text: "Must it be set for a user to sign in?", depends: unlessSet, newUsers: true}, t.columnsLine("Active", col)
	case changeName.MatchString(words):
		return Question{Text: "Does it bar a user in whom it is set?", depends: whenSet, passwordsOnly: true},
			t.columnsLine("Inactive", col)
	case untilName.MatchString(words) && cfg.InactiveUntil != Absent:
		return Question{Text: "Does it bar a user until that time?", depends: later}, t.columnsLine("InactiveUntil", col)
	case expiryName.MatchString(words) && cfg.ActiveUntil != Absent:
		return Question{Text: "Does it bar a user from that time on?", depends: passed}, t.columnsLine("ActiveUntil", col)
	// The config has said that no such column counts.
	case untilName.MatchString(words), cfg.LockedAt == Absent && words == "_locked_at_",
		cfg.Deleted == Absent && strings.Contains(words, "_archived_"):
	case barName.MatchString(words), plainBarName.MatchString(words) && !detailName.MatchString(words):
		return Question{Text: "Does it bar a user in whom it is set?", depends: whenSet}, t.columnsLine("Inactive", col)
	}
	return Question{}, ""
}

// These are tables that well-known apps keep beside their users table.
const (
	emailTableNames  = "account_emailaddress email_address"
	factorTableNames = "mfa_authenticator mfa_factors two_factor webauthn_credential Authenticator otp_totp_totpdevice"
)

// besideUsers returns the names of tables in the users table's schema.
func (c Config) besideUsers(names string) []string {
	schema, _ := sqldb.SplitTable(c.Table)
	list := strings.Fields(names)
	for i := range list {
		list[i] = strings.TrimPrefix(schema+"."+list[i], ".")
	}
	return list
}

func (c Config) pluginTables(app recipe) (names []string) {
	for ending := range strings.FieldsSeq(app.signUpPlugins) {
		names = append(names, strings.TrimSuffix(c.Table, "users")+ending)
	}
	return names
}

// Neighbours returns the tables that bear on passwords if they exist, and that the config does not name.
func (c Config) Neighbours(users catalog.Table) []string {
	if c.Columns.Password == Absent || !cmp.Or(users.Columns.Named(c.Columns.Password), users.Columns.First(passwordNames)).Exists() {
		return nil
	}
	names := append(c.besideUsers(emailTableNames+" "+factorTableNames), c.pluginTables(recipeOf(users.Columns))...)
	return slices.DeleteFunc(names, func(name string) bool { return c.Ignores(name) || ContainsFold(c.Tables(), name) })
}

func (t *Users) isFactorTable(table catalog.Table) bool {
	return slices.Contains(t.Cfg.besideUsers(factorTableNames), table.TableName) && table.Columns.First("user_id uid").Exists()
}

// findNeighbours notes those that exist, and uses the ones whose meaning the table's app settles.
func (t *Users) findNeighbours(tables map[string]catalog.Table) {
	for _, name := range t.Cfg.Neighbours(t.Table) {
		table := tables[name]
		if !table.Exists() {
			continue
		}
		t.neighbours = append(t.neighbours, table)
		if !t.Cfg.NoGuessing && t.isFactorTable(table) && slices.Contains(t.Cfg.besideUsers(t.App.factorTables), name) {
			t.Cfg.TwoFactorTables = append(slices.Clone(t.Cfg.TwoFactorTables), name)
		}
	}
}
