// Package formats tests that what a release stored opens, whole, in today's code.
//
// Each folder in testdata is named after the commit whose build wrote it: a release, or a commit just before one that stores the same.
// Never edit or regenerate one. A release that stores something new adds a folder.
//
// For ea5f512, the app in app_test.go ran on that commit's code, once on each database, with its clock at the fixture's "written".
// It signed users in, made connections, took SCIM calls, and was made to fail half way through three changes. The .sql file is a dump
// of its database. The .json file has the cookies and tokens that its clients held. For Redis it also has the keys, and the tables are
// in SQLite. Records with 15 minutes or less to live were left out, and the others expire in the year 2200.
//
// The folder c97b1a4 was recorded in the same way, and has only what came after ea5f512. Its app is in c97b1a4_app_test.go.
// The clock began eight days before "written", so that a domain's record had time to be lost. A store that refused to delete
// left three endings unfinished. Pending logins, codes and marks were kept, since the tests' clock is fixed. Counters, locks and
// the replies to forms were left out.
//
// To record a folder, write a test in this package that starts the app on each empty database, drives it by its routes, and writes
// the files that upgrade reads. It is run once, and is not committed. A .sql file has ";\n" after each statement and nowhere else.
// Commit the files only when their tests pass, because a committed fixture can never be changed.
//
// The tests use only routes and the calls that the manual shows, so that they need not change with the code.
// The first release's SQL schemas have their fixtures beside the tests of the packages session, sqldir and access.
package formats
