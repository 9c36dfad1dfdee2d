package idp

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/redact"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
)

// Config describes the provider and one app's place at it.
type Config struct {
	// App is the {APP} in the variables below. It serves only to name them in
	// errors and findings. Default: none.
	App string
	// Label follows "Continue with" on the login page. Default: "Parler ID".
	Label string
	// Icon is the URL or path of a picture for its button. Default: none.
	Icon string
	// Disabled turns this app's login off; nothing else is then required.
	// Default: on. IDP_LOGIN_ENABLED_{APP}, the other way round.
	Disabled bool

	// BaseURL is the provider's address. The web pages, logout and SocialLogin
	// need it and ClientID. Default: a backend without those. IDP_BASE_URL.
	BaseURL string
	// JWKSURL is where it publishes its keys. Required. IDP_JWKS_URL.
	JWKSURL string
	// Issuer is its tokens' iss, byte for byte. Required. IDP_ISSUER.
	Issuer string
	// ClientID is this app's ID at the provider. Default: none. IDP_CLIENT_ID_{APP}.
	ClientID string
	// ClientSecret opens this app's payloads. Required. IDP_CLIENT_SECRET_{APP}.
	ClientSecret string `secret:"true"`

	// Audience must be in a token's aud. Parler ID sends none, so with it set
	// AllowNoAudience instead. One of the two is required. IDP_AUDIENCE_{APP}.
	Audience string
	// AllowNoAudience lets Audience be empty. A token that the provider gave to
	// any of its apps then signs its user in to this one, which is why no
	// variable sets it. Default: off.
	AllowNoAudience bool

	// DeepLinks are the only addresses at which a native app may be handed
	// tokens, as full URLs such as myapp://auth/callback. The first is for an
	// app that names none. Default: none. IDP_DEEP_LINKS_{APP}.
	DeepLinks []string
	// CreateMissing creates a user for someone who matches none.
	// Default: off. IDP_CREATE_MISSING_{APP}.
	CreateMissing bool
	// TrustEmail counts a token's email and phone claims as verified.
	// Default: only its identifier counts. IDP_TRUST_EMAIL_{APP}.
	TrustEmail bool

	// HTTPClient makes the calls. Its redirects and cookies are turned off.
	// Default: one on a copy of [http.DefaultTransport].
	HTTPClient *http.Client
	// Timeout bounds each call. Default: HTTPClient's, or 10 s.
	Timeout time.Duration
	// MaxReplyBytes bounds each reply. Default: 1 MiB.
	MaxReplyBytes int64
	// MaxTokenBytes bounds a token. A payload may be twice as long. Default: 32 KiB.
	MaxTokenBytes int
	// Leeway is the clock skew allowed on a token's times. Default: 30 s.
	Leeway time.Duration
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
	// InsecureAllowHTTP permits plain HTTP to a provider that is not on
	// loopback. Default: off.
	InsecureAllowHTTP bool
}

// ConfigFromEnv reads one app's variables, as the fields of [Config] name
// them. Pass [os.Getenv]. The app "my-shop" has IDP_CLIENT_ID_MY_SHOP, and so
// on. Variables that are unset are left for [New] to report.
func ConfigFromEnv(getenv func(string) string, app string) (Config, error) {
	r := setting.NewEnv("idp", getenv)
	if !setting.ValidName(strings.ToLower(app)) {
		r.Addf("the app's name", "is %q; use 1 to 40 letters, digits, - or _", app)
		return Config{}, r.Err()
	}
	cfg := Config{App: app, InsecureAllowHTTP: r.AllowHTTP()}
	cfg.Disabled = !r.Bool(cfg.variable("IDP_LOGIN_ENABLED"), true)
	cfg.BaseURL = r.String("IDP_BASE_URL")
	cfg.JWKSURL = r.String("IDP_JWKS_URL")
	cfg.Issuer = r.String("IDP_ISSUER")
	cfg.ClientID = r.String(cfg.variable("IDP_CLIENT_ID"))
	cfg.ClientSecret = r.String(cfg.variable("IDP_CLIENT_SECRET"))
	cfg.Audience = r.String(cfg.variable("IDP_AUDIENCE"))
	cfg.DeepLinks = r.Words(cfg.variable("IDP_DEEP_LINKS"))
	cfg.CreateMissing = r.Bool(cfg.variable("IDP_CREATE_MISSING"), false)
	cfg.TrustEmail = r.Bool(cfg.variable("IDP_TRUST_EMAIL"), false)
	return cfg, r.Err()
}

// Format prints the config without its secret.
func (c Config) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redact.Struct(c)) }

// LogValue logs the config without its secret.
func (c Config) LogValue() slog.Value { return slog.StringValue(redact.Struct(c)) }

// variable returns the name of one of this app's variables.
func (c Config) variable(prefix string) string {
	if c.App == "" {
		return prefix + "_{APP}"
	}
	return prefix + "_" + strings.ToUpper(strings.ReplaceAll(c.App, "-", "_"))
}

// validate returns the provider's base URL, without a last slash.
func (c Config) validate() (string, error) {
	p := &setting.Problems{Package: "idp"}
	name := func(field, prefix string) string { return field + " (" + c.variable(prefix) + ")" }
	var base string
	if c.BaseURL != "" {
		if u := p.BaseURL("BaseURL (IDP_BASE_URL)", c.BaseURL, c.InsecureAllowHTTP); u != nil {
			base = u.String()
		}
	}
	p.URL("JWKSURL (IDP_JWKS_URL)", c.JWKSURL, c.InsecureAllowHTTP)
	p.Require("Issuer (IDP_ISSUER)", c.Issuer)
	p.Require(name("ClientSecret", "IDP_CLIENT_SECRET"), c.ClientSecret)
	if c.Audience == "" && !c.AllowNoAudience {
		p.Addf(name("Audience", "IDP_AUDIENCE"), "is required; if the provider's tokens have no aud, set AllowNoAudience in code instead")
	}
	setting.AppAddress{Tokens: true}.Check(p, name("DeepLinks", "IDP_DEEP_LINKS"), c.DeepLinks)
	upstream.CheckLimits(p, c.Timeout, c.MaxReplyBytes, c.MaxTokenBytes, c.Leeway)
	return base, p.Err()
}

// hasWeb reports whether the app can send a browser to the provider, and call it.
func (c Config) hasWeb() bool { return c.BaseURL != "" && c.ClientID != "" }

// webSettings names what hasWeb asks for.
func (c Config) webSettings() string { return "IDP_BASE_URL and " + c.variable("IDP_CLIENT_ID") }
