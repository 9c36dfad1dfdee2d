// Package sidelink names the links that the stock resolver stores for its own use.
// A SQL directory keeps them in its link table, out of the host's columns and tables.
package sidelink

import (
	"crypto/rand"
	"strings"
)

const (
	// DisconnectedPrefix begins the subject that takes a disconnected link's place.
	DisconnectedPrefix = "!disconnected:"
	// AliasSuffix ends the source under which a source's aliases are linked.
	AliasSuffix = "#alias"
	// ConnectedSuffix ends the source under which a link is noted as connected by its user.
	ConnectedSuffix = "#connected"
	// GenerationSource is the source under which a row's generation is linked.
	GenerationSource = "#generation"
	// ReclaimedPrefix begins the sources under which is kept what reclaims have removed from a row.
	ReclaimedPrefix = "#reclaimed:"
)

// IsSource reports whether the source is one of those. Without a link
// table it has no links, which is no error.
func IsSource(source string) bool { return MainSource(source) != source || IsAboutRow(source) }

// MainSource returns the source that an alias or a note is about, and any other source as it is.
func MainSource(source string) string {
	return strings.TrimSuffix(strings.TrimSuffix(source, AliasSuffix), ConnectedSuffix)
}

// IsAboutRow reports whether the source's links are about the row itself, and not about an identity.
func IsAboutRow(source string) bool {
	return source == GenerationSource || strings.HasPrefix(source, ReclaimedPrefix)
}

// IsIdentity reports whether a stored link is one that somebody can sign in by.
func IsIdentity(source, subject string) bool {
	return subject != "" && !IsSource(source) && !strings.HasPrefix(subject, DisconnectedPrefix)
}

// NewGeneration returns a random ID for a generation.
func NewGeneration() string { return rand.Text()[:16] }
