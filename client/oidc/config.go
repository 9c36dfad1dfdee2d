package oidc

import (
	"cmp"
	"context"
	"crypto"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc/internal/wire"
	"github.com/ssobridge/ssobridge/internal/redact"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// Config describes one provider. With an Issuer it is OpenID Connect. Without,
// it is plain OAuth2, and needs Endpoints and a Source.
type Config struct {
	// Name is the {provider} in /auth/{provider}/redirect. Default: "oidc".
	Name string
	// Label is the provider's name on the login page. Default: Name, or with
	// neither, "single sign-on".
	Label string
	// Icon is the URL or path of a picture for its button. Default: none.
	Icon string

	// Issuer is the provider's issuer, byte for byte (OIDC_ISSUER). Only in a
	// config from [ConfigFromEnv] may its last slash differ from the provider's.
	Issuer string
	// Tenants lists the tenant IDs that may sign in, where Issuer is a shared
	// /common or /organizations address that advertises a {tenantid} template.
	// Each tenant's own issuer is then its source. Default: no template is accepted.
	Tenants []string
	// Endpoints are a plain OAuth2 provider's. With an Issuer, those that are
	// set replace the discovered ones.
	Endpoints Endpoints
	// Source is stored in links, as who vouches for the subject. When the issuer
	// moves, set it to the old one. With Tenants it must hold "{tenantid}".
	// Default: the issuer.
	Source string
	// InternalURL is where the server reaches a provider whose public address it
	// cannot. It replaces the issuer's origin in the server's own calls, and may
	// be plain HTTP (OIDC_INTERNAL_URL). Default: the public address.
	InternalURL string
	// CAFile is a PEM file of certificates to trust beside the system's (OIDC_CA_FILE).
	CAFile string

	// ClientID is required (OIDC_CLIENT_ID, SBIAM_CLIENT_ID).
	ClientID string
	// ClientSecret is empty for a public client (OIDC_CLIENT_SECRET,
	// SBIAM_CLIENT_SECRET).
	ClientSecret string `secret:"true"`
	// ClientAuth is how the secret is sent (OIDC_CLIENT_AUTH). Default: [AuthBasic],
	// or [AuthPost] if discovery offers only that.
	ClientAuth ClientAuth
	// ClientKey is an RSA, ECDSA or Ed25519 key that proves who we are in place of
	// ClientSecret, by private_key_jwt (OIDC_CLIENT_KEY). Default: none.
	ClientKey crypto.Signer `secret:"true"`
	// ClientKeyID is the key's kid at the provider (OIDC_CLIENT_KEY_ID). Default: none.
	ClientKeyID string
	// ClientCert is the key's certificate, for a provider that knows the key by
	// its thumbprint, as Entra and ADFS do (OIDC_CLIENT_CERT). Default: none.
	ClientCert *x509.Certificate
	// ClientKeyAudience is the aud of what ClientKey signs
	// (OIDC_CLIENT_KEY_AUDIENCE). Default: the issuer, or what the preset's provider wants.
	ClientKeyAudience string
	// RedirectURL is the callback registered with the provider
	// (SBIAM_REDIRECT_URI). Default: the bridge's own.
	RedirectURL string
	// Scopes are asked for at each login (OIDC_SCOPES, SBIAM_SCOPES). OpenID
	// Connect adds openid. offline_access asks for a refresh token in the
	// provider's own way. Default: openid, email and profile; none for plain OAuth2.
	Scopes []string
	// SkipRefreshToken keeps logins from asking for a refresh token that Scopes does not
	// (OIDC_SKIP_REFRESH_TOKEN). Default: a native app's login asks, and a browser's
	// does if its session is revalidated and the user sees no further page.
	SkipRefreshToken bool
	// AuthParams are added to each authorization request, and win over a
	// login's own. A max_age here is checked against auth_time. Default: none.
	AuthParams url.Values
	// FormPost has the provider return a browser's code by POST. Default: in the query.
	FormPost bool
	// PushRequests sends each authorization request from the server, as in RFC
	// 9126 (OIDC_PAR). Default: only if discovery requires it.
	PushRequests bool

	// MobileClientID is the public client of native apps (OIDC_MOBILE_CLIENT_ID,
	// SBIAM_MOBILE_CLIENT_ID). Default: native apps cannot sign in.
	MobileClientID string
	// MobileRedirectURIs are the only addresses at which a native app may get
	// its code. They match exactly (OIDC_MOBILE_REDIRECT_URIS,
	// SBIAM_MOBILE_REDIRECT_URIS). Default: none.
	MobileRedirectURIs []string
	// OtherMobileClients are for a provider that gives each platform a client of
	// its own, as Google does. An app's redirect URI chooses its client.
	OtherMobileClients []MobileClient

	// APIAudiences are the names of your API at the provider. With one, its JWT
	// access tokens for that API count as bearers (OIDC_API_AUDIENCE). Default: none.
	APIAudiences []string
	// Introspect has the provider asked about bearers that cannot be checked
	// here, as in RFC 7662 (OIDC_INTROSPECT). Default: false.
	//
	// Those are opaque tokens and, with no APIAudiences, JWTs too. Up to 4,096 answers are kept, each for a
	// minute at most. An answer with no aud must have one of your client IDs, and a token_type.
	Introspect bool
	// BearerMay is what a bearer may do beyond following a link. Default: nothing.
	BearerMay principal.May

	// Claims says where each fact about the user is found.
	Claims ClaimPaths
	// SkipUserInfo makes an OpenID Connect login rely on the ID token alone
	// (OIDC_SKIP_USERINFO). Default: userinfo fills in what the ID token lacks.
	SkipUserInfo bool
	// PreferUserInfo takes a claim that both have from userinfo
	// (OIDC_PREFER_USERINFO). Default: the ID token wins, even with an empty list.
	PreferUserInfo bool
	// TrustEmail counts every address from this provider as verified, and so
	// lets it adopt the local user who has that address (OIDC_TRUST_EMAIL).
	// It does not make Google vouch for more. Default: false; true for Parichay.
	TrustEmail bool
	// EmailOptional says that some of its users have no address, and lets such a user
	// get a new row (OIDC_EMAIL_OPTIONAL). Default: only at Apple, Discord, Facebook and LinkedIn.
	EmailOptional bool
	// SyncRoles replaces the user's local roles with the provider's at each
	// login. A missing claim then means no roles. Default: false; true for
	// Parichay, and when OIDC_ROLES_CLAIM is set.
	SyncRoles bool

	// AllowedDomains admits only users with a verified email at one of these
	// domains. Subdomains do not count. Default: any, or no email.
	AllowedDomains []string
	// AllowedGroups admits only members of one of these groups. Default: anyone.
	AllowedGroups []string
	// Admit has the last word, after the rules above. It turns someone away
	// with [principal.Refuse]. Default: admit.
	Admit func(ctx context.Context, p principal.UserPrincipal) error

	// SkipRevocation leaves the user's tokens alive at logout, and when their
	// login is refused. Default: they are revoked where the provider offers it,
	// unless the user's whole grant would go too.
	SkipRevocation bool
	// SkipEndSession leaves the user signed in at the provider after logout.
	// Default: the browser visits the end-session endpoint, if there is one.
	SkipEndSession bool

	// HTTPClient makes the calls. It is copied, and never follows a redirect.
	// Default: one on a copy of [http.DefaultTransport].
	HTTPClient *http.Client
	// Timeout bounds each call. Default: HTTPClient's, or 10 s.
	Timeout time.Duration
	// MaxReplyBytes bounds each reply. Default: 1 MiB.
	MaxReplyBytes int64
	// MaxTokenBytes bounds an ID token, logout token or bearer (OIDC_MAX_TOKEN_BYTES). Default: 32 KiB.
	MaxTokenBytes int
	// Leeway is the clock skew allowed on a token's times. Default: 30 s.
	Leeway time.Duration
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
	// Logger hears of a login that lacks a claim, and which claims it had.
	// Default: [slog.Default].
	Logger *slog.Logger

	// InsecureAllowHTTP accepts plain HTTP addresses off loopback. Default: false.
	InsecureAllowHTTP bool
	// InsecureSkipNonce accepts a redirect login's ID token without the nonce
	// that was sent (OIDC_INSECURE_SKIP_NONCE). A wrong one is still refused.
	// Default: false; true for LinkedIn.
	InsecureSkipNonce bool
	// InsecureSkipPKCE leaves PKCE out of a browser's login, which then needs a
	// secret or key. Native apps always use it. Default: false; true for LinkedIn.
	InsecureSkipPKCE bool

	preset preset
	quirks quirks
}

// Format prints the config without its secret.
func (c Config) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redact.Struct(c)) }

// LogValue logs the config without its secret.
func (c Config) LogValue() slog.Value { return slog.StringValue(redact.Struct(c)) }

// Endpoints are a provider's addresses, each a full URL. Browsers visit Auth
// and EndSession. The server calls the rest, which may be internal addresses.
type Endpoints struct {
	// Auth, Token and UserInfo are required for plain OAuth2.
	Auth     string
	Token    string
	UserInfo string
	// Emails lists the user's addresses as GitHub's /user/emails does. The
	// primary, verified one is the user's. Default: not called.
	Emails string
	// Revocation takes RFC 7009 requests. Default: discovered, or none.
	Revocation string
	// EndSession is for RP-initiated logout. Default: discovered, or none.
	EndSession string
	// Discovery is where the issuer's metadata is. Default: under the issuer.
	Discovery string
	// Keys is the issuer's key set. Default: discovered.
	Keys string
	// PushedAuth takes RFC 9126 requests. Default: discovered, or none.
	PushedAuth string
	// Introspection takes RFC 7662 requests. Default: discovered, or none.
	Introspection string
}

// MobileClient is a native app's public client.
type MobileClient struct {
	ID string
	// RedirectURIs are as MobileRedirectURIs. An app that signs in by the
	// provider's SDK needs none.
	RedirectURIs []string
}

// ClaimPaths name claims. A path may be dotted, as "realm_access.roles" is.
type ClaimPaths struct {
	// Subject is the user's permanent ID, as text or a number: never a name
	// that can change hands. It is for plain OAuth2 only. Default: "sub".
	Subject string
	// Email is one address, or a list whose first is the user's (OIDC_EMAIL_CLAIM). Default: "email".
	Email string
	// EmailVerified is true, 1, or either as text, for a verified Email. Default:
	// "email_verified", or else Entra's "xms_edov". These describe "email"
	// alone, so with another Email path there is no default.
	EmailVerified string
	// Name defaults to "name", or else the given and family names.
	Name string
	// Roles is a name, a list of names or of objects with a name, or an object keyed
	// by role, in which false or null withholds one (OIDC_ROLES_CLAIM). Default: "roles".
	Roles string
	// Groups has the same forms (OIDC_GROUPS_CLAIM). Default: "groups".
	Groups string
}

// ClientAuth is a way to send the client secret.
type ClientAuth string

// The ways. One is never found by trial, which would send a code twice.
const (
	// AuthBasic is HTTP Basic, with the ID and secret form-encoded (RFC 6749 §2.3.1).
	AuthBasic ClientAuth = wire.AuthBasic
	// AuthBasicRaw is HTTP Basic for a provider that does not undo that encoding.
	AuthBasicRaw ClientAuth = wire.AuthBasicRaw
	// AuthPost puts the ID and secret in the request's body.
	AuthPost ClientAuth = wire.AuthPost
)

const defaultLabel = "single sign-on"

// plain reports whether the provider is OAuth2 without OpenID Connect.
func (c *Config) plain() bool {
	return c.Issuer == "" && (c.Endpoints.Auth != "" || c.preset.variables == parichayVariables)
}

func (c *Config) public() bool { return c.ClientSecret == "" && c.ClientKey == nil }

func (c *Config) maxAge() (time.Duration, bool) {
	seconds, err := strconv.ParseUint(c.AuthParams.Get("max_age"), 10, 31)
	return time.Duration(seconds) * time.Second, err == nil
}

func (c *Config) takesBearers() bool { return len(c.APIAudiences) > 0 || c.Introspect }

func (c *Config) mobileClients() []MobileClient {
	if c.MobileClientID == "" && len(c.MobileRedirectURIs) == 0 {
		return c.OtherMobileClients
	}
	return append([]MobileClient{{ID: c.MobileClientID, RedirectURIs: c.MobileRedirectURIs}}, c.OtherMobileClients...)
}

// withDefaults returns the config with its defaults, sharing no list with the caller's.
func (c Config) withDefaults() *Config {
	c.Label = cmp.Or(c.Label, c.Name, defaultLabel)
	c.Name = cmp.Or(c.Name, "oidc")
	c.MaxTokenBytes = cmp.Or(c.MaxTokenBytes, upstream.DefaultMaxTokenBytes)
	c.Leeway = cmp.Or(c.Leeway, upstream.DefaultLeeway)
	if c.Now == nil {
		c.Now = time.Now
	}
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.quirks = c.knownQuirks()
	c.Claims.Subject = cmp.Or(c.Claims.Subject, "sub")
	c.Claims.Email = cmp.Or(c.Claims.Email, "email")
	c.Claims.Name = cmp.Or(c.Claims.Name, "name")
	c.Claims.Roles = cmp.Or(c.Claims.Roles, "roles")
	c.Claims.Groups = cmp.Or(c.Claims.Groups, "groups")

	for _, list := range []*[]string{&c.Tenants, &c.Scopes, &c.MobileRedirectURIs, &c.AllowedDomains, &c.AllowedGroups, &c.APIAudiences} {
		*list = slices.Clone(*list)
	}
	c.OtherMobileClients = slices.Clone(c.OtherMobileClients)
	for i, m := range c.OtherMobileClients {
		c.OtherMobileClients[i].RedirectURIs = slices.Clone(m.RedirectURIs)
	}
	params := url.Values{}
	for name, values := range c.AuthParams {
		params[name] = slices.Clone(values)
	}
	c.AuthParams = params
	if !c.plain() {
		c.settleRequest()
	}
	return &c
}

// settleRequest words the scopes as the provider takes them.
func (c *Config) settleRequest() {
	q := c.quirks
	switch {
	case len(c.Scopes) == 0:
		c.Scopes = []string{"openid", "email", "profile"}
	case !slices.Contains(c.Scopes, "openid") && !q.apple:
		c.Scopes = slices.Insert(c.Scopes, 0, "openid")
	}
	if q.entra && !slices.Contains(c.Scopes, "profile") { // for oid
		c.Scopes = append(c.Scopes, "profile")
	}
	if q.byPolicy && !c.SkipRefreshToken && !slices.Contains(c.Scopes, offlineScope) { // the token request needs it too
		c.Scopes = append(c.Scopes, offlineScope)
	}
	if i := slices.Index(c.Scopes, offlineScope); i >= 0 && q.refusesOfflineScope {
		c.Scopes = slices.Delete(c.Scopes, i, i+1)
		if q.refresh == refreshByAccessType {
			c.AuthParams.Set("access_type", "offline")
		}
	}
	// Without consent, only a user's first login would get a refresh token.
	if q.refresh == refreshByAccessType && c.AuthParams.Get("access_type") == "offline" {
		c.AuthParams.Set("prompt", addPrompt(c.AuthParams.Get("prompt"), "consent"))
	}
	if q.wantsAudience && len(c.APIAudiences) > 0 && !c.AuthParams.Has("audience") {
		c.AuthParams.Set("audience", c.APIAudiences[0])
	}
}
