package workload

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// usersTable is a users table on PostgreSQL, with the indexes that sqldir asks
// for, in which everyone has a link at loginIssuer.
type usersTable struct {
	bridge *bridge.SessionBridge
	order  []int
	// logins counts them, so that no step goes back over warm rows.
	logins int
}

func (r *Rig) usersTable(n int) (*usersTable, error) {
	if t := r.tables[n]; t != nil {
		return t, nil
	}
	ctx := context.Background()
	db, err := r.postgres(nil)
	if err != nil {
		return nil, err
	}
	users, err := sqldir.New(db, sqldir.Config{RoleSeparator: ",", LinkColumns: map[string]string{principal.SourceAuthServer: sqldir.Absent}})
	if err != nil {
		return nil, err
	}
	if err := execAll(db,
		`CREATE TABLE users (id BIGINT PRIMARY KEY, email VARCHAR(255), phone VARCHAR(32), name VARCHAR(255), role TEXT,
			is_active BOOLEAN DEFAULT true, deleted_at TIMESTAMP)`,
		fmt.Sprintf(`INSERT INTO users (id, email, name, role) SELECT id, '%s' || id || '%s', '%s' || id, 'sales,reports'
			FROM generate_series(%d, %d) AS id`, emailStart, emailEnd, nameStart, firstID, firstID+r.size(n)-1),
	); err != nil {
		return nil, err
	}
	if err := users.Migrate(ctx); err != nil {
		return nil, err
	}
	indexes, err := users.Indexes(ctx)
	if err != nil {
		return nil, err
	}
	link := fmt.Sprintf("INSERT INTO users_sso_links (user_id, source, subject) SELECT id, '%s', '0' || id || '%s' FROM users", loginIssuer, subjectEnd)
	if err := execAll(db, append(indexes, link, "VACUUM ANALYZE", "CHECKPOINT")...); err != nil {
		return nil, err
	}
	t := &usersTable{order: rand.New(rand.NewPCG(1, 2)).Perm(r.size(n))}
	if t.bridge, err = newBridge(bridge.Config{Resolver: resolver.NewLinker(users, resolver.Policy{})}); err != nil {
		return nil, err
	}
	if r.tables == nil {
		r.tables = map[int]*usersTable{}
	}
	r.tables[n] = t
	return t, nil
}

func linkedLogins(users int) func(*Rig) (Worker, error) {
	return logins(users, principal.MatchLinked, func(int) string { return loginIssuer })
}

// adoptingLogins moves to a new source once everyone has been adopted.
func adoptingLogins(users int) func(*Rig) (Worker, error) {
	return logins(users, principal.MatchAdopted, func(lap int) string { return fmt.Sprint(loginIssuer, "-", lap) })
}

// logins signs people in from all over the table, from a verified principal to
// a session in memory. Only one of its steps may run at a time.
func logins(users int, want principal.Match, source func(lap int) string) func(*Rig) (Worker, error) {
	return func(rig *Rig) (Worker, error) {
		t, err := rig.usersTable(users)
		return func() Step {
			w, r := &reply{header: http.Header{}}, newRequest(rig)
			return func() error {
				lap, n := t.logins/len(t.order), t.order[t.logins%len(t.order)]
				t.logins++
				clear(w.header)
				r.Header.Del("Cookie")
				result, err := t.bridge.Login(w, r, principal.UserPrincipal{
					Source: source(lap), Subject: subject(n), Via: principal.ViaSSO, Email: person(n).Email, EmailVerified: true,
					May: principal.MayLink | principal.MayAdopt | principal.MayProvision,
				}, bridge.LoginOptions{})
				switch {
				case err != nil:
					return err
				case result.User.Outcome.Match != want:
					return fmt.Errorf("person %d was %s, not %s", n, result.User.Outcome.Match, want)
				}
				return checkUser(n, result.User)
			}
		}, err
	}
}
