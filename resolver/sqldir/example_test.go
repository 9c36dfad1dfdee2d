package sqldir_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

func Example() {
	ctx := context.Background()
	db, err := sql.Open("pgx", os.Getenv("DATABASE_URL")) // the app imports the driver
	if err != nil {
		log.Fatal(err)
	}

	users, err := sqldir.New(db, sqldir.Config{Table: "users"})
	if err != nil {
		log.Fatal(err)
	}
	linker := resolver.NewLinker(users, resolver.Policy{}) // the bridge's Resolver
	if err := users.Migrate(ctx); err != nil {             // creates users_sso_links
		log.Fatal(err)
	}
	fmt.Println(linker.Validate())
}

func ExampleColumns() {
	db, err := sql.Open("pgx", os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}

	staff, err := sqldir.New(db, sqldir.Config{
		Table:         "hr.staff",
		Columns:       sqldir.Columns{ID: "staff_id", Email: "work_email", Phone: sqldir.Absent},
		RoleSeparator: ",",
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(staff.Schema("postgres"))
}

func ExampleConfig_roleFlags() {
	db, err := sql.Open("pgx", os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}

	users, err := sqldir.New(db, sqldir.Config{RoleFlags: map[string]string{"is_admin": "admin"}})
	if err != nil {
		log.Fatal(err)
	}
	user, err := resolver.NewLinker(users, resolver.Policy{}).LoadUser(context.Background(), "7", principal.Tenant{})
	fmt.Println(user.Roles, err)
}

func ExampleDirectory_Schema() {
	db := new(sql.DB) // neither New nor Schema calls the database
	users, err := sqldir.New(db, sqldir.Config{Columns: sqldir.Columns{ID: "user_id"}})
	if err != nil {
		log.Fatal(err)
	}
	script, err := users.Schema("sqlite")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(script)
	// Output:
	// CREATE TABLE IF NOT EXISTS `ssobridge_versions` (
	//   component TEXT NOT NULL,
	//   version INTEGER NOT NULL,
	//   PRIMARY KEY (component, version)
	// );
	//
	// CREATE TABLE IF NOT EXISTS `users_sso_links` (
	//   source TEXT NOT NULL,
	//   subject TEXT NOT NULL,
	//   tenant TEXT NOT NULL DEFAULT '',
	//   user_id TEXT NOT NULL,
	//   PRIMARY KEY (subject, source, tenant),
	//   UNIQUE (user_id, source)
	// );
	//
	// CREATE TRIGGER IF NOT EXISTS `users_sso_links_delete` AFTER delete ON `users`
	// BEGIN DELETE FROM `users_sso_links` WHERE user_id = CAST(OLD.`user_id` AS TEXT); END;
	//
	// CREATE TRIGGER IF NOT EXISTS `users_sso_links_insert` AFTER insert ON `users`
	// BEGIN DELETE FROM `users_sso_links` WHERE user_id = CAST(NEW.`user_id` AS TEXT); END;
	//
	// INSERT INTO `ssobridge_versions` (component, version) VALUES ('sqldir:users_sso_links', 1) ON CONFLICT DO NOTHING;
	//
	// ALTER TABLE `users_sso_links` ADD COLUMN row_address TEXT;
	//
	// ALTER TABLE `users_sso_links` ADD COLUMN row_created TEXT;
	//
	// ALTER TABLE `users_sso_links` ADD COLUMN row_guard TEXT;
	//
	// INSERT INTO `ssobridge_versions` (component, version) VALUES ('sqldir:users_sso_links', 2) ON CONFLICT DO NOTHING;
}

func ExampleDirectory_BackfillPhones() {
	ctx := context.Background()
	db, err := sql.Open("pgx", os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	users, err := sqldir.New(db, sqldir.Config{})
	if err != nil {
		log.Fatal(err)
	}

	report, err := users.BackfillPhones(ctx, sqldir.BackfillOptions{DryRun: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(report.Rewritten), "to rewrite; by hand:", report.Unreadable, report.Colliding)
}
