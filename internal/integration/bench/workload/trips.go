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
		{"first-postgres", "A first login by a connection, on PostgreSQL", pg, 20, 23, firstLogin},
		{"first-mariadb", "A first login by a connection, on MariaDB", maria, 40, 43, firstLogin},
		{"own-redis", "A login by the app's own provider, to Redis", testserver.Redis, 4, 3, returningLogin("oidc")},
		{"create", "SCIM creates a user", pg, 10, 38, createUser},
		{"list", "SCIM lists 200 users", pg, 6, 5, listUsers},
		{"group", "A mapped group of 2,000 is made", pg, 240, 240, makeGroup},
		{"map", "A change of the map that touches none of 200 members", pg, 10, 18, changeMap},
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

func makeGroup(m *Morning) (Step, error) { return makeGroupOf(m, 2000) }

func makeGroupOf(m *Morning, groupSize int) (Step, error) {
	ids, err := m.createUsers(groupSize)
	return func() error {
		if _, err := m.directory.CreateGroup(context.Background(), "Staff", ids...); err != nil {
			return err
		}
		var members int
		if err := m.uncounted.QueryRow("SELECT COUNT(*) FROM users WHERE role = 'member'").Scan(&members); err != nil || members != groupSize {
			return fmt.Errorf("%d users have the group's role: %w", members, err)
		}
		return nil
	}, err
}

func changeMap(m *Morning) (Step, error) {
	step, err := makeGroupOf(m, 200)
	if err == nil {
		err = step()
	}
	return func() error {
		return m.conns.Update(context.Background(), "acme", func(c *connection.Connection) error {
			c.Roles["Visitors"] = "guest"
			return nil
		})
	}, err
}
