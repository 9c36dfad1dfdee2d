// Package sidelink names the links that the stock resolver stores for its own use.
// A SQL directory keeps them in its link table, out of the host's columns and tables.
package sidelink

import "strings"

const (
	// DisconnectedPrefix begins the subject that takes a disconnected link's place.
	DisconnectedPrefix = "!disconnected:"
	// AliasSuffix ends the source under which a source's aliases are linked.
	AliasSuffix = "#alias"
	// ConnectedSuffix ends the source under which a link is noted as connected by its user.
	ConnectedSuffix = "#connected"
)

// IsSource reports whether the source has one of those endings. Without a link
// table it has no links, which is no error.
func IsSource(source string) bool {
	return strings.HasSuffix(source, AliasSuffix) || strings.HasSuffix(source, ConnectedSuffix)
}
