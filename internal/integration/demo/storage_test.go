package demo_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func execute(t *testing.T, db *testserver.Database, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		if _, err := db.DB.ExecContext(t.Context(), statement); err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
	}
}

func value(t *testing.T, db *testserver.Database, query string) (text string) {
	t.Helper()
	if err := db.DB.QueryRowContext(t.Context(), query).Scan(&text); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return text
}

func TestAnotherAppsUsersTable(t *testing.T) {
	_, env := newOIDC(t, staff,
		bridgetest.Account{ID: "barred", Email: "barred@example.test"}, bridgetest.Account{ID: "new", Email: "new@example.test", Name: "New User"})
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		execute(t, db,
			`CREATE TABLE users (id VARCHAR(36) PRIMARY KEY, email_address VARCHAR(255) NOT NULL UNIQUE, full_name VARCHAR(100),
				role VARCHAR(40), status VARCHAR(20) NOT NULL DEFAULT 'active', password_hash VARCHAR(255))`,
			`INSERT INTO users VALUES ('6f1c1f0e-5d0b-4c57-9d3e-0a1b2c3d4e01', 'staff@example.test', 'Staff User', 'editor', 'active', NULL),
				('6f1c1f0e-5d0b-4c57-9d3e-0a1b2c3d4e02', 'barred@example.test', 'Barred User', 'editor', 'suspended', NULL)`)
		database := "DATABASE_URL=" + db.URL
		// The demo trusts the addresses of its own table alone, and this one has passwords too.
		if out, code := binary.Run(t, append([]string{database}, env...), "-check"); code != 1 || !strings.Contains(out, "AUTH_BRIDGE_ON_UNVERIFIED") {
			t.Errorf("with the question open, -check gave exit code %d and:\n%s", code, out)
		}
		const answer = "AUTH_BRIDGE_ON_UNVERIFIED=reclaim"
		binary.New(t, database, answer).Stop()
		if users := value(t, db, "SELECT COUNT(*) FROM users"); users != "2" {
			t.Errorf("the sample set-up left %s users", users)
		}

		env := append([]string{database, answer, "OIDC_ROLES_CLAIM=roles"}, env...)
		if out, code := binary.Run(t, env, "-check"); code != 0 || !strings.Contains(out, "email_address") {
			t.Errorf("-check gave exit code %d and:\n%s", code, out)
		}
		demo := binary.New(t, env...)
		admin, _ := byOIDC(t, demo, "oidc", "staff")
		if role := value(t, db, "SELECT role FROM users WHERE email_address = 'staff@example.test'"); role != "admin" {
			t.Errorf("a column for one role holds %q", role)
		}
		byOIDC(t, demo, "oidc", "new")
		if name := value(t, db, "SELECT full_name FROM users WHERE email_address = 'new@example.test'"); name != "New User" {
			t.Errorf("the new row has the name %q", name)
		}
		_, refusal := byOIDC(t, demo, "oidc", "barred")
		refusal.Want(t, 200, "sso_local_user_inactive")
		if page := admin.Get("/manage").Want(t, 200, "").Body; !strings.Contains(page, "Barred User") || strings.Contains(page, "Add user") {
			t.Errorf("the admin page is %s", page)
		}
		admin.Form("/manage/users/6f1c1f0e-5d0b-4c57-9d3e-0a1b2c3d4e02", "active", "on").Want(t, 400, "invalid_request")
	})
}

func TestTheDemoTrustsItsOwnTableUnlessToldOtherwise(t *testing.T) {
	_, env := newOIDC(t, staff)
	db := testserver.NewDatabase(t, testserver.SQLite)
	env = append(env, "DATABASE_URL="+db.URL)
	refusing := binary.New(t, append([]string{"AUTH_BRIDGE_ON_UNVERIFIED=refuse"}, env...)...)
	execute(t, db, "INSERT INTO users (email, password) VALUES ('staff@example.test', 'a hash')")
	_, refusal := byOIDC(t, refusing, "oidc", "staff")
	refusal.Want(t, 200, "email_unverified")

	v, _ := byOIDC(t, binary.New(t, env...), "oidc", "staff")
	v.Get("/auth/me").Want(t, 200, "")
	if hash := value(t, db, "SELECT group_concat(password) FROM users"); hash != "a hash" {
		t.Errorf("the password is now %q", hash)
	}
}

func TestRolesListedInAnotherAppsTableStayLists(t *testing.T) {
	_, env := newOIDC(t, staff)
	db := testserver.NewDatabase(t, testserver.SQLite)
	execute(t, db, "CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT, role TEXT)", "INSERT INTO users VALUES (1, 'staff@example.test', 'sales,editor')")
	v, _ := byOIDC(t, binary.New(t, append(env, "DATABASE_URL="+db.URL)...), "oidc", "staff")
	wantRoles(t, v, `["sales","editor"]`)
}

func TestPagesAnswerWhileTheDatabaseHangs(t *testing.T) {
	t.Parallel()
	db := testserver.NewDatabase(t, testserver.Postgres)
	admin, id := signedIn(t, binary.New(t, "AUTH_MODE=local", "DATABASE_URL="+db.URL), "admin")
	// Sessions can still be read, so it is each page's own statement that waits.
	lock, err := db.DB.BeginTx(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = lock.Rollback() }()
	if _, err := lock.ExecContext(t.Context(), "LOCK TABLE leads, users"); err != nil {
		t.Fatal(err)
	}
	var wg sync.WaitGroup
	for _, route := range []string{
		"GET /reports", "GET /manage", "GET /greeting", "GET /api/leads", "GET /api/leads/1", "DELETE /api/leads/1",
		"POST /manage/users", "POST /manage/users/" + id,
	} {
		method, path, _ := strings.Cut(route, " ")
		wg.Go(func() {
			if r := admin.Send(method, path, "application/x-www-form-urlencoded", "email=new@example.test"); r.Status != 503 || r.Code() != "store_unavailable" {
				t.Errorf("%s gave %d %s", route, r.Status, r.Body)
			}
		})
	}
	wg.Wait()
}

func TestSentinelAndWaitingForReplicas(t *testing.T) {
	t.Parallel()
	server := testserver.New(t, testserver.RedisSentinel)
	env := []string{"AUTH_MODE=local", "REDIS_URL=" + server.RedisURL()}
	if out, code := binary.Run(t, env, "-check"); code != 0 || strings.Contains(out, "warning: store") { // it finds the replica itself
		t.Errorf("-check gave exit code %d and:\n%s", code, out)
	}
	demo := binary.New(t, append(env, "REDIS_WAIT_REPLICAS=1")...)
	first, _ := signedIn(t, demo, "admin")
	second, _ := signedIn(t, demo, "sales")
	first.JSON("/auth/logout").Want(t, 200, "")

	server.Node(1).Kill()
	second.Get("/admin").Want(t, 200, "")
	second.JSON("/auth/logout").Want(t, 503, "store_unavailable")
	visitor.New(t, demo.URL).Get("/").Want(t, 200, "")
}
