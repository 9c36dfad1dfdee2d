package resource

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// put sets an attribute of o, which parent describes. An object is merged with
// the one there. A list replaces the one there, unless add is set. Nil removes.
// Nothing of value is shared with o afterwards.
func put(o Object, parent *Attribute, name string, value any, add bool) error {
	attr := parent.find(name)
	if attr.isReadOnly() || isPassword(name) {
		return nil
	}
	key := keyIn(o, parent, name)
	value, err := merged(o[key], attr, value, add)
	if value == nil {
		delete(o, key)
	} else {
		o[key] = value
	}
	return err
}

// isPassword knows one under any prefix, and in any extension.
func isPassword(name string) bool {
	return strings.EqualFold(name[strings.LastIndexAny(name, ":.")+1:], "password")
}

// keyIn returns the spelling under which o keeps a name: the schema's, or else the first sent.
func keyIn(o Object, parent *Attribute, name string) string {
	if attr := parent.find(name); attr != nil {
		return attr.Name
	}
	return keyOf(o, name)
}

func merged(old any, attr *Attribute, value any, add bool) (any, error) {
	if attr != nil && !attr.is(typeComplex) {
		value = unwrapped(attr, value)
	}
	entries, isList := value.([]any)
	switch {
	case value == nil:
		return nil, nil
	case attr.plural() && !isList:
		entries = []any{value}
	case attr.is(typeComplex) && !attr.plural() && len(entries) == 1: // as Entra has sent a manager
		return single(old, attr, entries[0], add)
	case !isList || attr != nil && !attr.plural():
		return single(old, attr, value, add)
	}
	kept := []any{}
	if had, ok := old.([]any); ok && add {
		kept = had
	}
	return appendEntries(kept, attr, entries)
}

// unwrapped returns the one value of a simple attribute, which some clients put in a list, an object, or both.
func unwrapped(attr *Attribute, value any) any {
	for _, names := range [][]string{{"value"}, {attr.Name}, nil} {
		if found := values(value, names); len(found) == 1 {
			return found[0]
		}
	}
	return value
}

// appendEntries leaves out those that are there, so that adding is safe to repeat.
func appendEntries(kept []any, attr *Attribute, entries []any) ([]any, error) {
	had := len(kept)
	for _, entry := range entries {
		entry, err := single(nil, attr, entry, false)
		if err != nil {
			return nil, err
		}
		if entry != nil && !slices.ContainsFunc(kept[:had], func(old any) bool { return includes(old, entry) }) {
			kept = append(kept, entry)
		}
	}
	if slices.ContainsFunc(kept[had:], isPrimary) {
		demote(kept[:had])
	}
	return kept, nil
}

// includes reports whether whole says all that part does.
func includes(whole, part any) bool {
	w, isObject := whole.(Object)
	p, _ := part.(Object)
	if !isObject || p == nil {
		return reflect.DeepEqual(whole, part)
	}
	for name, value := range p {
		if !reflect.DeepEqual(get(w, name), value) {
			return false
		}
	}
	return true
}

func isPrimary(entry any) bool {
	o, _ := entry.(Object)
	return o["primary"] == true
}

// demote is for when another entry has become primary (RFC 7644, section 3.5.2).
func demote(entries []any) {
	for _, entry := range entries {
		if o, _ := entry.(Object); isPrimary(o) {
			o["primary"] = false
		}
	}
}

// single is merged, for one value or one entry of a list.
func single(old any, attr *Attribute, value any, add bool) (any, error) {
	switch v := value.(type) {
	case nil:
		return nil, nil
	case []any:
		if attr == nil {
			return appendEntries([]any{}, nil, v)
		}
	case Object:
		if attr == nil || attr.is(typeComplex) {
			return mergedObject(old, attr, v, add)
		}
	default:
		if attr.find("value") != nil { // Entra gives a manager as a bare ID
			return mergedObject(nil, attr, Object{"value": v}, add)
		}
		if v, ok := scalar(attr, v); ok {
			return v, nil
		}
	}
	return nil, Invalid("%s takes a %s value.", attr.Name, attr.Type)
}

func mergedObject(old any, attr *Attribute, value Object, add bool) (any, error) {
	names, err := namesOf(value)
	if err != nil {
		return nil, err
	}
	o, ok := old.(Object)
	if !ok {
		o = Object{}
	}
	for _, name := range names {
		if err := put(o, attr, name, value[name], add); err != nil {
			return nil, err
		}
	}
	if len(o) == 0 {
		return nil, nil
	}
	return o, nil
}

// scalar gives a string, number or boolean the attribute's type.
func scalar(attr *Attribute, value any) (_ any, ok bool) {
	text, isText := value.(string)
	number, isNumber := value.(json.Number)
	switch {
	case attr == nil:
		return value, true
	case attr.is(typeComplex):
		return nil, false
	case attr.is(typeBoolean) && isText: // Entra sends "False"
		return strings.EqualFold(text, "true"), strings.EqualFold(text, "true") || strings.EqualFold(text, "false")
	case attr.is(typeBoolean):
		return value, !isNumber
	case isNumber:
		return number.String(), true
	}
	return value, isText
}
