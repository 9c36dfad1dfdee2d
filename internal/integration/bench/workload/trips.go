package workload

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
)

// Trips is a piece of work whose round trips are counted on the socket.
type Trips struct {
	Name, Title string
	Server      testserver.Kind
	// Target is what we aim for, and Most what a test holds it to.
	Target, Most int
	// prepare returns the work, which has run before where it can.
	prepare func(*Morning) (Step, error)
}

// AllTrips returns the work of the morning on which a large customer arrives.
func AllTrips() []Trips {
	const pg, maria = testserver.Postgres, testserver.MariaDB
	return []Trips{
		{"returning-postgres", "A returning login by a connection, on PostgreSQL", pg, 12, 12, returningLogin("acme")},
		{"returning-mariadb", "A returning login by a connection, on MariaDB", maria, 24, 20, returningLogin("acme")},
		{"first-postgres", "A first login by a connection, on PostgreSQL", pg, 20, 21, firstLogin},
		{"first-mariadb", "A first login by a connection, on MariaDB", maria, 40, 40, firstLogin},
		{"own-redis", "A login by the app's own provider, to Redis", testserver.Redis, 4, 3, returningLogin("oidc")},
		{"create", "SCIM creates a user", pg, 10, 10, createUser},
		{"deactivate", "SCIM deactivates a user", pg, 30, 29, deactivateUser},
		{"list", "SCIM lists 200 users", pg, 6, 5, listUsers},
		{"group", "A mapped group of 2,000 is made", pg, 240, 240, makeGroup(2000)},
		{"rename", "The same group is renamed", pg, 240, 240, renameGroup(2000)},
		{"delete", "The same group is deleted", pg, 240, 240, deleteGroup(2000)},
		{"map", "A change of the map that touches none of 200 members", pg, 10, 6, changeMap},
	}
}

// LargeTrips returns work that takes too long for a test.
func LargeTrips() []Trips {
	const pg, size, target = testserver.Postgres, 50_000, 240 * 25
	return []Trips{
		{"large-group", "A mapped group of 50,000 is made", pg, target, target, makeGroup(size)},
		{"large-rename", "The group of 50,000 is renamed", pg, target, target, renameGroup(size)},
		{"large-delete", "The group of 50,000 is deleted", pg, target, target, deleteGroup(size)},
	}
}

// Count does the work once, and returns its round trips.
func (t Trips) Count(rig *Rig) (int, error) {
	m, err := NewMorning(rig, t.Server)
	if err != nil {
		return 0, err
	}
	step, err := t.prepare(m)
	if err != nil {
		return 0, err
	}
	m.trips.Store(0)
	err = step()
	return int(m.trips.Load()), err
}

func returningLogin(provider string) func(*Morning) (Step, error) {
	return func(m *Morning) (Step, error) {
		step := Step(func() error { return m.Login(provider, 0) })
		return step, step.Repeat(3)
	}
}

func firstLogin(m *Morning) (Step, error) {
	step := Step(func() error {
		m.people++
		return m.Login("acme", m.people)
	})
	return step, step.Repeat(3)
}

func createUser(m *Morning) (Step, error) {
	step := Step(func() error {
		_, err := m.createUsers(1)
		return err
	})
	return step, step.Repeat(3)
}

func deactivateUser(m *Morning) (Step, error) {
	ids, err := m.createUsers(4)
	step := Step(func() error {
		var user struct{ Active bool }
		err := m.directory.Do(context.Background(), http.MethodPatch, "/Users/"+ids[0], replace("active", false), &user)
		if ids = ids[1:]; err == nil && user.Active {
			err = errors.New("the user is still active")
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return step, step.Repeat(3)
}

// replace is a PATCH of one attribute.
func replace[T any](path string, value T) map[string]any {
	return map[string]any{"Operations": []any{map[string]any{"op": "replace", "path": path, "value": value}}}
}

func listUsers(m *Morning) (Step, error) {
	step := func() error {
		var list struct{ Resources []struct{ ID string } }
		err := m.directory.Do(context.Background(), http.MethodGet, "/Users?count=200", nil, &list)
		if err == nil && len(list.Resources) != 200 {
			err = fmt.Errorf("the list has %d users", len(list.Resources))
		}
		return err
	}
	_, err := m.createUsers(200)
	return step, errors.Join(err, step())
}

func makeGroup(size int) func(*Morning) (Step, error) {
	return func(m *Morning) (Step, error) {
		ids, err := m.seedUsers(size)
		return func() (err error) {
			m.group, err = m.directory.CreateGroup(context.Background(), "Staff", ids...)
			return errors.Join(err, m.wantMembers(size))
		}, err
	}
}

// changeGroup sends a call that takes the role from all of a group's members.
func changeGroup(size int, method string, body any) func(*Morning) (Step, error) {
	return func(m *Morning) (Step, error) {
		step, err := makeGroup(size)(m)
		if err == nil {
			err = step()
		}
		return func() error {
			return errors.Join(m.directory.Do(context.Background(), method, "/Groups/"+m.group, body, nil), m.wantMembers(0))
		}, err
	}
}

func renameGroup(size int) func(*Morning) (Step, error) {
	return changeGroup(size, http.MethodPatch, replace("displayName", "Former staff"))
}

func deleteGroup(size int) func(*Morning) (Step, error) {
	return changeGroup(size, http.MethodDelete, nil)
}

// seedUsers gives the directory some users, with their rows and members, much faster than its calls would.
func (m *Morning) seedUsers(n int) (ids []string, err error) {
	for i := range n {
		ids = append(ids, subject(i))
	}
	members := `INSERT INTO ssobridge_connections_users (connection_id, user_id, person_id, cause, told)
		SELECT 'acme', user_id, id, id, '{"active":true}' FROM ` + scimTable
	smallCustomers := fmt.Sprintf(`INSERT INTO ssobridge_connections_users (connection_id, user_id, person_id, told)
		SELECT 'customer' || n / 20, n, n, '{"active":true}' FROM generate_series(1, %d) AS n`, n)
	return ids, execAll(m.uncounted, append(scimSeed(n)[1:], members, smallCustomers, "ANALYZE")...)
}

func (m *Morning) wantMembers(want int) error {
	var members int
	if err := m.uncounted.QueryRow("SELECT COUNT(*) FROM users WHERE role = 'member'").Scan(&members); err != nil || members != want {
		return fmt.Errorf("%d users have the group's role, not %d: %w", members, want, err)
	}
	return nil
}

func changeMap(m *Morning) (Step, error) {
	step, err := makeGroup(200)(m)
	if err == nil {
		err = step()
	}
	changes := 0
	step = func() error {
		changes++
		return m.conns.Update(context.Background(), "acme", func(c *connection.Connection) error {
			c.Roles[fmt.Sprint("Visitors ", changes)] = "guest"
			return nil
		})
	}
	return step, errors.Join(err, step())
}
