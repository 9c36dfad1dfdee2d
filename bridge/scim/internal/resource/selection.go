package resource

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// SearchParameters returns the query that the body of a search stands for (RFC 7644, section 3.4.3).
func SearchParameters(body Object) (url.Values, error) {
	if _, err := namesOf(body); err != nil {
		return nil, err
	}
	query := url.Values{}
	for _, name := range []string{"filter", "startIndex", "count"} {
		if value := get(body, name); value != nil { // one of the wrong type is refused as text, and never taken for none
			query.Set(name, fmt.Sprint(value))
		}
	}
	for _, name := range []string{"attributes", "excludedAttributes"} {
		if names := Texts(body, name); names != nil {
			query.Set(name, strings.Join(names, ","))
		}
	}
	return query, nil
}

// Selection is which attributes a reply has (RFC 7644, section 3.9). The zero value is all.
type Selection struct {
	// only says whether paths are those to keep, or those to drop.
	only  bool
	paths [][]string
}

// Select reads the parameters attributes and excludedAttributes.
func (t *Type) Select(attributes, excluded string) (Selection, error) {
	s := Selection{only: attributes != ""}
	if s.only && excluded != "" || len(attributes+excluded) > maxExpression {
		return s, Invalid("Give attributes or excludedAttributes, not both, in at most %d bytes.", maxExpression)
	}
	for text := range strings.FieldsFuncSeq(attributes+excluded, func(r rune) bool { return r == ',' || r == ' ' }) {
		p, err := t.parsePath(text)
		if err != nil {
			return s, Invalid("%.100q is not the name of an attribute.", text)
		}
		s.paths = append(s.paths, p.names, []string{text}) // it may name an extension of the client's own
	}
	return s, nil
}

// Has reports whether any of an attribute is selected.
func (s Selection) Has(name string) bool {
	sub, whole := s.under(name)
	return whole == s.only || !whole && len(sub.paths) > 0
}

// under returns the selection within an attribute, and whether a path names all of it.
func (s Selection) under(name string) (sub Selection, whole bool) {
	sub.only = s.only
	for _, names := range s.paths {
		if len(names) > 0 && strings.EqualFold(names[0], name) {
			sub.paths, whole = append(sub.paths, names[1:]), whole || len(names) == 1
		}
	}
	return sub, whole
}

// Apply removes from a resource what is not selected.
func (s Selection) Apply(o Object) {
	id, schemas := o["id"], o["schemas"]
	s.prune(o)
	o["id"], o["schemas"] = id, schemas
}

// prune reports whether nothing is left of value.
func (s Selection) prune(value any) (empty bool) {
	o, ok := value.(Object)
	if !ok {
		return s.only
	}
	for name, value := range o {
		sub, whole := s.under(name)
		entries, isList := value.([]any)
		switch {
		case whole || len(sub.paths) == 0:
			empty = whole != s.only
		case isList:
			entries = slices.DeleteFunc(entries, sub.prune)
			o[name], empty = entries, len(entries) == 0
		default:
			empty = sub.prune(value)
		}
		if empty {
			delete(o, name)
		}
	}
	return len(o) == 0
}
