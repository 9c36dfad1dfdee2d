// Package claims reads what a provider says of a person: the values in its tokens
// and replies, the kind of token that they belong to, and the principal that they
// make. It does no I/O, and checks no signature.
package claims

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/principal"
)

// Object is a set of claims, each decoded only if it is read. It is not a
// struct because encoding/json matches those without regard to case, which
// would let a custom claim "Sub" or "Email" stand in for the real one.
type Object map[string]Value

// Value is one claim as JSON, or nil.
type Value = json.RawMessage

// Present reports whether v is there, and is not null.
func Present(v Value) bool { return len(v) > 0 && string(v) != "null" }

// AsText reads a string, or a whole number's own digits. Anything else is "".
func AsText(v Value) string {
	switch {
	case len(v) == 0:
		return ""
	case v[0] != '"':
		if len(bytes.Trim(v, "0123456789")) > 0 {
			return ""
		}
		return string(v)
	case bytes.IndexByte(v, '\\') < 0 && utf8.Valid(v):
		return string(v[1 : len(v)-1])
	}
	var s string
	_ = json.Unmarshal(v, &s) // it is a JSON string
	return s
}

// IsTrue takes true, 1 and yes, bare or as text.
func IsTrue(v Value) bool {
	switch strings.ToLower(strings.Trim(string(v), `"`)) {
	case "true", "1", "yes":
		return true
	}
	return false
}

// denies reports whether the value beside a role's or group's name says "no".
func denies(v Value) bool {
	switch strings.ToLower(strings.Trim(string(v), `"`)) {
	case "", "0", "false", "no", "null":
		return true
	}
	return false
}

// AsList reads a list of text, or one item. It is nil only for a claim that is absent.
func AsList(v Value) []string {
	list, _ := readList(v, AsText)
	return list
}

// readList reads each item of a list, or the one item that v is. whole is false
// if an item that is not empty could not be read.
func readList(v Value, read func(Value) string) (list []string, whole bool) {
	if !Present(v) {
		return nil, true
	}
	items := []Value{v}
	if v[0] == '[' {
		if texts := []string(nil); json.Unmarshal(v, &texts) == nil { // the usual kind, in one pass
			return slices.DeleteFunc(texts, func(s string) bool { return s == "" }), true
		}
		var mixed []Value
		_ = json.Unmarshal(v, &mixed) // it is a JSON array
		items = mixed
	}
	list, whole = make([]string, 0, len(items)), true
	for _, item := range items {
		if s := read(item); s != "" {
			list = append(list, s)
		} else if Present(item) && string(item) != `""` {
			whole = false
		}
	}
	return list, whole
}

// AsNames reads roles or groups: as a list, or as the keys of an object that
// are not denied.
func AsNames(v Value) (names []string, whole bool) {
	if keyed := AsObject(v); keyed != nil && (nameOf(v) == "" || IsTrue(keyed["name"]) || denies(Value(nameOf(v)))) {
		maps.DeleteFunc(keyed, func(_ string, v Value) bool { return denies(v) })
		return append([]string{}, slices.Sorted(maps.Keys(keyed))...), true
	}
	return readList(v, nameOf)
}

func nameOf(v Value) string { return TextOrField(v, "name", "displayName", "display") }

// asAddresses reads email addresses, whatever their wrapping. A verified flag
// in the wrapping counts only where it says no.
func asAddresses(v Value) (addresses []string, denied, whole bool) {
	addresses, whole = readList(v, func(item Value) string {
		flag := AsObject(item)["verified"]
		denied = denied || (flag != nil && !IsTrue(flag))
		return TextOrField(item, "email", "value", "address")
	})
	for i, address := range addresses {
		addresses[i] = strings.TrimSpace(address)
	}
	return slices.DeleteFunc(addresses, func(s string) bool { return s == "" }), denied, whole
}

// TextOrField reads text, or the first of an object's fields that has some.
func TextOrField(v Value, fields ...string) string {
	wrapped := AsObject(v)
	for _, field := range fields {
		if s := wrapped.Text(field); s != "" {
			return s
		}
	}
	return AsText(v)
}

// AsObject is nil for anything but an object.
func AsObject(v Value) Object {
	if v = bytes.TrimSpace(v); len(v) == 0 || v[0] != '{' {
		return nil
	}
	var o Object
	if json.Unmarshal(v, &o) != nil {
		return nil
	}
	return o
}

// Has reports whether the claim is there, and is not null.
func (o Object) Has(name string) bool { return Present(o[name]) }

// Text reads a claim as [AsText] does.
func (o Object) Text(name string) string { return AsText(o[name]) }

// Issuer returns iss.
func (o Object) Issuer() string {
	iss := o.Text("iss")
	if iss == "accounts.google.com" { // Google documents both spellings
		return "https://accounts.google.com"
	}
	return iss
}

// Date reads a time in seconds. It is nil if there is none.
func (o Object) Date(name string) (*jwt.NumericDate, error) {
	if !o.Has(name) {
		return nil, nil
	}
	const year10000 = 253402300800 // past it, a time may overflow into one that passes
	seconds, err := strconv.ParseFloat(string(bytes.Trim(o[name], `"`)), 64)
	if inRange := err == nil && seconds >= 0 && seconds < year10000; !inRange {
		return nil, fmt.Errorf("%s is not a time", name)
	}
	return &jwt.NumericDate{Time: time.Unix(int64(seconds), 0)}, nil
}

// GetExpirationTime implements [jwt.Claims].
func (o Object) GetExpirationTime() (*jwt.NumericDate, error) { return o.Date("exp") }

// GetIssuedAt implements [jwt.Claims].
func (o Object) GetIssuedAt() (*jwt.NumericDate, error) { return o.Date("iat") }

// GetNotBefore implements [jwt.Claims].
func (o Object) GetNotBefore() (*jwt.NumericDate, error) { return o.Date("nbf") }

// GetIssuer implements [jwt.Claims].
func (o Object) GetIssuer() (string, error) { return o.Issuer(), nil }

// GetSubject implements [jwt.Claims].
func (o Object) GetSubject() (string, error) { return o.Text("sub"), nil }

// GetAudience implements [jwt.Claims].
func (o Object) GetAudience() (jwt.ClaimStrings, error) {
	if aud := o["aud"]; len(aud) > 0 && aud[0] != '{' {
		return AsList(aud), nil
	}
	return nil, nil
}

// Set is the claims of one token or reply. Without an Object it is no set at all.
type Set struct {
	Object
	JSON principal.Claims
}

// Parse reads a JSON object. Anything else gives the zero Set.
func Parse(data []byte) Set {
	if o := AsObject(data); o != nil {
		return Set{Object: o, JSON: principal.Claims(bytes.TrimSpace(data))}
	}
	return Set{}
}

// At returns the claim at a dotted path.
func (s Set) At(path string) Value {
	if v, ok := s.Object[path]; ok || !strings.Contains(path, ".") {
		return v
	}
	found, _ := s.JSON.Lookup(path)
	v, _ := json.Marshal(found) // it came from JSON; what is not found is null
	return v
}

// Names lists the top-level names, and those in the objects along path.
// The keys of any other object may be values, such as roles.
func (s Set) Names(path string) []string {
	const most = 100
	names := slices.Sorted(maps.Keys(s.Object))
	for i := range len(path) {
		if path[i] == '.' {
			for _, name := range slices.Sorted(maps.Keys(AsObject(s.At(path[:i])))) {
				names = append(names, path[:i+1]+name)
			}
		}
	}
	names = names[:min(len(names), most)]
	for i, name := range names {
		names[i] = fmt.Sprintf("%.100s", name)
	}
	return names
}
