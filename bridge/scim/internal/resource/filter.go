package resource

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// Filter picks resources (RFC 7644, section 3.4.2.2).
type Filter struct {
	// Members are the IDs that it looks for among a group's members. [Filter.Matches]
	// needs only those in the group that it is given.
	Members []string

	// Lookups find every match between them. There are none if each resource must be tried.
	Lookups []Lookup
	// Exact is set if all that the lookups find is a match.
	Exact bool

	root *condition
}

// ParseFilter reads a filter on resources of the type.
func (t *Type) ParseFilter(text string) (*Filter, error) {
	root, err := t.parseFilter(text)
	f := &Filter{root: root}
	if err == nil {
		root.comparisons(nil, true, func(c *condition, names []string, _ bool) {
			name := Fold(strings.Join(names, "."))
			value, equal := c.equalText()
			switch related := len(names) > 0 && strings.EqualFold(names[0], t.Related); {
			case related && (name != "members.value" || !equal):
				err = fmt.Errorf(`the only filter on %s is members.value eq "…", at /Groups`, t.Related)
			case related:
				f.Members = append(f.Members, value)
			}
		})
	}
	if err != nil {
		return nil, bad("invalidFilter", "The filter cannot be used: %v.", err)
	}
	f.Lookups, f.Exact = t.lookups(root, nil)
	return f, nil
}

// Matches reports whether a resource passes.
func (f *Filter) Matches(o Object) bool { return f.root.holds(o) }

// Lookup is a question that an index can answer.
type Lookup struct {
	// Attribute has Value. It is id, externalId, emails.value, members.value or the type's unique attribute.
	Attribute, Value string
	// With no Attribute, the resource was created and last modified within these.
	Created, Modified Span
}

// Span is some time in Unix milliseconds, with both its ends.
type Span struct{ From, To int64 }

// Always is the span that holds every time.
var Always = Span{math.MinInt64, math.MaxInt64}

func (s Span) within(other Span) Span { return Span{max(s.From, other.From), min(s.To, other.To)} }

// lookups returns some that find all for which c holds, and whether they find nothing else.
func (t *Type) lookups(c *condition, prefix []string) (_ []Lookup, exact bool) {
	names := slices.Concat(prefix, c.names)
	switch c.op {
	case opNot:
		return nil, false
	case opAny:
		return t.lookups(c.left, names)
	case opAnd, opOr:
		return t.joinedLookups(c, prefix)
	}
	name := strings.Join(names, ".")
	if value, ok := c.equalText(); ok {
		indexed := []string{"id", "externalId", "emails.value", t.Unique}
		if t == Group {
			indexed = append(indexed, "members.value")
		}
		if i := slices.IndexFunc(indexed, func(attribute string) bool { return strings.EqualFold(attribute, name) }); i >= 0 {
			return []Lookup{{Attribute: indexed[i], Value: value}}, false
		}
	}
	switch span, ok := c.span(); {
	case ok && strings.EqualFold(name, "meta.created"):
		return []Lookup{{Created: span, Modified: Always}}, true
	case ok && strings.EqualFold(name, "meta.lastModified"):
		return []Lookup{{Created: Always, Modified: span}}, true
	}
	return nil, false
}

func (t *Type) joinedLookups(c *condition, prefix []string) (_ []Lookup, exact bool) {
	left, leftExact := t.lookups(c.left, prefix)
	right, rightExact := t.lookups(c.right, prefix)
	// A value finds few resources, and a time may find them all.
	byValue := func(all []Lookup) bool {
		return len(all) > 0 && !slices.ContainsFunc(all, func(l Lookup) bool { return l.Attribute == "" })
	}
	switch {
	case c.op == opOr && (left == nil || right == nil):
		return nil, false
	case c.op == opOr:
		return append(left, right...), leftExact && rightExact
	case byValue(left), right == nil:
		return left, false
	case len(left) == 1 && len(right) == 1 && !byValue(right):
		both := Lookup{Created: left[0].Created.within(right[0].Created), Modified: left[0].Modified.within(right[0].Modified)}
		return []Lookup{both}, leftExact && rightExact
	}
	return right, false
}

// span returns the whole milliseconds for which a comparison with a time holds.
func (c *condition) span() (Span, bool) {
	text, _ := c.value.(string)
	at, err := time.Parse(time.RFC3339, text)
	before, after := at.UnixMilli(), at.Add(time.Millisecond-1).UnixMilli()
	span, ok := map[string]Span{
		opEqual: {after, before}, "gt": {before + 1, Always.To}, "ge": {after, Always.To},
		"lt": {Always.From, after - 1}, "le": {Always.From, before},
	}[c.op]
	return span, ok && err == nil
}
