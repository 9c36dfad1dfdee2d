// Package apps points the library at the users tables of well-known apps, each on
// its own database: with the manual's recipe, and with only the table's name.
package apps
