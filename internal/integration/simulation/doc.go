// Package simulation runs random histories against two instances of a bridge on one database, and compares what
// they answer with a small model of who is who. CONTRIBUTING.md says how to run it. It checks four properties:
//
//  1. No request is served as another person, or at another tenant.
//  2. After a removal is acknowledged, nothing new is admitted; a bearer token has 5 seconds. After a removal that
//     was stored and then failed, nothing is admitted past the next re-check.
//  3. Once calls stop, everyone has the model's roles, one row, and a way in if they should.
//  4. A refused login has written no user, link or role.
//
// A history is a list of steps, and a step is a few operations that run at the same time. They take turns at each
// call to the database, the store or a provider. A transaction is one turn: nothing runs between its statements.
// Time is that of package testing/synctest, so an hour passes at once.
//
// A browser's grants and API keys count as credentials of its login, so the same properties hold for them.
// The same histories also run for an app that keeps its own sessions, in host_test.go.
//
// A second family of histories, in people_test.go, is about one customer's staff. People are hired, renamed and let go,
// and addresses pass from one to another. It checks the first three properties, and what OnMember was last told.
//
// To add an operation, write a method in operations_test.go, and list it in kinds. The method calls the library,
// and tells the model what was asked: with a fact for a state, such as "deactivated", and with an ending for
// sessions that must stop working.
package simulation
