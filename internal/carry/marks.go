package carry

import (
	"context"
	"slices"
)

// Marks are the marks of endings that were read just after a login's session was stored, in the
// same round trip. A login asks for them next, and so need not wait for the store again.
type Marks struct {
	Keys   []string
	Values [][]byte
}

type marksKey struct{}

// WithMarks returns a context that has room for one login's [Marks].
func WithMarks(ctx context.Context) context.Context {
	return context.WithValue(ctx, marksKey{}, new(Marks))
}

// MarksOf returns the context's room, or nil.
func MarksOf(ctx context.Context) *Marks {
	m, _ := ctx.Value(marksKey{}).(*Marks)
	return m
}

// Take returns the values under keys, once, or nil if those were not read. m may be nil.
func (m *Marks) Take(keys []string) (values [][]byte) {
	if m != nil && m.Values != nil && slices.Equal(m.Keys, keys) {
		values, m.Values = m.Values, nil
	}
	return values
}
