package sqldir_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// addUsers adds users 1 to n, and returns an edit that gives each of them one of the roles in turn.
func addUsers(t *testing.T, db *testserver.Database, n int, roles ...string) (edits []resolver.Edit) {
	t.Helper()
	var rows []string
	for i := 1; i <= n; i++ {
		rows = append(rows, fmt.Sprintf("(%d, 'u%[1]d@example.test')", i))
		edits = append(edits, resolver.Edit{UserID: strconv.Itoa(i), Roles: []string{roles[i%len(roles)]}})
	}
	exec(t, db, "INSERT INTO users (id, email) VALUES "+strings.Join(rows, ", "))
	return edits
}

// outcomes has each user's roles, or else the error's code.
func outcomes(results []resolver.Edited) (all []string) {
	for _, r := range results {
		if r.Err != nil {
			all = append(all, "error:"+string(principal.CodeOf(r.Err)))
		} else {
			all = append(all, r.User.ID+":"+strings.Join(r.User.Roles, "+"))
		}
	}
	return all
}

func TestRolesAreSetInAFewStatements(t *testing.T) {
	for name, c := range map[string]struct {
		column string
		cfg    sqldir.Config
	}{
		"names":      {"role VARCHAR(99)", sqldir.Config{}},
		"JSON":       {"role JSON", sqldir.Config{}},
		"role table": {"role_id INTEGER", sqldir.Config{RoleTable: "roles"}},
	} {
		t.Run(name, func(t *testing.T) {
			eachServer(t, func(t *testing.T, db *testserver.Database) {
				exec(t, db, "CREATE TABLE users (id INTEGER PRIMARY KEY, email VARCHAR(99), updated_at TIMESTAMP NULL, "+c.column+")")
				exec(t, db, "CREATE TABLE roles (id INTEGER PRIMARY KEY, name VARCHAR(99))")
				exec(t, db, "INSERT INTO roles VALUES (1, 'staff'), (2, 'guest')")
				edits := addUsers(t, db, 2000, "staff", "guest")
				watched, count := counted(t, db)
				l := stock(migrated(t, watched, c.cfg))
				editAll := func() {
					for i, r := range l.EditAll(t.Context(), edits) {
						check(t, r.Err)
						same(t, "roles", r.User.Roles, edits[i].Roles)
					}
				}
				writing, reading := count(editAll), count(editAll)
				if t.Log(writing, reading); writing > 4*18 || reading > 4*2 {
					t.Errorf("2,000 users took %d round trips, and %d with nothing to change", writing, reading)
				}
				same(t, "rows that were updated", scalar(t, db, "SELECT count(updated_at) FROM users"), 2000)
			})
		})
	}
}

func TestEditAllDoesWhatEditDoes(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id INTEGER PRIMARY KEY, email VARCHAR(99), name VARCHAR(99), tenant VARCHAR(9) DEFAULT 'a', "+
			"role VARCHAR(99), CHECK (role <> 'refused'))")
		edits := addUsers(t, db, 9, "staff")
		edits[1].Reach.Domains = []string{"other.test"}
		edits[2].Stamp = "ANOTHERGENERATION"
		edits[3].Reach.Roles = []string{"staff"}
		edits[4].Roles = nil
		edits[5].Name = new("Pat")
		edits[6].Roles = []string{"staff,admin"}
		edits = append(edits, resolver.Edit{UserID: "01"}, resolver.Edit{}, resolver.Edit{UserID: "1", Roles: []string{"later"}})
		for i := range edits {
			edits[i].Tenant.ID = "a"
		}
		edits[7].Tenant.ID = "A"
		l := resolver.NewLinker(migrated(t, db, sqldir.Config{RoleSeparator: ",", Columns: sqldir.Columns{Tenant: "tenant"}}),
			resolver.Policy{RolesByEmail: map[string][]string{"u9@example.test": {"owner"}}})
		table := func() (roles []string) {
			for id := 1; id <= 9; id++ {
				roles = append(roles, scalar(t, db, "SELECT role FROM users WHERE id = ?", id))
			}
			exec(t, db, "UPDATE users SET role = 'own', name = ''")
			return roles
		}
		table()
		const rest = " error:forbidden error:no_local_account 4:own+staff 5:own 6:staff error:forbidden error:no_local_account 9:owner " +
			"error:no_local_account error:no_local_account 1:later]"
		for role, want := range map[string]string{"staff": "[1:staff" + rest, "refused": "[error:" + rest} {
			edits[0].Roles = []string{role}
			var singly []resolver.Edited
			for _, e := range edits {
				user, err := l.Edit(t.Context(), e)
				singly = append(singly, resolver.Edited{User: user, Err: err})
			}
			stored := table()
			results := l.EditAll(t.Context(), edits)
			same(t, "outcomes", outcomes(results), want)
			same(t, "outcomes of Edit", outcomes(singly), want)
			same(t, "stored roles", table(), stored)
			for i := range results {
				same(t, "user", results[i].User, singly[i].User)
			}
		}
	})
}

func TestALockedRowHoldsUpNoOtherUsersRoles(t *testing.T) {
	eachServer(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id INTEGER PRIMARY KEY, email VARCHAR(99), role VARCHAR(99))")
		edits := addUsers(t, db, 3, "staff")
		edits[0].Reach.Domains = []string{"example.test"}
		l, done := stock(migrated(t, db, sqldir.Config{})), make(chan []resolver.Edited, 1)
		tx, err := db.DB.BeginTx(t.Context(), nil)
		check(t, err)
		defer tx.Rollback() //nolint:errcheck // it has been committed, unless the test failed
		_, err = tx.ExecContext(t.Context(), "UPDATE users SET email = 'u1@other.test' WHERE id = 1")
		check(t, err)
		go func() { done <- l.EditAll(t.Context(), edits) }()
		for len(done) == 0 && scalar(t, db, "SELECT count(role) FROM users") != "2" {
			time.Sleep(2 * time.Millisecond)
		}
		check(t, tx.Commit())
		same(t, "outcomes", outcomes(<-done), "[error:forbidden 2:staff 3:staff]")
	})
}

func TestASetLeavesOutRowsThatChangedAfterTheyWereRead(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id INTEGER PRIMARY KEY, email VARCHAR(99), role VARCHAR(99))")
		addUsers(t, db, 4, "staff")
		dir := migrated(t, db, sqldir.Config{RoleSeparator: ","})
		found, err := dir.Sets(dir).FindAll(t.Context(), principal.Tenant{}, []string{"1", "2", "3", "4"})
		check(t, err)
		var changes []resolver.Change
		for _, r := range found {
			changes = append(changes, resolver.Change{Before: r, Roles: []string{"staff"}})
		}
		exec(t, db, "UPDATE users SET email = 'new@other.test' WHERE id = 1")
		exec(t, db, "UPDATE users SET role = 'own' WHERE id = 2")
		exec(t, db, "DELETE FROM users WHERE id = 3")
		same(t, "users written", len(dir.Sets(dir).UpdateRoles(t.Context(), changes)), 1)
		same(t, "the one", scalar(t, db, "SELECT sum(id) FROM users WHERE role = 'staff'"), 4)
	})
}

// auditedDirectory is a host's, built on ours.
type auditedDirectory struct {
	*sqldir.Directory
	updates int
}

func (d *auditedDirectory) Update(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	d.updates++
	return d.Directory.Update(ctx, c)
}

func TestAHostsDirectorySeesEachUpdate(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.SQLite)
	exec(t, db, "CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT, role TEXT)")
	edits, dir := addUsers(t, db, 3, "staff"), &auditedDirectory{Directory: migrated(t, db, sqldir.Config{})}
	same(t, "outcomes", outcomes(stock(dir).EditAll(t.Context(), edits)), "[1:staff 2:staff 3:staff]")
	same(t, "updates", dir.updates, 3)
}
