// Package idn compares international domains, which can be written in several ways.
package idn

import (
	"strings"
	"unicode"

	"golang.org/x/net/idna"
)

var profile = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.VerifyDNSLength(true))

// ToASCII returns a domain as DNS has it: in lower case, with xn-- labels for international ones.
func ToASCII(domain string) (string, error) { return profile.ToASCII(domain) }

// maxBytes is more than any way to write a domain needs.
const maxBytes = 1024

// Fold returns the form in which the domain of a folded address is compared. Every way to
// write an international domain gives its xn-- form. Any other domain stays as it is, so
// letters that only look like ASCII ones match no ordinary domain.
func Fold(domain string) string {
	if len(domain) > maxBytes || !strings.ContainsFunc(domain, func(c rune) bool { return c > unicode.MaxASCII }) {
		return domain
	}
	if ascii, err := ToASCII(domain); err == nil && international(ascii) {
		return ascii
	}
	return domain
}

// Unicode returns a folded domain as people write it, or "" unless it is an international one.
func Unicode(folded string) string {
	if !international(folded) {
		return ""
	}
	if written, err := profile.ToUnicode(folded); err == nil && Fold(written) == folded {
		return written
	}
	return ""
}

func international(ascii string) bool {
	return strings.HasPrefix(ascii, "xn--") || strings.Contains(ascii, ".xn--")
}
