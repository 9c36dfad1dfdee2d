package setting

import (
	"errors"
	"net"
	"strings"
)

// A customer's admin reads a client's errors too, and has none of the host's settings.
// So each part of an error that names one has a type, by which it can be left out.

// Problem is a mistake in one setting.
type Problem struct {
	Package string
	// Name is the field and its variable, such as "Issuer (OIDC_ISSUER)".
	Name string
	// Err continues a sentence that starts with Name.
	Err error
}

func (p *Problem) Error() string { return p.Package + ": " + p.Name + " " + p.Err.Error() }
func (p *Problem) Unwrap() error { return p.Err }

// Field returns the name without its variable.
func (p *Problem) Field() string {
	field, _, _ := strings.Cut(p.Name, " (")
	return field
}

// Advice is the end of an error's text, with its leading punctuation, that only
// the host can follow. Format it with %w.
type Advice string

func (a Advice) Error() string { return string(a) }

// Find returns each error of a type in err's tree, but none that is inside another.
func Find[E error](err error) (found []E) {
	switch e := err.(type) { //nolint:errorlint // it walks the tree itself
	case nil:
	case E:
		return []E{e}
	case interface{ Unwrap() []error }:
		for _, inner := range e.Unwrap() {
			found = append(found, Find[E](inner)...)
		}
	default:
		return Find[E](errors.Unwrap(err))
	}
	return found
}

// Split returns an error's text without its [Advice] or this machine's end of a socket, and that advice.
func Split(err error) (text, advice string) {
	text = err.Error()
	for _, a := range Find[Advice](err) {
		text, advice = strings.Replace(text, string(a), "", 1), advice+string(a)
	}
	for _, e := range Find[*net.OpError](err) {
		if e.Source != nil {
			text = strings.ReplaceAll(text, e.Source.String()+"->", "")
		}
	}
	return text, advice
}
