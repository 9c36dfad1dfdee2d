// Package sqldir tests the resolver, the SQL directory and local passwords on
// real databases. One behaviour suite runs on each, and on the memory directory.
package sqldir
