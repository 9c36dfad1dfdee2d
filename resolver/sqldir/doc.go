// Package sqldir is a [resolver.Directory] for the users table that your app already has, on
// PostgreSQL, MySQL, MariaDB or SQLite. It imports no driver.
//
//  1. Give [New] the table's name. It finds the usual columns, which [Columns] lists. It also
//     knows what Django, ASP.NET Identity, Supabase, WordPress and Gitea expect in a new row.
//  2. Pass the [Directory] to resolver.NewLinker.
//  3. Call [Directory.Migrate] at each start. It fails with a question if a column may decide
//     who can sign in, and only you can say whether it does.
//  4. Run the bridge's Check against your real data. It says what else the table needs.
//
// Migrate creates a table for links, whose name is your table's with "_sso_links" added.
// [Directory.Schema] returns the same SQL for your own migration tool. The link table has a
// foreign key to your table. On SQLite, two triggers on your table take the key's place.
// Config.LinkColumns and Config.AppLinks keep links elsewhere, and the auth server's links are
// in the column ven_user_id.
//
// The package adds no column or index to your table. [Directory.Indexes] returns the indexes
// that keep logins quick in a large table.
//
// A new row follows the table's first 100 rows in how it writes flags and times: Y beside N, or
// Unix milliseconds beside others. Generated columns are never written.
package sqldir
