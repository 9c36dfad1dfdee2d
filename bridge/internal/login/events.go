package login

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/redact"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// EventType names what happened. More may be added.
type EventType string

// The events.
const (
	EventLogin               EventType = "auth.login"
	EventLoginFailed         EventType = "auth.login_failed"
	EventTokenExchangeFailed EventType = "auth.sso.token_exchange_failed" //nolint:gosec // a name, not a credential
	EventLogout              EventType = "auth.logout"
	EventUserLinked          EventType = "auth.user.linked"
	EventUserProvisioned     EventType = "auth.user.provisioned"
	EventUserRestored        EventType = "auth.user.restored"
	EventUserConnected       EventType = "auth.user.connected"
	EventUserDisconnected    EventType = "auth.user.disconnected"

	EventGrantIssued  EventType = "auth.grant.issued"
	EventGrantDenied  EventType = "auth.grant.denied"
	EventGrantRevoked EventType = "auth.grant.revoked"
	EventKeyCreated   EventType = "auth.key.created"
	EventKeyRevoked   EventType = "auth.key.revoked"

	EventUserDeactivated  EventType = "auth.user.deactivated"
	EventUserReactivated  EventType = "auth.user.reactivated"
	EventUserRolesChanged EventType = "auth.user.roles_changed"

	EventConnectionEnabled         EventType = "auth.connection.enabled"
	EventConnectionDisabled        EventType = "auth.connection.disabled"
	EventConnectionProviderChanged EventType = "auth.connection.provider_changed"
	EventConnectionDomainVerified  EventType = "auth.connection.domain_verified"

	EventConnectionDomainLost          EventType = "auth.connection.domain_lost"
	EventConnectionCertificateExpiring EventType = "auth.connection.certificate_expiring"
)

// Event is one line for an audit log or a metric. It holds no password, token
// or ticket. Fields that were not known at the time are zero.
type Event struct {
	Type EventType
	// Instance is the bridge's Name, and Provider the provider's.
	Instance string
	Provider string
	Via      principal.Via
	User     principal.User
	// Principal is without its Tokens. After a wrong password it has just the
	// email that was typed, and after a provider's logout just the Source,
	// Subject and SessionID.
	Principal principal.UserPrincipal
	// TicketID is the first 12 hex digits of a ticket's SHA-256.
	TicketID string
	// Detail is what an event of a connection is about, such as a domain. For a grant it is the client's ID.
	Detail string
	// Code and Err are why a login failed.
	Code principal.Code
	Err  error

	RequestID string
	// Addr is the client's address.
	Addr netip.Addr
}

// LogValue masks emails, phones and names, and leaves out the claims.
func (e Event) LogValue() slog.Value {
	attrs := redact.Group(
		"type", string(e.Type), "instance", e.Instance, "provider", e.Provider, "via", string(e.Via),
		"ticket_id", e.TicketID, "detail", e.Detail,
		"code", string(e.Code), "error", web.ErrorText(e.Err),
		"request_id", e.RequestID, "addr", web.AddrText(e.Addr),
	).Group()
	return slog.GroupValue(append(attrs, slog.Any("user", e.User), slog.Any("principal", e.Principal))...)
}

// Emit sends the host an event of a request.
func (s *Service) Emit(w http.ResponseWriter, r *http.Request, kind EventType, e Event) {
	if s.Hooks.OnEvent != nil {
		e.RequestID, e.Addr = web.RequestID(w, r), s.Site.Addr(r)
		s.Notify(r.Context(), kind, e)
	}
}

// Notify sends the host an event that may belong to no request.
func (s *Service) Notify(ctx context.Context, kind EventType, e Event) {
	if s.Hooks.OnEvent != nil {
		e.Type, e.Instance, e.Principal.Tokens = kind, s.Site.Name, principal.Tokens{}
		s.Hooks.OnEvent(ctx, e)
	}
}

// Record adds the end of a login to its connection's log, if it was by one. p has no Source unless the provider proved it.
func (s *Service) Record(w http.ResponseWriter, r *http.Request, name string, p principal.UserPrincipal, err error) {
	unproved := p.Source == "" && p.Via == principal.ViaSSO
	if s.Providers.Connections != nil && !s.Providers.Has(name) && (unproved || provider.IsConnection(p.Source)) {
		s.Providers.Connections.Record(w, r, name, p, err)
	}
}

// EmitLogout sends the event of a session that its user has ended.
func (s *Service) EmitLogout(w http.ResponseWriter, r *http.Request, provider string, ended session.Session) {
	s.Emit(w, r, EventLogout, Event{Provider: provider, Via: ended.Origin.Via, User: ended.User, Principal: PrincipalOf(ended.Origin)})
}

// announce tells what the resolver wrote, which stands even if the login goes no further.
func (s *Service) announce(w http.ResponseWriter, r *http.Request, e Event) {
	outcome := e.User.Outcome
	if outcome.Restored {
		s.Emit(w, r, EventUserRestored, e)
	}
	if outcome.Match == principal.MatchAdopted && e.Principal.May.Has(principal.MayLink) {
		s.Emit(w, r, EventUserLinked, e)
	}
	if outcome.Match == principal.MatchProvisioned {
		s.Emit(w, r, EventUserProvisioned, e)
	}
}
