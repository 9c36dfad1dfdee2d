package mapping

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// Inferred returns Go source for the config that names all that is in use, and guesses
// nothing. It answers no question: those that are open stay open with it.
func (t *Users) Inferred() string {
	lines := []string{fmt.Sprintf("Table: %q", t.Cfg.Table), fmt.Sprintf("Dialect: %q", string(t.Dialect)), "NoGuessing: true"}
	add := func(has bool, format string, args ...any) {
		if has {
			lines = append(lines, fmt.Sprintf(format, args...))
		}
	}
	add(true, "Columns: sqldir.Columns{\n\t\t%s,\n\t}", strings.Join(t.inferredColumns(), ",\n\t\t"))

	ignore, statuses := slices.Clone(t.Cfg.Ignore), map[string]string{}
	for _, s := range t.Statuses {
		switch {
		case t.Asks(s.Column):
		case s.BarsUnknown(), s.seen.Load().words == nil && !strings.EqualFold(s.Name, "state"):
			statuses[s.Name] = goStatus(t.printedValues(s))
		default:
			ignore = append(ignore, s.Name)
		}
	}
	add(len(ignore) > 0, "Ignore: %s", goStrings(ignore))
	add(len(statuses) > 0, "Statuses: %s", goMap("sqldir.Status", statuses, func(source string) string { return source }))
	add(t.Cfg.LockDuration > 0, "LockDuration: %s", goDuration(t.Cfg.LockDuration))

	links := map[string]string{}
	for source, name := range t.Cfg.LinkColumns {
		links[source] = name
	}
	for source, col := range t.LinkColumns {
		links[source] = col.Name
	}
	add(len(links) > 0, "LinkColumns: %s", goMap("string", links, goName))
	add(len(t.Cfg.LinkFormats) > 0, "LinkFormats: %s", goMap("string", t.Cfg.LinkFormats, goName))
	if a := t.AppLinks; a.Exists() {
		add(true, "AppLinks: sqldir.AppLinks{Table: %q, User: %q, Provider: %q, Subject: %q, Providers: %s}",
			a.TableName, a.User.Name, a.Provider.Name, a.Subject.Name, goMap("string", t.Cfg.AppLinks.Providers, goName))
	}
	add(t.Cfg.EmailTable != "", "EmailTable: %q", t.Cfg.EmailTable)
	add(len(t.Cfg.TwoFactorTables) > 0, "TwoFactorTables: %s", goStrings(t.Cfg.TwoFactorTables))
	add(len(t.Cfg.InactiveTables) > 0, "InactiveTables: %s", goStrings(t.Cfg.InactiveTables))
	add(t.Cfg.RoleSeparator != "", "RoleSeparator: %q", t.Cfg.RoleSeparator)
	add(t.Cfg.RoleTable != "", "RoleTable: %q", t.Cfg.RoleTable)
	add(len(t.Cfg.RoleFlags) > 0, "RoleFlags: %s", goMap("string", t.Cfg.RoleFlags, goName))
	return "sqldir.Config{\n\t" + strings.Join(lines, ",\n\t") + ",\n}"
}

// printedValues lists no unverified words for a status that was guessed while the question
// about verification is open, since a list of them would answer it. They then bar their users.
func (t *Users) printedValues(s Status) StatusValues {
	v := s.values()
	if t.emailUnrecorded && !s.Listed() {
		v.Unverified = nil
	}
	return v
}

func (t *Users) inferredColumns() (lines []string) {
	named := t.Cfg.Columns
	if t.App.ownsAddresses && !t.emailUnrecorded {
		named.EmailVerified = cmp.Or(named.EmailVerified, Absent)
	}
	for _, f := range named.fields(t) {
		var found catalog.Columns
		if f.flag != nil {
			found = *f.flag
		} else {
			found = catalog.Columns{*f.value}
		}
		found = found.Where(func(col catalog.Column) bool { return slices.Contains(t.Columns, col) && !t.Asks(col) })
		if name := cmp.Or(found.Names(), f.named); name != "" {
			lines = append(lines, f.setting+": "+goName(name))
		}
	}
	return lines
}

func goName(name string) string {
	if name == Absent {
		return "sqldir.Absent"
	}
	return fmt.Sprintf("%q", name)
}

func goStrings(texts []string) string { return fmt.Sprintf("%#v", texts) }

func goStatus(v StatusValues) string {
	if len(v.Unverified) == 0 {
		return "{Active: " + goStrings(v.Active) + "}"
	}
	return "{Active: " + goStrings(v.Active) + ", Unverified: " + goStrings(v.Unverified) + "}"
}

func goMap(valueType string, m map[string]string, value func(string) string) string {
	var entries []string
	for _, key := range sortedKeys(m) {
		entries = append(entries, fmt.Sprintf("%q: %s", key, value(m[key])))
	}
	return "map[string]" + valueType + "{" + strings.Join(entries, ", ") + "}"
}

func goDuration(d time.Duration) string {
	if d%time.Minute == 0 {
		return fmt.Sprintf("%d * time.Minute", d/time.Minute)
	}
	return fmt.Sprintf("%d * time.Nanosecond", d)
}
