package resource

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"
)

// Object is a JSON object whose names match without regard to case. Its values
// are the client's: strings, booleans, [json.Number], lists and objects.
type Object = map[string]any

const (
	// maxItems bounds an object's attributes, a list's entries and a patch's operations.
	maxItems = 256
	maxDepth = 8
)

// Decode reads one JSON object.
func Decode(data []byte) (Object, error) {
	// JSON decodes all broken text to one character, which could make two names one.
	if !utf8.Valid(data) {
		return nil, bad("invalidSyntax", "The body is not UTF-8.")
	}
	from := &window{rest: bytes.NewReader(bytes.TrimPrefix(data, []byte("\ufeff")))}
	decoder := json.NewDecoder(from)
	decoder.UseNumber()
	from.decoder = decoder
	var value any
	var err error
	if len(data) > maxWhole {
		value, err = decodeInPieces(decoder, 0)
	} else {
		err = decoder.Decode(&value)
	}
	o, _ := value.(Object)
	if errors.Is(err, errLongValue) {
		return nil, errLongValue
	} else if err != nil || o == nil { // err may quote a password
		return nil, bad("invalidSyntax", "The body is not a JSON object; see byte %d.", errorOffset(err))
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, bad("invalidSyntax", "The body goes on after its JSON object.")
	}
	return o, nil
}

// maxWhole is the most JSON that is decoded at once. A decoder keeps a copy of that, in up to three times its size.
const maxWhole = 1 << 20

var errLongValue = Invalid("A value may be at most %d MiB.", maxWhole>>20)

// window keeps a decoder from reading much more than maxWhole ahead.
type window struct {
	rest    *bytes.Reader
	decoder *json.Decoder
}

func (w *window) Read(p []byte) (int, error) {
	if read := w.rest.Size() - int64(w.rest.Len()); read-w.decoder.InputOffset() > maxWhole {
		return 0, errLongValue
	}
	return w.rest.Read(p)
}

// decodeInPieces returns what Decode would. It takes the outer lists and objects apart, so that the decoder holds only one piece.
func decodeInPieces(d *json.Decoder, depth int) (value any, err error) {
	if depth > maxDepth {
		var whole any
		err := d.Decode(&whole)
		return whole, err
	}
	token, err := d.Token()
	if _, opens := token.(json.Delim); !opens {
		return token, err
	}
	list, object := []any{}, Object{}
	for d.More() {
		var name json.Token
		if token == json.Delim('{') {
			name, err = d.Token()
		}
		if err == nil {
			value, err = decodeInPieces(d, depth+1)
		}
		if err != nil {
			return nil, err
		}
		if name, named := name.(string); named {
			object[name] = value
		} else {
			list = append(list, value)
		}
	}
	if _, err = d.Token(); token == json.Delim('{') {
		return object, err
	}
	return list, err
}

func errorOffset(err error) int64 {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return syntax.Offset
	}
	return 1
}

// Fold returns the form in which values that are not case-exact are compared.
func Fold(value string) string { return strings.ToLower(value) }

// Text returns the first string that names lead to, or "".
func Text(o Object, names ...string) string {
	if all := Texts(o, names...); len(all) > 0 {
		return all[0]
	}
	return ""
}

// Texts returns the strings that names lead to, through any lists on the way.
func Texts(o Object, names ...string) (texts []string) {
	for _, value := range values(o, names) {
		if text, ok := value.(string); ok && text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

func values(from any, names []string) (found []any) {
	if entries, ok := from.([]any); ok {
		for _, entry := range entries {
			found = append(found, values(entry, names)...)
		}
		return found
	}
	switch o, ok := from.(Object); {
	case from != nil && len(names) == 0:
		return []any{from}
	case ok:
		return values(get(o, names[0]), names[1:])
	}
	return nil
}

// keyOf returns o's own spelling of a name, or else the name.
func keyOf(o Object, name string) string {
	if _, ok := o[name]; !ok {
		for key := range o {
			if strings.EqualFold(key, name) {
				return key
			}
		}
	}
	return name
}

func get(o Object, name string) any { return o[keyOf(o, name)] }

// namesOf returns the names in an object that the client sent, in order.
func namesOf(o Object) ([]string, error) {
	if len(o) > maxItems {
		return nil, Invalid("An object may have at most %d attributes.", maxItems)
	}
	names, seen := slices.Sorted(maps.Keys(o)), map[string]bool{}
	for _, name := range names {
		if seen[Fold(name)] {
			return nil, bad("invalidSyntax", "%.100q is given twice, in different spellings.", name)
		}
		seen[Fold(name)] = true
	}
	return names, nil
}

// checkSize refuses a value past the limits.
func (t *Type) checkSize(value any) error {
	if room(value, t.maxBytes, maxDepth) < 0 {
		return Invalid("A %s may hold at most %d KiB, %d levels deep, and %d values in one object or list.", t.Name, t.maxBytes>>10, maxDepth, maxItems)
	}
	return nil
}

// room returns how many of the bytes are left after value. It stops early, since
// one value may have been set in many places.
func room(value any, left, depth int) int {
	if depth < 0 {
		return -1
	}
	switch value := value.(type) {
	case string:
		left -= len(value)
	case json.Number:
		left -= len(value)
	case []any:
		for i, entry := range value {
			if left = room(entry, left, depth-1); left < 0 || i == maxItems {
				return -1
			}
		}
	case Object:
		for name, entry := range value {
			if left = room(entry, left-len(name), depth-1); left < 0 || len(value) > maxItems {
				return -1
			}
		}
	}
	return left - len(`"",`)
}

// Schemas returns the URNs that a resource of the type uses.
func (t *Type) Schemas(o Object) []any {
	urns := []any{t.Core.ID}
	for _, name := range slices.Sorted(maps.Keys(o)) {
		if _, ok := o[name].(Object); ok && strings.Contains(name, ":") {
			urns = append(urns, name)
		}
	}
	return urns
}
