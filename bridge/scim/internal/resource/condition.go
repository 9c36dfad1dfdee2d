package resource

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Operators. The rest are SCIM's other comparisons.
const (
	opAnd, opOr, opNot = "and", "or", "not"
	opEqual, opPresent = "eq", "pr"
	// opAny is names[left].
	opAny = "[]"
)

// condition is a filter, or a part of one.
type condition struct {
	op          string
	left, right *condition
	names       []string
	attr        *Attribute
	value       any
}

// fit finds a comparison's attribute, and gives the value its type.
func (c *condition) fit(parent *Attribute) error {
	if c.attr = parent.find(c.names...); c.attr.find("value") != nil && c.op != opPresent {
		c.names, c.attr = append(c.names, "value"), c.attr.find("value")
	}
	equality := c.op == opEqual || c.op == "ne"
	if c.op == opPresent || c.value == nil && equality {
		return nil
	}
	value, ok := scalar(c.attr, c.value)
	if text, isText := value.(string); isText && c.attr.is(typeDateTime) {
		_, err := time.Parse(time.RFC3339, text)
		ok = err == nil
	}
	if _, isBool := value.(bool); !ok || value == nil || isBool && !equality {
		return fmt.Errorf("%.100q cannot be compared by %s with that value", strings.Join(c.names, "."), c.op)
	}
	c.value = value
	return nil
}

func (c *condition) holds(of any) bool {
	switch c.op {
	case opAnd:
		return c.left.holds(of) && c.right.holds(of)
	case opOr:
		return c.left.holds(of) || c.right.holds(of)
	case opNot:
		return !c.left.holds(of)
	case opAny:
		return slices.ContainsFunc(values(of, c.names), c.left.holds)
	}
	found := values(of, c.names)
	if c.value == nil { // pr, or a comparison with null
		return slices.ContainsFunc(found, func(v any) bool { return v != "" }) != (c.op == opEqual)
	}
	return slices.ContainsFunc(found, c.compares) != (c.op == "ne")
}

// compares takes ne for eq.
func (c *condition) compares(value any) bool {
	switch have := value.(type) {
	case bool:
		return have == c.value
	case json.Number:
		want, ok := c.value.(json.Number)
		a, _ := have.Float64() // out of range, it is infinite
		b, _ := want.Float64()
		return ok && c.ordered(cmp.Compare(a, b))
	case string:
		want, ok := c.value.(string)
		return ok && c.comparesText(have, want)
	}
	return false
}

func (c *condition) comparesText(have, want string) bool {
	if c.attr.is(typeDateTime) {
		a, _ := time.Parse(time.RFC3339, have) // the server wrote one, and fit checked the other
		b, _ := time.Parse(time.RFC3339, want)
		return c.ordered(a.Compare(b))
	}
	have, want = c.attr.compared(have), c.attr.compared(want)
	switch c.op {
	case "co":
		return strings.Contains(have, want)
	case "sw":
		return strings.HasPrefix(have, want)
	case "ew":
		return strings.HasSuffix(have, want)
	}
	return c.ordered(strings.Compare(have, want))
}

// compared returns the form in which a value of the attribute is compared.
func (a *Attribute) compared(value string) string {
	switch {
	case a == roleValue:
		return Fold(roleName(value))
	case a != nil && a.CaseExact:
		return value
	}
	return Fold(value)
}

func (c *condition) ordered(order int) bool {
	switch c.op {
	case "gt":
		return order > 0
	case "ge":
		return order >= 0
	case "lt":
		return order < 0
	case "le":
		return order <= 0
	}
	return order == 0 && (c.op == opEqual || c.op == "ne")
}

// comparisons calls visit for each, with its whole path, and whether the
// condition cannot hold without it.
func (c *condition) comparisons(prefix []string, needed bool, visit func(c *condition, names []string, needed bool)) {
	names := slices.Concat(prefix, c.names)
	if c.left == nil {
		visit(c, names, needed)
		return
	}
	needed = needed && (c.op == opAnd || c.op == opAny)
	c.left.comparisons(names, needed, visit)
	if c.right != nil {
		c.right.comparisons(names, needed, visit)
	}
}

// equalText returns the string that a comparison by eq wants.
func (c *condition) equalText() (string, bool) {
	text, ok := c.value.(string)
	return text, ok && c.op == opEqual
}
