package resource

import (
	"slices"
	"strings"
)

const opAdd, opReplace, opRemove = "add", "replace", "remove"

// Draft is a resource as a request leaves it. Nothing has been stored.
type Draft struct {
	Attributes Object
	Members    Members

	kind       *Type
	operations int
	// lenient is set to read only the active attribute and the members, and skip what is wrong.
	lenient bool
}

func (t *Type) draft(o Object) *Draft {
	return &Draft{Attributes: o, Members: Members{Changes: map[string]bool{}}, kind: t}
}

// Replace reads the body of a POST or a PUT.
func (t *Type) Replace(body Object) (*Draft, error) {
	d := t.draft(Object{})
	d.Members.Replace = t == Group
	return d, d.finish(d.applyEach(opReplace, body))
}

// Patch applies the body of a PATCH (RFC 7644, section 3.5.2) to o, which it
// takes over. After an error, neither o nor the draft is of use.
func (t *Type) Patch(o, body Object) (*Draft, error) {
	d := t.draft(o)
	if get(body, "Operations") == nil {
		return d, bad("invalidSyntax", `A PATCH needs a list of "Operations".`)
	}
	for _, operation := range values(body, []string{"Operations"}) {
		fields, _ := operation.(Object)
		if err := d.operate(fields); err != nil {
			return d, err
		}
	}
	return d, d.finish(nil)
}

func (d *Draft) finish(err error) error {
	if err == nil && strings.TrimSpace(Text(d.Attributes, d.kind.Unique)) == "" {
		return Invalid("%s is required.", d.kind.Unique)
	}
	return err
}

func (d *Draft) operate(fields Object) error {
	if _, err := namesOf(fields); err != nil {
		return err
	}
	op := Fold(Text(fields, "op"))
	target, isText := get(fields, "path").(string)
	value, hasValue := fields[keyOf(fields, "value")]
	switch {
	case op != opAdd && op != opReplace && op != opRemove:
		return bad("invalidSyntax", `Each operation needs an "op" of add, replace or remove, not %.20q.`, op)
	case !isText && get(fields, "path") != nil:
		return bad("invalidPath", "A path must be a string.")
	case op != opRemove && !hasValue:
		return Invalid("An operation to %s needs a value.", op)
	case target == "":
		return d.apply(op, path{}, value)
	}
	p, err := d.parsePath(target, false)
	if err != nil {
		return err
	}
	if len(p.names) > 0 && d.kind.root.find(p.names[0]).isReadOnly() {
		return bad("mutability", "%.100s is read-only.", p.names[0])
	}
	return d.apply(op, p, value)
}

// parsePath adds the extensions of the client's own, whose URN reads just like a
// shorter URN and an attribute. whole says that text is likelier the former.
func (d *Draft) parsePath(text string, whole bool) (path, error) {
	if last := strings.LastIndex(text, ":"); last > 0 && !strings.Contains(text, "[") && !strings.EqualFold(text, d.kind.Core.ID) {
		whole = (whole || strings.EqualFold(text[last+1:], d.kind.Name)) && !d.hasSchema(text[:last])
		if whole || d.hasSchema(text) && !strings.EqualFold(text, d.kind.Core.ID) {
			return path{names: []string{text}}, nil
		}
	}
	p, err := d.kind.parsePath(text)
	if err != nil {
		return p, bad("invalidPath", "The path %.100q cannot be used: %v.", text, err)
	}
	return p, nil
}

func (d *Draft) hasSchema(urn string) bool {
	return strings.EqualFold(urn, d.kind.Core.ID) || d.kind.root.find(urn) != nil || get(d.Attributes, urn) != nil
}

// applyEach applies an object of attributes, whose names Entra makes paths of.
// Read-only ones are passed over: Okta sends back all that it read.
func (d *Draft) applyEach(op string, attributes Object) error {
	names, err := namesOf(attributes)
	if err != nil {
		return err
	}
	for _, name := range names {
		p := path{names: []string{name}}
		if strings.ContainsAny(name, ":.[") {
			_, isObject := attributes[name].(Object)
			if p, err = d.parsePath(name, isObject); err != nil && d.lenient {
				continue
			} else if err != nil {
				return err
			}
		}
		if len(p.names) > 0 && d.kind.root.find(p.names[0]).isReadOnly() {
			continue
		}
		if err := d.apply(op, p, attributes[name]); err != nil && !d.lenient {
			return err
		}
	}
	return nil
}

func (d *Draft) apply(op string, p path, value any) error {
	if len(p.names) > 0 && strings.EqualFold(p.names[0], d.kind.Related) {
		return d.Members.apply(op, p, value, d.lenient)
	}
	if d.lenient && len(p.names) > 0 && !strings.EqualFold(p.names[0], "active") {
		return nil
	}
	if d.operations++; d.operations > maxItems && !d.lenient {
		return Invalid("One request may change at most %d attributes.", maxItems)
	}
	if len(p.names) == 0 {
		attributes, ok := value.(Object)
		if members := get(attributes, "members"); op == opRemove && d.kind == Group && members != nil {
			return d.Members.apply(op, p, members, d.lenient)
		}
		if !ok || op == opRemove || p.where != nil {
			return bad("noTarget", "With no path, an operation must add or replace an object of attributes.")
		}
		return d.applyEach(op, attributes)
	}
	if err := d.kind.checkSize(value); err != nil {
		return err
	}
	if err := change(d.Attributes, d.kind.root, op, p, value); err != nil {
		return err
	}
	return d.kind.checkSize(d.Attributes)
}

// Removal is the part of a request that takes access away.
type Removal struct {
	Deactivates bool
	Members     Members
}

// Removal reads that part of the body of a PATCH or, if whole is set, a PUT. It
// passes over whatever else is wrong. A PATCH with an unknown op is malformed, and has none.
func (t *Type) Removal(body Object, whole bool) Removal {
	d := t.draft(Object{})
	d.lenient = true
	if whole {
		d.Members.Replace = t == Group
		_ = d.applyEach(opReplace, body) // a lenient draft goes on after an error
	} else {
		for _, operation := range values(body, []string{"Operations"}) {
			fields, _ := operation.(Object)
			if !slices.Contains([]string{opAdd, opReplace, opRemove}, Fold(Text(fields, "op"))) {
				return Removal{}
			}
			_ = d.operate(fields)
		}
	}
	return Removal{Deactivates: t == User && d.Attributes["active"] == false, Members: d.Members}
}
