// Package formats tests that what a release stored opens, whole, in today's code.
//
// Each folder in testdata is named after a release, and was written by that release's own build. Never edit or regenerate one.
// A release that stores something new adds a folder.
//
// For ea5f512, the app in app_test.go ran on that commit's code, once on each database, with its clock at the fixture's "written".
// It signed users in, made connections, took SCIM calls, and was made to fail half way through three changes. The .sql file is a dump
// of its database. The .json file has the cookies and tokens that its clients held. For Redis it also has the keys, and the tables are
// in SQLite. Records with 15 minutes or less to live were left out, and the others expire in the year 2200.
//
// The tests use only routes and the calls that the manual shows, so that they need not change with the code.
// The first release's SQL schemas have their fixtures beside the tests of the packages session, sqldir and access.
package formats
