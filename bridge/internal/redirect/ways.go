package redirect

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

// Way is a way in: one of the host's providers, or a connection.
type Way struct {
	provider.Entry[provider.Provider]
}

// PasswordName is what every page calls a way in by password, whoever checks it.
const PasswordName = "Password"

// TakesPasswords reports whether the login page's form leads to it.
func (w Way) TakesPasswords() bool {
	_, ok := w.Provider.(provider.PasswordProvider)
	return ok
}

// Choices returns its redirect logins, each with a label, or none while it cannot list them.
func (w Way) Choices(ctx context.Context) (choices []principal.Choice) {
	switch p := w.Provider.(type) {
	case provider.RedirectProvider:
		listed, _ := p.Choices(ctx) // the login page logs this
		for _, c := range listed {
			choices = append(choices, principal.Choice{Name: c.Name, Label: cmp.Or(c.Label, c.Name)})
		}
	case provider.AssertionProvider:
		choices = []principal.Choice{{Name: w.Name, Label: w.Label}}
	}
	return choices
}

// Names returns what the login page calls it. One provider may be behind the password and several buttons.
func (w Way) Names(ctx context.Context) (names []string) {
	if w.TakesPasswords() {
		names = append(names, PasswordName)
	}
	for _, c := range w.Choices(ctx) {
		names = append(names, c.Label)
	}
	if len(names) == 0 {
		names = append(names, w.Label)
	}
	return names
}

// Sources returns those at which its links are stored.
func (w Way) Sources() []string {
	if len(w.TenantSources) > 0 {
		return w.TenantSources
	}
	return []string{w.Source}
}

// Among reports whether any of its sources is one of those.
func (w Way) Among(sources []string) bool {
	return slices.ContainsFunc(w.Sources(), func(source string) bool { return slices.Contains(sources, source) })
}

// WithSource returns it with the source that only the network can tell.
func (w Way) WithSource(ctx context.Context) (_ Way, err error) {
	if finder, ok := w.Provider.(provider.SourceFinder); ok {
		w.Source, err = finder.Source(ctx)
	}
	return w, provider.Error(err)
}

// passwordTable is the stock provider of local passwords, whose hashes the resolver sees too.
type passwordTable interface{ Accepts(resolver.Record) bool }

// AccountOf names a session's user, and the ways in that count for them: the host's providers that
// store links, and their connection. One whose source cannot be told just now does not count.
func (f *Flow) AccountOf(ctx context.Context, s session.Session) (resolver.Account, []Way) {
	account := resolver.Account{UserID: s.User.ID, Tenant: s.Origin.Tenant, Stamp: s.Basis.Stamp}
	var ways []Way
	count := func(way Way, err error) {
		if err != nil {
			f.site.Logger.WarnContext(ctx, "leaving a provider out of a user's ways in", "provider", way.Name, "error", web.ErrorText(err))
		} else if way.Source != "" {
			ways, account.Sources = append(ways, way), append(account.Sources, way.Sources()...)
			if local, ok := way.Provider.(passwordTable); ok {
				account.Accepts = local.Accepts
			}
		}
	}
	for _, e := range f.providers.On {
		count(Way{e}.WithSource(ctx))
	}
	count(f.connectionOf(ctx, s))
	if f.Logins.Hooks.HostSession.Passwords {
		account.Sources = append(account.Sources, principal.SourceLocal)
	}
	if provider.IsConnection(s.Origin.Source) {
		account.Sources = append(account.Sources, s.Origin.Source)
	}
	account.Sources = slices.Compact(slices.Sorted(slices.Values(account.Sources)))
	return account, ways
}

// connectionOf returns the connection that a session came by, or else the one that holds its
// user's address. With none that is on, the way has no Source.
func (f *Flow) connectionOf(ctx context.Context, s session.Session) (Way, error) {
	name := s.Origin.Provider
	if !f.providers.ConnectionsOn() {
		return Way{}, nil
	} else if !provider.IsConnection(s.Origin.Source) {
		holder, err := f.providers.Connections.Discover(ctx, s.User.Email)
		if name = holder.Name; err != nil {
			return Way{}, err
		}
	}
	e, err := provider.Lookup[provider.Provider](ctx, f.providers, name)
	if errors.Is(err, principal.ErrNotFound) || e.Disabled {
		return Way{}, nil
	}
	return Way{e}, err
}
