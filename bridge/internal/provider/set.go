package provider

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// Entry is a provider as one of its interfaces, with its info read once.
type Entry[P any] struct {
	principal.ProviderInfo
	Provider P
}

// Connections is what a bridge asks of its customers' connections. An error
// with no code is an outage of the database.
type Connections interface {
	principal.Checker
	// Provider returns a connection as a provider, or not_found. Its Info has
	// the ID as Name, and Disabled while it is off. Its principals are already
	// held to the connection's source, domains, tenant and roles.
	Provider(ctx context.Context, id string) (Provider, error)
	// Draft is Provider with the settings that a test login tries: those that wait to be
	// switched to, if there are any. What it proves must never sign anyone in.
	Draft(ctx context.Context, id string) (Provider, error)
	// Discover returns the connection that is on and holds an address's domain. With none, it has no Name.
	Discover(ctx context.Context, email string) (principal.ProviderInfo, error)
	// Required is Discover, for an address that may come in no other way. The connection may be off.
	Required(ctx context.Context, email string) (principal.ProviderInfo, error)
	// Admit refuses a user whom a customer has deactivated, or keeps to its own
	// provider. source is that of the way in.
	Admit(ctx context.Context, source string, user principal.User) error
	// Join begins the part that a connection plays in one of its own logins. It
	// gives p the address and the roles that the customer's directory has for them.
	Join(ctx context.Context, p *principal.UserPrincipal) (Joining, error)
	// Record adds the end of a login to a connection's log. name may be anything. It never fails.
	Record(w http.ResponseWriter, r *http.Request, name string, p principal.UserPrincipal, err error)
}

// Joining is one login by a connection.
type Joining interface {
	// Admit takes the place of [Connections.Admit] until the session is stored.
	Admit(ctx context.Context, user principal.User) error
	// BeforeWrite is told of the user whom the resolver is about to write.
	BeforeWrite(ctx context.Context, found principal.User) error
	// Done records the user as the connection's, and tells the host. It returns
	// them with their roles, which the directory may have changed meanwhile.
	Done(ctx context.Context, user principal.User) (principal.User, error)
}

// Set is the ways in of one bridge.
type Set struct {
	// On are the host's providers that are on.
	On []Entry[Provider]
	// Connections is nil unless the host has them.
	Connections Connections

	names     map[string]bool
	localOnly bool
}

// NewSet reads the host's providers. It leaves out local passwords if ssoOnly
// is set, and every other way in if localOnly is.
func NewSet(problems *setting.Problems, providers []Provider, ssoOnly, localOnly bool) *Set {
	s := &Set{names: map[string]bool{}, localOnly: localOnly}
	for i, p := range providers {
		field := fmt.Sprintf("Providers[%d]", i)
		if p == nil {
			problems.Addf(field, "is nil")
			continue
		}
		info := p.Info()
		info.Label = cmp.Or(info.Label, info.Name)
		if !setting.ValidName(info.Name) {
			problems.Addf(field, "has the name %q, which "+setting.NameRule, info.Name)
		} else if s.names[info.Name] {
			problems.Addf(field, "has the name %q, as another does; give each its own Name", info.Name)
		}
		s.names[info.Name] = true
		if local := info.Source == principal.SourceLocal; !info.Disabled && (local && !ssoOnly || !local && !localOnly) {
			s.On = append(s.On, Entry[Provider]{info, p})
		}
	}
	if len(All[TicketProvider](s)) > 1 || len(All[SealedProvider](s)) > 1 {
		problems.Addf("Providers", "may have one ticket provider and one sealed-payload provider; use an instance for each of several")
	}
	return s
}

// All returns the host's providers that are on, and are a P.
func All[P any](s *Set) (found []Entry[P]) {
	for _, e := range s.On {
		if p, ok := e.Provider.(P); ok {
			found = append(found, Entry[P]{e.ProviderInfo, p})
		}
	}
	return found
}

// First returns the first of [All], or an entry with no Name.
func First[P any](s *Set) (first Entry[P]) {
	if all := All[P](s); len(all) > 0 {
		first = all[0]
	}
	return first
}

// Named returns the host's provider with a name, if it is on and is a P.
func Named[P any](s *Set, name string) (Entry[P], bool) {
	for _, e := range s.On {
		if p, ok := e.Provider.(P); ok && e.Name == name {
			return Entry[P]{e.ProviderInfo, p}, true
		}
	}
	return Entry[P]{}, false
}

// Lookup returns the host's provider or the connection with a name, if it is a
// P, and else not_found. A connection that is off is found, with Disabled set.
func Lookup[P any](ctx context.Context, s *Set, name string) (Entry[P], error) {
	if e, ok := Named[P](s, name); ok {
		return e, nil
	}
	return lookupConnection[P](ctx, s, name, Connections.Provider)
}

// LookupDraft is [Lookup] for a connection's test login. See [Connections.Draft].
func LookupDraft[P any](ctx context.Context, s *Set, name string) (Entry[P], error) {
	return lookupConnection[P](ctx, s, name, Connections.Draft)
}

func lookupConnection[P any](ctx context.Context, s *Set, name string,
	get func(Connections, context.Context, string) (Provider, error),
) (Entry[P], error) {
	if !s.ConnectionsOn() || !setting.ValidName(name) || s.Has(name) {
		return Entry[P]{}, principal.ErrNotFound
	}
	found, err := get(s.Connections, ctx, name)
	if err != nil {
		return Entry[P]{}, web.WithCode(err, principal.ErrStoreUnavailable)
	}
	if p, ok := found.(P); ok {
		return Entry[P]{found.Info(), p}, nil
	}
	return Entry[P]{}, principal.ErrNotFound
}

// Beginner is a [RedirectProvider] or an [AssertionProvider].
type Beginner interface {
	Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error)
}

// ErrNoSuchProvider is the answer to a request that names none that is on.
var ErrNoSuchProvider = web.Invalid("There is no such sign-in provider.")

// ForChoice returns the provider behind a button. One named as the choice is
// asked first, so that another that is down does not delay it. Connections come
// last, so that none takes over a button of the host's.
func (s *Set) ForChoice(ctx context.Context, choice string) (Entry[Beginner], error) {
	if e, ok := Named[AssertionProvider](s, choice); ok {
		return Entry[Beginner]{e.ProviderInfo, e.Provider}, nil
	}
	candidates := All[RedirectProvider](s)
	if e, ok := Named[RedirectProvider](s, choice); ok {
		candidates = slices.Insert(candidates, 0, e)
	}
	var failure error
	for _, e := range candidates {
		choices, err := e.Provider.Choices(ctx)
		if slices.ContainsFunc(choices, func(c principal.Choice) bool { return c.Name == choice }) {
			return Entry[Beginner]{e.ProviderInfo, e.Provider}, nil
		}
		failure = cmp.Or(failure, Error(err))
	}
	switch e, err := Lookup[Beginner](ctx, s, choice); {
	case err == nil && IsConnection(e.Source) && !e.Disabled:
		return e, nil
	case err != nil && !errors.Is(err, principal.ErrNotFound):
		return e, err
	}
	return Entry[Beginner]{}, cmp.Or(failure, ErrNoSuchProvider)
}

// ConnectionsOn reports whether people can sign in by connections.
func (s *Set) ConnectionsOn() bool { return s.Connections != nil && !s.localOnly }

// Has reports whether one of the host's providers, on or off, has a name.
func (s *Set) Has(name string) bool { return s.names[name] }

// NameOf returns the name of the first provider with a source, or "".
func (s *Set) NameOf(source string) string {
	for _, e := range s.On {
		if e.Source == source && source != "" {
			return e.Name
		}
	}
	return ""
}

// Sources returns those of the providers that are on, each once.
func (s *Set) Sources() (sources []string) {
	for _, e := range s.On {
		if e.Source != "" && !slices.Contains(sources, e.Source) {
			sources = append(sources, e.Source)
		}
	}
	if s.Connections != nil {
		sources = append(sources, principal.SourceConnection)
	}
	return sources
}

// IsConnection reports whether a source is a customer's connection.
func IsConnection(source string) bool { return strings.HasPrefix(source, principal.SourceConnection) }

// Error gives a provider's error a code if it has none.
func Error(err error) error { return web.WithCode(err, principal.ErrUpstreamUnavailable) }
