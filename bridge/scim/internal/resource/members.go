package resource

import "strings"

// Members is what a request does to a group's members, with its operations summed up.
type Members struct {
	// Replace is set if those who are not in Changes leave.
	Replace bool
	// Changes says, by ID, who is a member afterwards.
	Changes map[string]bool
}

func (m *Members) apply(op string, p path, value any, lenient bool) error {
	ids, err := memberIDs(op, p, value, lenient)
	if err != nil {
		return err
	}
	// Entra removes some members by listing them, where the RFC would remove all.
	if op == opReplace || op == opRemove && value == nil && p.where == nil {
		m.Replace = true
		clear(m.Changes)
	}
	for _, id := range ids {
		m.Changes[id] = op != opRemove
	}
	return nil
}

func memberIDs(op string, p path, value any, lenient bool) (ids []string, err error) {
	if len(p.names) > 1 || p.sub != "" || p.where != nil && op != opRemove {
		return nil, bad("mutability", "A member can be added or removed, but not changed.")
	}
	if p.where != nil {
		return p.where.memberIDs()
	}
	for _, entry := range values(value, nil) {
		member, _ := entry.(Object)
		id, _ := get(member, "value").(string)
		switch {
		case lenient:
		case id == "":
			return nil, Invalid(`Each member must be an object, with a user's id as its "value".`)
		case op != opRemove && strings.EqualFold(Text(member, "type"), Group.Name):
			return nil, Invalid("A group cannot be a member of a group.")
		}
		ids = append(ids, id)
	}
	return ids, nil
}

func (c *condition) memberIDs() ([]string, error) {
	if id, ok := c.equalText(); ok && strings.EqualFold(strings.Join(c.names, "."), "value") {
		return []string{id}, nil
	}
	if c.op != opOr {
		return nil, bad("invalidFilter", `Members are picked by members[value eq "…"] alone.`)
	}
	left, err := c.left.memberIDs()
	if err != nil {
		return nil, err
	}
	right, err := c.right.memberIDs()
	return append(left, right...), err
}
