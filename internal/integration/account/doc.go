// Package account tests connecting, disconnecting, aliases and edits on real
// databases, as two instances of an app race to make them.
package account
