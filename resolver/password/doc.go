// Package password signs users in with the password hashes that your users table already has.
//
// Give [New] the directory that your resolver uses, and add the [Provider] to
// bridge.Config.Providers. [Provider.Hash] makes the hash of a new password. Sign-up and
// password reset are yours to write.
//
// It reads bcrypt, argon2id, and the formats of Django, ASP.NET Identity, WordPress, Spring
// Security and several products. It writes argon2id. [Hooks] add another format, a pepper or
// a second factor.
//
// An unknown email, a user with no password and a wrong password take the same time, and get
// the same answer. This package limits how many hashes run at once, and their memory. The
// bridge limits the number of attempts.
package password
