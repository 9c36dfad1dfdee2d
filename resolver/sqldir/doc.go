// Package sqldir is a [resolver.Directory] over the app's existing users table,
// on PostgreSQL, MySQL or MariaDB, and SQLite. It imports no driver.
//
// It reads the table's definition on first use, and works with the conventional
// columns that it finds there (see [Columns]), so most tables need only their
// name. [Directory.Migrate] asks what only you can say of one, and [Directory.Check]
// says what else it needs. It knows what Django, ASP.NET
// Identity, Supabase, WordPress and Gitea expect of a new row. It adds no column
// or index to that table. On SQLite, [Directory.Migrate] adds two triggers to it,
// which remove a deleted user's links; elsewhere the link table has a foreign key
// to it.
//
// Links to the central auth server are kept in the column ven_user_id. Unless the
// config gives them another place, those of other sources are kept in a table of
// their own, named after the users table with "_sso_links" added: create it with
// [Directory.Migrate], or give [Directory.Schema] to your migration tool.
// [Directory.Indexes] returns the indexes that keep a login's cost independent of
// the table's size.
package sqldir
