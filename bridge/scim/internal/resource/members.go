package resource

import (
	"cmp"
	"strings"
)

// Members is what a request does to a group's members, with its operations summed up.
type Members struct {
	// Replace is set if those who are not in Changes leave.
	Replace bool
	// Changes says, by ID, who is a member afterwards. An ID need not be any user's.
	Changes map[string]bool
}

func (m *Members) apply(op string, p path, value any, lenient bool) error {
	if len(p.names) > 1 || p.where != nil && op != opRemove || p.sub != "" && !strings.EqualFold(p.sub, "value") {
		return bad("mutability", "A member can be added or removed, but not changed.")
	}
	if p.where != nil {
		ids := p.where.memberIDs()
		if ids == nil {
			return bad("invalidFilter", `Members are picked by members[value eq "…"].`)
		}
		for _, id := range ids {
			m.Changes[id] = false
		}
		return nil
	}
	// Entra removes some members by listing them, where the RFC would remove all.
	if op == opReplace || op == opRemove && value == nil {
		m.Replace = true
		clear(m.Changes)
	}
	if wrapper, _ := value.(Object); get(wrapper, "members") != nil {
		value = get(wrapper, "members")
	}
	for _, entry := range values(value, nil) {
		member, _ := entry.(Object)
		bare, _ := entry.(string)
		id := memberID(cmp.Or(bare, Text(member, "value"), Text(member, "$ref")))
		// SCIM 1.1 marks those who leave in the same list as those who join.
		leaves := op == opRemove || strings.EqualFold(Text(member, "operation"), "delete")
		if leaves && id == "" && !lenient { // to answer with success would hide that someone stays
			return Invalid(`A member to remove must have a user's id as its "value".`)
		}
		m.Changes[id] = !leaves
	}
	return nil
}

// memberID reads a user's ID or URL. An ID is a UUID, which some clients keep in capitals.
func memberID(text string) string { return Fold(text[strings.LastIndex(text, "/")+1:]) }

// memberIDs returns the members that c picks, or nil if it does not name them.
func (c *condition) memberIDs() []string {
	if id, ok := c.equalText(); ok && isMemberID(c.names) {
		return []string{memberID(id)}
	}
	if c.op != opAnd && c.op != opOr {
		return nil
	}
	switch left, right := c.left.memberIDs(), c.right.memberIDs(); {
	case c.op == opOr && left != nil && right != nil:
		return append(left, right...)
	case c.op == opAnd && c.right.describesMember():
		return left
	case c.op == opAnd && c.left.describesMember():
		return right
	}
	return nil
}

// describesMember reports whether c says only what a member's ID settles, such as its type or its name.
func (c *condition) describesMember() bool {
	if c.op == opAnd {
		return c.left.describesMember() && c.right.describesMember()
	}
	return c.op == opEqual && !isMemberID(c.names)
}

func isMemberID(names []string) bool {
	name := Fold(strings.Join(names, "."))
	return name == "value" || name == "$ref"
}
