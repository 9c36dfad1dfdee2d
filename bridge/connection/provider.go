package connection

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/internal/redact"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/pemkey"
	"github.com/ssobridge/ssobridge/principal"
)

// built is the client for one edition of a connection's provider. It knows
// nothing of domains, tenants or roles.
type built struct {
	// One of these is set.
	oidc *oidc.Provider
	saml *saml.Provider
}

func (b *built) checker() principal.Checker {
	if b.saml != nil {
		return b.saml
	}
	return b.oidc
}

// Provider reads the connection each time, and builds its client only once.
func (g bridgeView) Provider(ctx context.Context, id string) (provider.Provider, error) {
	r, err := g.live(ctx, id, false)
	if err != nil {
		return nil, err
	}
	client := g.providers.Get(r.cacheKey())
	if client == nil {
		if r, client, err = g.load(ctx, id); err != nil {
			return nil, err
		}
	}
	return g.asProvider(r, client), nil
}

func (g *Registry) asProvider(r *record, client *built) provider.Provider {
	if client.saml != nil {
		return samlProvider{customerProvider{g, r}, client.saml}
	}
	return oidcProvider{customerProvider{g, r}, client.oidc}
}

func (g *Registry) load(ctx context.Context, id string) (*record, *built, error) {
	r, err := g.live(ctx, id, true)
	if err != nil {
		return nil, nil, err
	}
	if r.Provider.Protocol == "" {
		return nil, nil, errNotFound
	}
	client, err := g.client(r, r.cacheKey())
	if err != nil {
		return nil, nil, err
	}
	if b := g.attached.Load(); r.KeyID != "" && r.KeyID != b.secrets.keyID {
		if err := g.reseal(ctx, id); err != nil {
			b.Logger.WarnContext(ctx, "a secret could not be moved to the newest key", "connection", id, "error", err)
		}
	}
	return r, client, nil
}

// client returns the client that is cached under a key, or else builds it from a whole record.
func (g *Registry) client(r *record, key string) (*built, error) {
	if cached := g.providers.Get(key); cached != nil {
		return cached, nil
	}
	client, err := g.build(r)
	if err != nil {
		return nil, principal.Errorf(principal.ErrUpstreamUnavailable, "connection %s: %w", r.ID, err)
	}
	g.building.Lock()
	defer g.building.Unlock()
	if first := g.providers.Get(key); first != nil { // whose fetches are then shared
		return first, nil
	}
	return g.providers.Put(key, *client, time.Now().Add(providerLife)), nil
}

// providerLife is how long a provider is kept built.
const providerLife = 24 * time.Hour

func (r *record) cacheKey() string { return r.ID + "/" + strconv.Itoa(r.Edition) }

// build makes no network call.
func (g *Registry) build(r *record) (client *built, err error) {
	b, p := g.attached.Load(), r.Provider
	client = &built{}
	httpClient := &http.Client{Transport: g.transport, Timeout: g.timeout}
	secret, err := b.secrets.open(r)
	if err != nil {
		return nil, err
	}
	if p.Protocol == protocolSAML {
		client.saml, err = saml.New(saml.Config{
			Name: r.ID, IDPMetadata: r.Metadata, Key: pemkey.Key(string(secret)), Certificate: pemkey.Certificate(string(secret)),
			Attributes: saml.AttributeNames{Subject: p.Subject, Email: p.Email, Groups: p.Groups},
			HTTPClient: httpClient, Now: b.Now, Logger: b.Logger, SendLogout: p.SendLogout,
		})
		return client, err
	}
	scopes := []string{"openid", "email", "profile"}
	client.oidc, err = oidc.New(oidc.Config{
		Name: r.ID, Source: r.source(), Issuer: p.Issuer, ClientID: p.ClientID, ClientSecret: string(secret), ClientAuth: p.ClientAuth,
		Scopes: append(scopes, without(p.Scopes, scopes)...), Claims: oidc.ClaimPaths{Email: p.Email, Groups: p.Groups},
		HTTPClient: httpClient, Now: b.Now, Logger: b.Logger,
	})
	return client, err
}

// customerProvider is a connection as it stood when the bridge asked for it.
type customerProvider struct {
	g *Registry
	r *record
}

func (w customerProvider) Info() principal.ProviderInfo { return w.r.info() }

func (r *record) info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: r.ID, Label: r.label(), Source: r.source(), Disabled: !r.Enabled}
}

// What a person reads whom the provider signed in, but the connection may not speak for.
const (
	noEmail      = "Your organisation's sign-in service did not send your email address. Please contact your administrator."
	outsideEmail = "Your email address is not at a domain that may sign in this way."
	personal     = "Please sign in with your organisation's Google account."
)

const googleIssuer = "https://accounts.google.com"

// restrict returns as much of what a provider said as the connection is trusted for.
// It copies field by field, so that whatever principals gain is left out. Its Roles are
// still the provider's own, which may not be written: [bridgeView.Join] maps them.
func (w customerProvider) restrict(given principal.UserPrincipal) (principal.UserPrincipal, error) {
	scope := w.r.scope()
	addresses := slices.DeleteFunc(append([]string{given.Email}, given.OtherEmails...), func(email string) bool { return !scope.Covers(email) })
	refuse := func(message, format string, args ...any) (principal.UserPrincipal, error) {
		return principal.UserPrincipal{}, &principal.Error{
			Code: principal.ErrForbidden, Message: message, Err: fmt.Errorf(format, args...), Claims: given.Claims,
		}
	}
	switch {
	case given.Email == "":
		return refuse(noEmail, "the provider of %s sent no email", scope.ID)
	case len(addresses) == 0:
		return refuse(outsideEmail, "%.300q is not in a verified domain of %s", redact.Mask(given.Email), scope.ID)
	case w.r.Provider.Issuer == googleIssuer && given.Tenant.Domain == "":
		// Anyone who once had a mailbox can keep a personal account under its address.
		return refuse(personal, "the Google account is a personal one: it has no hd claim")
	}

	p := principal.UserPrincipal{
		Source: scope.Source, Subject: given.Subject, Via: given.Via,
		May:   principal.MayLink | principal.MayAdopt | principal.MayProvision,
		Reach: w.r.reach(),
		Email: addresses[0], EmailVerified: w.r.Provider.TrustEmail || !saysUnverified(given), OtherEmails: addresses[1:],
		TrustHint: "the provider of " + scope.ID + " says that the address is not verified; if it checks addresses by other means, " +
			"its admin can say so on the set-up page, or you can with the connection's TrustEmail",
		Name: given.Name, FirstName: given.FirstName, LastName: given.LastName,
		Roles: w.r.split(given.Roles), Groups: w.r.split(given.Groups), GroupsUnknown: given.GroupsUnknown,
		Proof: given.Proof, Tenant: principal.Tenant{ID: scope.Tenant},
		Claims: given.Claims, Tokens: given.Tokens, SessionID: given.SessionID, SessionExpiry: given.SessionExpiry,
		LogoutSubject: given.LogoutSubject,
	}
	if oid, ok := given.Claims.Lookup("oid"); ok { // Entra's object ID, which its directory can send too
		p.ExternalID, _ = oid.(string)
	}
	if folded := principal.FoldEmail(p.Subject); w.r.Provider.Protocol == protocolSAML &&
		slices.ContainsFunc(addresses, func(address string) bool { return principal.FoldEmail(address) == folded }) {
		p.Subject = folded
	}
	return p, nil
}

// split takes apart the values that have commas, if the connection is set to. A value that the map names stays whole.
func (r *record) split(values []string) []string {
	if !r.Provider.SplitGroups || len(values) == 0 {
		return values
	}
	names := []string{}
	for _, value := range values {
		if r.Roles[value] != "" {
			names = append(names, value)
		} else {
			names = append(names, commaParts(value)...)
		}
	}
	return names
}

func commaParts(value string) (parts []string) {
	for part := range strings.SplitSeq(value, ",") {
		if part = strings.TrimSpace(part); part != "" {
			parts = append(parts, part)
		}
	}
	return parts
}

// joinedValue returns a SAML value that gives no role only because it was not split, or "".
func (r *record) joinedValue(p principal.UserPrincipal) string {
	if r.Provider.Protocol != protocolSAML {
		return ""
	}
	mapped := func(name string) bool { return r.Roles[name] != "" }
	for _, value := range slices.Concat(p.Groups, p.Roles) {
		if strings.Contains(value, ",") && !mapped(value) && slices.ContainsFunc(commaParts(value), mapped) {
			return value
		}
	}
	return ""
}

// warnOfJoinedValue tells the customer's admin why a login has fewer roles than they meant it to.
func (g *Registry) warnOfJoinedValue(ctx context.Context, r *record, p principal.UserPrincipal) {
	if value := r.joinedValue(p); value != "" {
		g.note(ctx, r.ID, LogEntry{Email: p.Email, Outcome: outcomeOK, Detail: fmt.Sprintf(
			"Your provider sent %.300q as one value, so it gives no role. Have it send each group as a value of its own, "+
				"or tick \"Split groups and roles at commas\" under More settings in step 3 of the set-up page.", value)})
	}
}

// verifiedFlags are the claims and attributes by which a provider says whether an address is verified.
var verifiedFlags = []string{"email_verified", "xms_edov", "emailVerified", "http://schemas.auth0.com/email_verified"}

// saysUnverified reports whether the provider says outright that it has not verified the address.
func saysUnverified(given principal.UserPrincipal) bool {
	var claims map[string]json.RawMessage
	if given.Claims.Decode(&claims) != nil {
		return false
	}
	var email string
	if json.Unmarshal(claims["email"], &email) == nil && email != "" &&
		principal.FoldEmail(strings.TrimSpace(email)) != principal.FoldEmail(given.Email) {
		return false // the flags are about that address, and the connection reads another
	}
	for _, name := range verifiedFlags {
		// A SAML attribute is a list.
		if flag := strings.ToLower(strings.Trim(string(claims[name]), "[]\" ")); flag != "" && flag != "null" {
			return !slices.Contains([]string{"true", "1", "yes"}, flag)
		}
	}
	return false
}

// send refuses to take a browser where the server itself would not go.
func (w customerProvider) send(to principal.Redirect, err error) (principal.Redirect, error) {
	if to.URL == "" {
		return to, err
	}
	if refused := w.g.transport.CheckURL(to.URL); refused != nil {
		return principal.Redirect{}, principal.Errorf(principal.ErrUpstreamUnavailable, "the provider's page for browsers: %w", refused)
	}
	return to, err
}

// oidcProvider does not embed its client, whose other methods vouch for anyone.
type oidcProvider struct {
	customerProvider
	client *oidc.Provider
}

func (w oidcProvider) Choices(context.Context) ([]principal.Choice, error) {
	return []principal.Choice{{Name: w.r.ID, Label: w.r.label()}}, nil
}

func (w oidcProvider) Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	return w.send(w.client.Begin(ctx, req))
}

func (w oidcProvider) Finish(ctx context.Context, cb principal.Callback) (principal.UserPrincipal, error) {
	given, err := w.client.Finish(ctx, cb)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	p, err := w.restrict(given)
	if err != nil {
		_ = w.client.Revoke(ctx, given.Tokens) // the refusal stands either way
	}
	return p, err
}

func (w oidcProvider) Refresh(ctx context.Context, req principal.RefreshRequest) (principal.Tokens, error) {
	if err := w.owns(req); err != nil {
		return principal.Tokens{}, err
	}
	return w.client.Refresh(ctx, req)
}

func (w oidcProvider) Revalidate(ctx context.Context, req principal.RefreshRequest) (principal.UserPrincipal, error) {
	if err := w.owns(req); err != nil {
		return principal.UserPrincipal{}, err
	}
	given, err := w.client.Revalidate(ctx, req)
	p := principal.UserPrincipal{Source: req.Source, Subject: req.Subject}
	if err == nil && given.Claims != "" && given.Email != "" { // a refresh need not repeat the address
		p, err = w.restrict(given)
	}
	p.Tokens, p.SessionExpiry = given.Tokens, given.SessionExpiry
	return p, err
}

// owns keeps one provider's tokens from the one that replaced it.
func (w oidcProvider) owns(req principal.RefreshRequest) error {
	if req.Source != w.r.source() {
		return principal.Errorf(principal.ErrTokenInvalid, "the tokens are of a provider that %s has replaced", w.r.ID)
	}
	return nil
}

func (w oidcProvider) Revoke(ctx context.Context, tokens principal.Tokens) error {
	return w.client.Revoke(ctx, tokens)
}

func (w oidcProvider) Logout(ctx context.Context, req principal.LogoutRequest) (string, error) {
	url, err := w.client.Logout(ctx, req)
	to, err := w.send(principal.Redirect{URL: url}, err)
	return to.URL, err
}

// samlProvider is a connection as a bridge.AssertionProvider.
type samlProvider struct {
	customerProvider
	client *saml.Provider
}

func (w samlProvider) Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	return w.send(w.client.Begin(ctx, req))
}

func (w samlProvider) VerifyAssertion(ctx context.Context, req principal.AssertionRequest) (principal.Assertion, error) {
	assertion, err := w.client.VerifyAssertion(ctx, req)
	if err == nil {
		assertion.Principal, err = w.restrict(assertion.Principal)
	}
	if err != nil {
		return principal.Assertion{}, err
	}
	return assertion, nil
}

func (w samlProvider) Metadata(ctx context.Context, at principal.Endpoints) ([]byte, error) {
	return w.client.Metadata(ctx, at)
}
