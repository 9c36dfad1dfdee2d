package carry

import (
	"context"
	"sync"

	"github.com/ssobridge/ssobridge/principal"
)

// Stock is how the stock resolver shows itself to a bridge, through whatever
// the host has put around it. A nil *Stock notes nothing.
type Stock struct {
	// Begin is told whether the resolver has a rule for live sessions, and a tenant
	// for each request. An error refuses the login.
	Begin func(admits, scopes bool) error

	mu   sync.Mutex
	ran  bool
	user principal.User
}

type stockKey struct{}

// WithStock returns a context that carries s.
func WithStock(ctx context.Context, s *Stock) context.Context {
	return context.WithValue(ctx, stockKey{}, s)
}

// StockOf returns that of a context, or nil.
func StockOf(ctx context.Context) *Stock {
	s, _ := ctx.Value(stockKey{}).(*Stock)
	return s
}

// Enter calls Begin.
func (s *Stock) Enter(admits, scopes bool) error {
	if s == nil {
		return nil
	}
	s.Found(principal.User{})
	return s.Begin(admits, scopes)
}

// Found notes the user that the resolver returns.
func (s *Stock) Found(user principal.User) {
	if s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.ran, s.user = true, user
	}
}

// Result returns what Found was last given, and whether the resolver ran at all.
func (s *Stock) Result() (user principal.User, ran bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.user, s.ran
}
