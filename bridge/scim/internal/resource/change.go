package resource

import (
	"slices"
	"strings"
)

// change carries out one operation on o, which parent describes.
func change(o Object, parent *Attribute, op string, p path, value any) error {
	name := p.names[0]
	attr, key := parent.find(name), keyIn(o, parent, name)
	entries, isList := o[key].([]any)
	isList = isList || attr.plural()
	var err error
	switch last := len(p.names) == 1; {
	case isPassword(name):
		return nil
	case last && p.where == nil && op != opRemove:
		return put(o, parent, name, value, op == opAdd)
	case last && p.where == nil && (value == nil || !isList):
		entries = nil
	case last && p.where == nil:
		entries, err = without(entries, attr, value)
	case last && op == opRemove && attr.is(typeComplex) && !isList: // Entra removes manager[value eq "…"]
		if !p.where.holds(o[key]) {
			return nil
		}
		return change(o, parent, op, path{names: append([]string{name}, strings.Fields(p.sub)...)}, nil)
	case attr != nil && !attr.is(typeComplex), last && !isList && (attr != nil || o[key] != nil):
		return bad("invalidPath", "%.100s has no such parts.", name)
	case last:
		entries, err = changeEntries(entries, attr, op, p, value)
	case isList && len(p.names) == 2 && p.where == nil:
		entries, err = changeEntries(entries, attr, op, path{sub: p.names[1]}, value)
	case isList:
		return bad("invalidPath", "%.100s has no such parts.", name)
	default:
		return changeWithin(o, key, attr, op, path{p.names[1:], p.where, p.sub}, value)
	}
	if o[key] = entries; len(entries) == 0 {
		delete(o, key)
	}
	return err
}

func changeWithin(o Object, key string, attr *Attribute, op string, p path, value any) error {
	child, ok := o[key].(Object)
	if !ok {
		child = Object{}
	}
	err := change(child, attr, op, p, value)
	if len(child) > 0 {
		o[key] = child
	} else if ok {
		delete(o, key)
	}
	return err
}

// without removes the entries that value lists, as Entra does members.
func without(entries []any, attr *Attribute, value any) ([]any, error) {
	listed, err := appendEntries(nil, attr, values(value, nil))
	return slices.DeleteFunc(entries, func(entry any) bool {
		return slices.ContainsFunc(listed, func(part any) bool { return includes(entry, part) || sameEntry(attr, entry, part) })
	}), err
}

// sameEntry reports whether two entries have one value, and do not differ in type. The
// rest only describes an entry, and a client may describe it in another way each time.
func sameEntry(attr *Attribute, a, b any) bool {
	x, _ := a.(Object)
	y, _ := b.(Object)
	value := attr.find("value")
	if value == nil || Text(y, "value") == "" || value.compared(Text(x, "value")) != value.compared(Text(y, "value")) {
		return false
	}
	return Text(x, "type") == "" || Text(y, "type") == "" || strings.EqualFold(Text(x, "type"), Text(y, "type"))
}

// changeEntries changes those that p.where picks, or all. To remove what is not
// there is no error, so that a request is safe to repeat.
func changeEntries(entries []any, attr *Attribute, op string, p path, value any) ([]any, error) {
	picks := func(entry any) bool { return p.where == nil || p.where.holds(entry) }
	if op == opRemove {
		value = nil
	}
	if value == nil && (p.sub == "" || strings.EqualFold(p.sub, "value")) {
		return slices.DeleteFunc(entries, picks), nil
	}
	if p.sub != "" {
		value = Object{p.sub: value}
	}
	var picked, others []any
	for i, entry := range entries {
		if !picks(entry) {
			others = append(others, entry)
			continue
		}
		entry, err := single(entry, attr, value, false)
		if err != nil {
			return nil, err
		}
		entries[i], picked = entry, append(picked, entry)
	}
	if len(picked) == 0 && len(values(value, strings.Fields(p.sub))) > 0 {
		return addPicked(entries, attr, p.where, value)
	}
	if slices.ContainsFunc(picked, isPrimary) {
		demote(others)
	}
	return slices.DeleteFunc(entries, func(entry any) bool { return entry == nil }), nil
}

// addPicked adds the entry that where would have picked. The RFC has an error
// here, but Entra sets emails[type eq "work"].value before there is one.
func addPicked(entries []any, attr *Attribute, where *condition, value any) ([]any, error) {
	described, possible := Object{}, true
	if where != nil {
		where.comparisons(nil, true, func(c *condition, names []string, needed bool) {
			possible = possible && needed && c.op == opEqual && len(names) == 1
			described[names[0]] = c.value
		})
	}
	if !possible {
		return nil, bad("noTarget", "No value matches the path's filter.")
	}
	entry, err := single(nil, attr, described, false)
	if err == nil {
		entry, err = single(entry, attr, value, false)
	}
	if err != nil {
		return nil, err
	}
	return appendEntries(entries, attr, []any{entry})
}
