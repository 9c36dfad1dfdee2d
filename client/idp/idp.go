package idp

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/internal/keyset"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// source is stored in users' links.
const source = "idp"

// Provider accepts the identity provider's proofs for one app. It is safe for
// concurrent use.
type Provider struct {
	cfg    Config // with its defaults, and without its secret
	unseal func(sealed []byte) ([]byte, error)
	http   *http.Client
	keys   *keyset.Set
	parser *jwt.Parser
}

// New returns a Provider, or every mistake in cfg. It makes no network call.
// A disabled Provider refuses everyone.
func New(cfg Config) (*Provider, error) {
	if cfg.Disabled {
		return &Provider{cfg: Config{App: cfg.App, Disabled: true}}, nil
	}
	base, err := cfg.validate()
	if err != nil {
		return nil, err
	}
	unseal, err := unsealer(cfg.ClientSecret)
	if err != nil {
		return nil, err
	}
	cfg.BaseURL, cfg.ClientSecret, cfg.DeepLinks = base, "", slices.Clone(cfg.DeepLinks)
	cfg.MaxTokenBytes = cmp.Or(cfg.MaxTokenBytes, upstream.DefaultMaxTokenBytes)
	cfg.Leeway = cmp.Or(cfg.Leeway, upstream.DefaultLeeway)
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	rules := []jwt.ParserOption{
		jwt.WithValidMethods([]string{jwt.SigningMethodRS256.Alg()}),
		jwt.WithIssuer(cfg.Issuer),
		jwt.WithExpirationRequired(),
		jwt.WithLeeway(cfg.Leeway),
		jwt.WithTimeFunc(cfg.Now),
	}
	if cfg.Audience != "" {
		rules = append(rules, jwt.WithAudience(cfg.Audience))
	}
	client := upstream.NewClient(cfg.HTTPClient, cfg.Timeout, cfg.MaxReplyBytes)
	return &Provider{
		cfg:    cfg,
		unseal: unseal,
		http:   client,
		keys:   keyset.New(cfg.JWKSURL, client, cfg.Now),
		parser: jwt.NewParser(rules...),
	}, nil
}

// Info names the provider, and the source of its links, "idp".
func (p *Provider) Info() principal.ProviderInfo {
	return principal.ProviderInfo{
		Name: "idp", Label: cmp.Or(p.cfg.Label, "Parler ID"), Icon: p.cfg.Icon, Source: source,
		Disabled: p.cfg.Disabled, AppRedirects: slices.Clone(p.cfg.DeepLinks),
	}
}

// SessionCheckURL returns where a browser goes to get a payload. It comes back
// to the callback page that is registered with the provider, with either
// #action=ok&payload=… or #action=unauthorized. It is "" without Config.BaseURL
// and ClientID.
func (p *Provider) SessionCheckURL(mobile bool) string {
	if !p.cfg.hasWeb() {
		return ""
	}
	query := url.Values{"client_id": {p.cfg.ClientID}}
	if mobile {
		query.Set("platform", "mobile")
	}
	return p.cfg.BaseURL + "/session/check?" + query.Encode()
}

// Check fetches the key set, and reports on its keys, on the provider's clock,
// and on an audience that no token will have.
func (p *Provider) Check(ctx context.Context, _ principal.Setup) []principal.Finding {
	var l finding.List
	if p.cfg.Disabled {
		l.About(p.cfg.variable("IDP_LOGIN_ENABLED")).Info("this app's login is off")
		return l.Findings
	}
	l.Join(p.keys.Check(ctx, "IDP_JWKS_URL", p.cfg.Leeway))
	if l.About(p.cfg.variable("IDP_AUDIENCE")); p.cfg.Audience == "" {
		l.Info("no audience is checked, so a token that the provider gave to another of its apps signs its user in here too")
	} else {
		l.Error("unset it and set AllowNoAudience in code, unless the provider has been changed to send this aud",
			"it will never match: the provider's tokens have no aud, so every login is refused")
	}
	if !p.cfg.hasWeb() {
		l.About("IDP_BASE_URL").Info("only the JSON routes work: the login page's button needs %s", p.cfg.webSettings())
	}
	return l.Findings
}

// enabled returns the refusal that a disabled provider gives everyone, or nil.
func (p *Provider) enabled() error {
	if p.cfg.Disabled {
		return principal.Errorf(principal.ErrForbidden, "login is turned off by %s", p.cfg.variable("IDP_LOGIN_ENABLED"))
	}
	return nil
}

// SocialLogin trades an ID token from provider, such as "google" or "apple",
// for the identity provider's JWT, and verifies that. The JWT is the
// principal's access token. A refused ID token is sso_token_exchange_failed.
func (p *Provider) SocialLogin(ctx context.Context, provider string, idToken principal.Secret) (principal.UserPrincipal, error) {
	if err := p.enabled(); err != nil {
		return principal.UserPrincipal{}, err
	}
	if !p.cfg.hasWeb() {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrInvalidRequest, "a social login needs %s", p.cfg.webSettings())
	}
	if provider == "" || idToken == "" || len(idToken) > p.cfg.MaxTokenBytes {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrInvalidRequest,
			"a social login needs a provider and an ID token of at most %d bytes", p.cfg.MaxTokenBytes)
	}
	// The provider does not publish the name of this field.
	type tokenFields struct {
		AccessToken string `json:"access_token"`
		Token       string `json:"token"`
	}
	var reply struct {
		tokenFields
		Data tokenFields `json:"data"`
	}
	body := map[string]string{"client_id": p.cfg.ClientID, "provider": provider, "id_token": string(idToken)}
	if err := p.post(ctx, "/api/v1/auth/social/login", body, "", principal.ErrTokenExchangeFailed, &reply); err != nil {
		return principal.UserPrincipal{}, err
	}
	token := cmp.Or(reply.AccessToken, reply.Token, reply.Data.AccessToken, reply.Data.Token)
	if token == "" {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrUpstreamUnavailable, "the reply to a social login has no token")
	}
	return p.verify(ctx, token, unsealedSubject)
}

// Logout tells the provider, and returns where it sends the browser: the
// platform's home page, with logout=true. That page must not start a new login
// by itself. For req.Web it does nothing: the provider's logout belongs to its
// own account picker, and that home page leads to the mobile login.
func (p *Provider) Logout(ctx context.Context, req principal.LogoutRequest) (browserURL string, err error) {
	if !p.cfg.hasWeb() || req.Web {
		return "", nil
	}
	var bearer principal.Secret
	if t := req.Tokens; t.Expiry.IsZero() || p.cfg.Now().Before(t.Expiry) {
		bearer = t.AccessToken
	}
	var reply struct {
		Redirect json.RawMessage `json:"redirect"`
		URL      string          `json:"redirect_url"`
	}
	err = p.post(ctx, "/api/v1/auth/logout", map[string]string{"client_id": p.cfg.ClientID}, bearer, principal.ErrTokenInvalid, &reply)
	if err != nil || reply.URL == "" || string(reply.Redirect) == "false" {
		return "", err
	}
	page, fragment, hasFragment := strings.Cut(reply.URL, "#")
	target, err := setting.ParseURL(page, p.cfg.InsecureAllowHTTP)
	if err != nil {
		return "", principal.Errorf(principal.ErrUpstreamUnavailable, "the provider's redirect_url %w", err)
	}
	query := target.Query()
	query.Set("logout", "true")
	target.RawQuery = query.Encode()
	if hasFragment {
		if target, err = target.Parse("#" + fragment); err != nil {
			return "", principal.Errorf(principal.ErrUpstreamUnavailable, "the provider's redirect_url has a malformed fragment")
		}
	}
	return target.String(), nil
}

// post sends body once, and decodes a good reply into out. refused is the code
// for the provider's "no", as against its failure to answer.
func (p *Provider) post(
	ctx context.Context, path string, body map[string]string, bearer principal.Secret, refused principal.Code, out any,
) error {
	reply, err := upstream.Do(ctx, p.http, upstream.Request{Method: http.MethodPost, URL: p.cfg.BaseURL + path, Bearer: bearer, JSON: body})
	if err != nil {
		return err
	}
	if err := p.refusal(reply, refused, body["id_token"], string(bearer)); err != nil {
		err.Err = fmt.Errorf("%s: %w", path, err.Err)
		return err
	}
	if json.Unmarshal(reply.Body, out) != nil {
		return principal.Errorf(principal.ErrUpstreamUnavailable, "the reply to %s is not the JSON that was expected; check IDP_BASE_URL", path)
	}
	return nil
}

// refusal returns the error that a reply stands for, or nil for a success.
func (p *Provider) refusal(reply upstream.Reply, refused principal.Code, secrets ...string) *principal.Error {
	var said struct {
		Error   scalar `json:"error"`
		Message scalar `json:"message"`
	}
	isJSON := json.Unmarshal(reply.Body, &said) == nil
	if reply.OK() && said.Error == "" {
		return nil
	}
	err := &principal.Error{
		Code: principal.ErrUpstreamUnavailable, Err: upstream.Fault(reply.Status, string(said.Error), string(said.Message), secrets...),
	}
	switch reply.Status {
	case http.StatusTooManyRequests:
		err.Code, err.RetryAfter = principal.ErrRateLimited, upstream.RetryAfter(reply.Header, p.cfg.Now())
	case http.StatusOK, http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, http.StatusUnprocessableEntity:
		if isJSON { // and not a proxy's page
			err.Code = refused
		}
	}
	return err
}
