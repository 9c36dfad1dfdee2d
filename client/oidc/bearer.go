package oidc

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/principal"
)

// bearer is an access token that is good, and is for our API.
type bearer struct {
	claims.Token
	// until is when it must be checked again.
	until time.Time
}

// VerifyUser checks one of the provider's access tokens, for a config with
// APIAudiences or Introspect, and returns its user if the config admits them
// by what the token says. It fails with token_invalid, token_expired,
// forbidden or upstream_unavailable. Another issuer's JWT is refused without a
// network call.
func (p *Provider) VerifyUser(ctx context.Context, token string) (principal.UserPrincipal, error) {
	t, err := p.verifyBearer(ctx, token)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	if t.IsMachine() {
		return principal.UserPrincipal{}, invalid("the token is a machine client's, not a user's")
	}
	if holder := t.Holder(); holder != t.Text("sub") {
		t.Object = maps.Clone(t.Object)
		t.Object["sub"], _ = json.Marshal(holder) // it is text
	}
	// An access token may leave out roles and groups that its user has.
	user, err := p.mapping.User(t.Source, &claims.Profile{ID: t.Set, Partial: true})
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	user.Via, user.Scopes, user.Tokens.Expiry = principal.ViaBearer, t.Scopes(), t.until
	user.May &= principal.MayLink | p.cfg.BearerMay
	if user.Email == "" { // with nothing to find them by, a user who exists would be made again
		user.May &^= principal.MayProvision
	}
	if err := p.admit(ctx, user); err != nil {
		return principal.UserPrincipal{}, err
	}
	return user, nil
}

// VerifyService is [Provider.VerifyUser] for a machine client's token. The
// admission rules, which are about people, do not apply.
func (p *Provider) VerifyService(ctx context.Context, token string) (principal.Service, error) {
	t, err := p.verifyBearer(ctx, token)
	if err != nil {
		return principal.Service{}, err
	}
	id := cmp.Or(t.ClientID(), strings.TrimSuffix(t.Text("sub"), "@clients"))
	if !t.IsMachine() || id == "" {
		return principal.Service{}, invalid("the token is not a machine client's")
	}
	service := principal.Service{Source: t.Source, ClientID: id, Scopes: t.Scopes()}
	if t.IsEntraApp() { // what it grants to a machine are app roles
		service.Scopes = claims.AsList(t.Object["roles"])
	}
	return service, nil
}

// verifyBearer gives token_invalid for all that may be another provider's, which
// is then asked in turn.
func (p *Provider) verifyBearer(ctx context.Context, token string) (bearer, error) {
	if !p.cfg.takesBearers() {
		return bearer{}, invalid("%s takes no bearers without %s", p.cfg.Name, p.cfg.named("APIAudiences", "API_AUDIENCE"))
	}
	if err := p.checkSize(token); err != nil {
		return bearer{}, err
	}
	t := p.peek(token)
	if t.Object == nil {
		if err := p.checkOpaque(token); err != nil {
			return bearer{}, err
		}
		return p.introspect(ctx, token, nil)
	}
	if err := p.checkAccessToken(t); err != nil {
		return bearer{}, err
	}
	if len(p.cfg.APIAudiences) == 0 {
		return p.introspect(ctx, token, t.Object)
	}
	if err := p.checkAPIAudience(t.Object, t.Text("token_use") == "access"); err != nil {
		return bearer{}, err
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return bearer{}, err
	}
	if t, err = p.verifyIssued(ctx, m, token); err != nil {
		return bearer{}, unlistedIsInvalid(err)
	}
	expiry, _ := t.GetExpirationTime()
	if expiry == nil {
		return bearer{}, invalid("the access token has no exp")
	}
	return bearer{Token: t, until: expiry.Time}, nil
}

// checkAccessToken sorts out the JWTs that are not this provider's access tokens.
func (p *Provider) checkAccessToken(t claims.Token) error {
	q := p.cfg.quirks
	switch {
	case p.cfg.mayHaveIssued(t.Object):
	case q.entra && strings.HasPrefix(t.Issuer(), "https://sts.windows.net/"):
		return invalid("the token is an Entra v1.0 one: set requestedAccessTokenVersion to 2 in the API's manifest, and ask for that API's scope")
	default:
		return invalid("the token's iss %.200q is another provider's", t.Issuer())
	}
	if !t.IsAccess(q.accessMark, q.byPolicy) {
		return invalid("the token is not an access token; it may be an ID token or a logout token")
	}
	return checkUnbound(t.Object)
}

// checkAPIAudience lets the client stand for a missing audience if byClient is set.
func (p *Provider) checkAPIAudience(t claims.Object, byClient bool) error {
	wanted := p.cfg.APIAudiences
	if len(wanted) == 0 {
		wanted = p.clientIDs
	}
	audience, _ := t.GetAudience()
	switch id := t.ClientID(); {
	case slices.ContainsFunc(audience, func(a string) bool { return slices.Contains(wanted, a) }):
	case t.Has("aud") || !byClient:
		return invalid("aud is %.80q, which is not in %s", audience, p.cfg.named("APIAudiences", "API_AUDIENCE"))
	case !slices.Contains(wanted, id) && !slices.Contains(p.clientIDs, id):
		return invalid("the token has no aud, and its client %.80q is neither ours nor in %s", id, p.cfg.named("APIAudiences", "API_AUDIENCE"))
	}
	return nil
}

// checkUnbound refuses a token that only the holder of some key may use.
func checkUnbound(o claims.Object) error {
	if o.Has("cnf") {
		return invalid("the token is bound to a key by DPoP or mutual TLS, which is not supported")
	}
	return nil
}

const (
	answerLife = time.Minute
	// Together these bound the cache's memory.
	maxAnswers, maxAnswerBytes = 4096, 4 << 10
)

// Authelia's answers do not tell its tokens apart. Their first letters do.
const autheliaToken, autheliaAccess = "authelia_", "authelia_at_"

// checkOpaque keeps back what is no access token, but which a provider might call active.
func (p *Provider) checkOpaque(token string) error {
	switch {
	case !p.cfg.Introspect:
		return invalid("the token is not a JWT, and %s is off", p.cfg.named("Introspect", "INTROSPECT"))
	case token == "" || strings.HasPrefix(token, "sbt_") || strings.HasPrefix(token, "sbr_"):
		return invalid("the app's own tokens are not the provider's to see")
	case strings.HasPrefix(token, autheliaToken) && !strings.HasPrefix(token, autheliaAccess):
		return invalid("the token is not an access token; it may be a refresh token")
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' || r == '{' }),
		strings.HasPrefix(token, "eyJ") && strings.Count(token, ".") == 2:
		// A laxer parser than ours could find an ID token in it.
		return invalid("the token is malformed")
	}
	return nil
}

// introspect asks the provider about a token (RFC 7662). payload is that of a
// JWT with an access token's marks, and nil for an opaque token.
func (p *Provider) introspect(ctx context.Context, token string, payload claims.Object) (bearer, error) {
	m, err := p.metadata(ctx)
	if err != nil {
		return bearer{}, err
	}
	if payload == nil && m.quirks.onlyJWTAccess { // so this may be a refresh token, which it would call active
		return bearer{}, invalid("the token is not a JWT, as all of this provider's access tokens are")
	}
	a, err := p.ask(ctx, m, token, payload.Has("cid"))
	if err != nil {
		return bearer{}, err
	}
	if !claims.IsTrue(a.Object["active"]) {
		return bearer{}, invalid("the provider says that the token is not active")
	}
	if a.MarkedOther() {
		return bearer{}, invalid("the provider says that the token is not a bearer access token")
	}
	// A refresh token is active too, and has a client, but neither a type nor an audience.
	typed := payload != nil || strings.HasPrefix(token, autheliaAccess) || a.Has("token_type") || a.Has("token_use")
	if err := cmp.Or(checkUnbound(a.Object), p.checkAPIAudience(a.Object, typed), p.checkTimes(a.Object)); err != nil {
		return bearer{}, err
	}
	t := bearer{Token: claims.Token{Set: a.Set, Source: cmp.Or(p.cfg.Source, m.issuer)}, until: a.until}
	if a.Has("iss") || len(p.cfg.Tenants) > 0 {
		t.Source, err = p.cfg.sourceOf(m, a.Object)
	}
	if expiry, _ := a.GetExpirationTime(); expiry != nil && expiry.Before(t.until) {
		t.until = expiry.Time
	}
	return t, unlistedIsInvalid(err)
}

// answer is what the provider said of a token. It is shared, and never changes.
type answer struct {
	claims.Set
	until time.Time
}

// ask returns the provider's answer, from the cache if it can. okta is set for a token with Okta's cid.
func (p *Provider) ask(ctx context.Context, m *metadata, token string, okta bool) (*answer, error) {
	if m.Introspection == "" {
		return nil, principal.Errorf(principal.ErrUpstreamUnavailable, "%s has no introspection endpoint", p.cfg.Name)
	}
	sum := sha256.Sum256([]byte(token))
	key := string(sum[:])
	if a := p.answers.Get(key); a != nil {
		return a, nil
	}
	call := p.asking.DoChan(key, func() (any, error) {
		if a := p.answers.Get(key); a != nil { // another call has just ended
			return a, nil
		}
		until := p.cfg.Now().Add(answerLife)
		reply, err := m.web.Introspect(context.WithoutCancel(ctx), m.Introspection, token)
		if err != nil {
			return nil, err
		}
		if okta { // its answer lacks the mark by which its sub is known for a login name
			reply.Object["cid"] = reply.Object["client_id"]
		}
		if len(reply.JSON) > maxAnswerBytes {
			return &answer{reply, until}, nil
		}
		return p.answers.Put(key, answer{reply, until}, until), nil
	})
	select {
	case result := <-call:
		a, _ := result.Val.(*answer)
		return a, result.Err
	case <-ctx.Done():
		return nil, principal.Errorf(principal.ErrUpstreamUnavailable, "waiting for the provider: %w", ctx.Err())
	}
}
