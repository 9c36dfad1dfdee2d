package connection

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// This file decides what goes into a connection's log, and in which words. The
// customer's admin reads it, so only the provider's own errors are quoted. Those of
// the resolver, a hook or a database are the host's, and are told by their code alone.

// Record implements [provider.Connections].
func (g bridgeView) Record(w http.ResponseWriter, r *http.Request, id string, p principal.UserPrincipal, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), noteTime)
	defer cancel()
	callback := g.attached.Load().Paths.ConnectionCallback
	if named := web.ProviderIn(callback, r); id == "" && strings.HasSuffix(r.URL.Path, web.WithProvider(callback, named)) {
		id = named // a callback that matches no pending login
	}
	entry := LogEntry{Email: p.Email, Outcome: outcomeOK, RequestID: web.RequestID(w, r)}
	if err == nil {
		g.note(ctx, id, entry)
		return
	}
	refused := web.AsError(err)
	if entry.Outcome = string(refused.Code); p.Source == "" && refused.Code == principal.ErrRateLimited {
		return // a flood must cost nothing
	}
	rec, readErr := g.live(ctx, id, false)
	switch {
	case readErr != nil:
	case p.Source != "":
		entry.Detail = rec.whyRefused(p, refused)
		g.note(ctx, id, entry)
	default:
		cause := rec.whyUnproved(err)
		entry.Email, entry.Detail = rec.emailIn(refused.Claims), strings.TrimSpace(cause.Text+" "+cause.Detail)
		g.noteAnonymous(ctx, id, random.Digest(cause.Text), entry)
	}
}

const (
	askSupport = " Give this app's support the reference."
	appFailed  = "The app failed while it was signing this person in. Nothing is wrong at your provider. " +
		"If it happens again, give its support the reference."
)

// whyUnproved explains a login that the provider did not prove. Text is one of a few, whatever was sent.
func (r *record) whyUnproved(err error) notice {
	switch principal.CodeOf(err) {
	case principal.ErrStateMismatch:
		return notice{Text: "The answer matched no sign-in that this browser had begun. The sign-in took too long, was finished in " +
			"another browser, was sent twice, or single sign-on was turned off meanwhile. " +
			"The person should begin again at the app's login page."}
	case principal.ErrUpstreamUnavailable: // the error may name the host's network
		cause := notice{Text: r.diagnose(err).Text, Detail: "A test login shows more."}
		if reply, ok := errors.AsType[*principal.UpstreamError](err); ok {
			cause.Detail = "(" + reply.Error() + ")"
		}
		return cause
	case principal.ErrTokenExchangeFailed, principal.ErrAccessDenied, principal.ErrForbidden, principal.ErrEmailUnverified,
		principal.ErrTokenInvalid, principal.ErrTokenExpired:
		cause := r.diagnose(err)
		if cause.Detail != "" {
			cause.Detail = "(" + cause.Detail + ")"
		}
		return cause
	}
	return notice{Text: appFailed}
}

// whyRefused explains why the app did not let in someone whom the provider had signed in.
func (r *record) whyRefused(p principal.UserPrincipal, e *principal.Error) string {
	domain := tenancy.Domain(p.Email)
	switch {
	case e.Message == lostDomain, e.Code == principal.ErrNoLocalAccount && slices.Contains(r.lostDomains(), domain):
		return "The TXT record at " + claim{Domain: domain}.Name() + " has been gone for over a week, so no one new can sign in from " +
			domain + ". Publish it again: the set-up page shows its value."
	case e.Code == principal.ErrEmailUnverified && !p.EmailVerified:
		return r.diagnose(&principal.Error{Code: e.Code, Message: unverified}).Text
	}
	return cmp.Or(refusals[e.Code], appFailed)
}

var refusals = map[principal.Code]string{
	principal.ErrDeactivated: "This person is deactivated. If they should have access, make them active in your directory, " +
		"and assign them to the app there. If they are active there, the app has closed their account." + askSupport,
	principal.ErrUserInactive:  "This person's account in the app is not active. Only the app can change that." + askSupport,
	principal.ErrAccountLocked: "This person's account in the app is locked for now." + askSupport,
	principal.ErrEmailUnverified: "The app has an account with this address, which was never confirmed. " +
		"The person must confirm it in the app first.",
	principal.ErrIdentityConflict: "The app's account with this address is tied to another user at your provider. That happens when a " +
		"user is made again there, or an address passes to someone else." + askSupport,
	principal.ErrNoLocalAccount: "The app has no account with this address, and creates none at sign-in. Have the person invited first.",
	principal.ErrForbidden: "Your provider signed this person in, and a rule of the app refused them. Or their address in the app " +
		"is outside your verified domains." + askSupport,
	principal.ErrInvalidRequest:  "The app cannot store the ID or the address that your provider sent. Check both with a test login.",
	principal.ErrUnauthenticated: "This person was signed out while they were signing in. They should try again.",
	principal.ErrReauthenticationRequired: "The app asked for a fresh or a stronger sign-in by the same person, " +
		"and your provider did not give one. Check its sign-in policy for this app.",
	principal.ErrRateLimited: "There were too many attempts. The person should wait a little, and try again.",
}

// emailIn returns the address in the claims of a response that was signed and refused, or "".
func (r *record) emailIn(claims principal.Claims) string {
	var all map[string]json.RawMessage
	if claims.Decode(&all) != nil {
		return ""
	}
	for _, name := range append([]string{r.Provider.Email}, slices.Sorted(maps.Keys(all))...) {
		var one string
		var list []string // a SAML attribute is a list
		if json.Unmarshal(all[name], &one) != nil && json.Unmarshal(all[name], &list) == nil && len(list) > 0 {
			one = list[0]
		}
		if (name == r.Provider.Email || strings.Contains(strings.ToLower(name), "mail")) && tenancy.Domain(one) != "" {
			return one
		}
	}
	return ""
}

func (s service) Note(w http.ResponseWriter, r *http.Request, id, email string, code principal.Code, detail string) {
	s.g.noteAs(r.Context(), id, logDirectory, LogEntry{Email: email, Outcome: string(code), Detail: detail, RequestID: web.RequestID(w, r)})
}

func (s service) NoteBadToken(w http.ResponseWriter, r *http.Request, token string) {
	rest, ours := strings.CutPrefix(token, scimPrefix)
	id, _, _ := strings.Cut(rest, ".") // what follows may have been cut short
	if !ours {
		return
	}
	if named, err := s.g.live(r.Context(), id, false); err == nil {
		s.g.noteAnonymous(r.Context(), named.ID, "token", LogEntry{
			Outcome: string(principal.ErrTokenInvalid), RequestID: web.RequestID(w, r),
			Detail: "A SCIM call came with a token that is revoked or mistyped. If it was your directory's, give that a new token.",
		})
	}
}
