package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/redact"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// Config describes the auth server and this app's place on it.
type Config struct {
	// URL is the base of the server's paths, with the deployment's prefix,
	// which is often /api/v1. Required. AUTH_SERVER_URL.
	URL string
	// AppCode is the code that this app is registered under. Required. AUTH_APP_CODE.
	AppCode string
	// AccessSecret is the server's HS256 secret, of 32 characters or more.
	// Required. JWT_ACCESS_SECRET.
	AccessSecret string `secret:"true"`
	// PreviousAccessSecret is accepted too, while the secret is being rotated.
	// Default: none. JWT_ACCESS_SECRET_PREVIOUS.
	PreviousAccessSecret string `secret:"true"`
	// Issuer is the tokens' iss. Default: "ven-auth". JWT_ISSUER.
	Issuer string
	// Audience must be in the tokens' aud. Default: "ven-platform". JWT_AUDIENCE;
	// of a list there it is the first, as on the server.
	Audience string

	// TrustEmail counts every address as verified. The server lets people log
	// in before they verify, so set it only where no one can sign up with an
	// address that is not theirs. Default: off. AUTH_TRUST_EMAIL.
	TrustEmail bool
	// SyncRoles replaces the user's local roles with the server's at each
	// login. Default: off.
	SyncRoles bool
	// RequireAppCode makes [Client.VerifyUser] refuse a token that names no
	// app, as those from social logins do not, nor those refreshed after their app
	// was disabled. One that names another app is always refused. Default: off.
	RequireAppCode bool

	// HTTPClient makes the calls. Its redirects and cookies are turned off.
	// Default: one on a copy of [http.DefaultTransport].
	HTTPClient *http.Client
	// Timeout bounds each call. Default: HTTPClient's, or 10 s.
	Timeout time.Duration
	// MaxReplyBytes bounds each reply. Default: 1 MiB.
	MaxReplyBytes int64
	// MaxTokenBytes bounds a token. Default: 32 KiB.
	MaxTokenBytes int
	// Leeway is the clock skew allowed on a token's times. Default: 30 s, as
	// on the server.
	Leeway time.Duration
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
	// Logger hears when an old provider list is served through an outage.
	// Default: [slog.Default].
	Logger *slog.Logger
	// InsecureAllowHTTP permits plain HTTP to a server that is not on
	// loopback. Default: off.
	InsecureAllowHTTP bool
}

// ConfigFromEnv reads the variables that the fields of [Config] name. Pass
// [os.Getenv]. Those that are unset are left for [New] to report.
func ConfigFromEnv(getenv func(string) string) (Config, error) {
	r := setting.NewEnv("client", getenv)
	cfg := Config{
		URL:                  r.String("AUTH_SERVER_URL"),
		AppCode:              r.String("AUTH_APP_CODE"),
		AccessSecret:         r.String("JWT_ACCESS_SECRET"),
		PreviousAccessSecret: r.String("JWT_ACCESS_SECRET_PREVIOUS"),
		Issuer:               r.String("JWT_ISSUER"),
		Audience:             cmp.Or(r.List("JWT_AUDIENCE")...),
		TrustEmail:           r.Bool("AUTH_TRUST_EMAIL", false),
		InsecureAllowHTTP:    r.AllowHTTP(),
	}
	return cfg, r.Err()
}

// Format prints the config without its secrets.
func (c Config) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redact.Struct(c)) }

// LogValue logs the config without its secrets.
func (c Config) LogValue() slog.Value { return slog.StringValue(redact.Struct(c)) }

const minSecretLength = 32

// validate returns the server's base URL, without a last slash.
func (c Config) validate() (string, error) {
	p := &setting.Problems{Package: "client"}
	base := p.BaseURL("URL (AUTH_SERVER_URL)", c.URL, c.InsecureAllowHTTP)
	p.Require("AppCode (AUTH_APP_CODE)", c.AppCode)
	p.Require("AccessSecret (JWT_ACCESS_SECRET)", c.AccessSecret)
	longEnough := func(name, secret string) {
		if secret != "" && len(secret) < minSecretLength {
			p.Addf(name, "has %d characters; the server's has %d or more", len(secret), minSecretLength)
		}
	}
	longEnough("AccessSecret (JWT_ACCESS_SECRET)", c.AccessSecret)
	longEnough("PreviousAccessSecret (JWT_ACCESS_SECRET_PREVIOUS)", c.PreviousAccessSecret)
	upstream.CheckLimits(p, c.Timeout, c.MaxReplyBytes, c.MaxTokenBytes, c.Leeway)
	if err := p.Err(); err != nil {
		return "", err
	}
	return base.String(), nil
}

// Client calls the auth server and verifies its tokens. It is safe for
// concurrent use.
type Client struct {
	cfg     Config // with its defaults, and without its secrets
	http    *http.Client
	parser  *jwt.Parser
	secrets jwt.Keyfunc
	choices *cache.Refresher[[]principal.Choice]
	options LoginOptions
}

// New returns a Client, or every mistake in cfg. It makes no network call.
func New(cfg Config) (*Client, error) {
	base, err := cfg.validate()
	if err != nil {
		return nil, err
	}
	secrets := keyfunc(cfg.AccessSecret, cfg.PreviousAccessSecret)
	cfg.AccessSecret, cfg.PreviousAccessSecret = "", ""
	cfg.URL = base
	cfg.Issuer = cmp.Or(cfg.Issuer, "ven-auth")
	cfg.Audience = cmp.Or(cfg.Audience, "ven-platform")
	cfg.MaxTokenBytes = cmp.Or(cfg.MaxTokenBytes, upstream.DefaultMaxTokenBytes)
	cfg.Leeway = cmp.Or(cfg.Leeway, upstream.DefaultLeeway)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	c := &Client{
		cfg:     cfg,
		http:    upstream.NewClient(cfg.HTTPClient, cfg.Timeout, cfg.MaxReplyBytes),
		secrets: secrets,
		parser: jwt.NewParser(
			jwt.WithValidMethods([]string{jwt.SigningMethodHS256.Alg()}),
			jwt.WithStrictDecoding(),
			jwt.WithIssuer(cfg.Issuer),
			jwt.WithAudience(cfg.Audience),
			jwt.WithExpirationRequired(),
			jwt.WithIssuedAt(),
			jwt.WithLeeway(cfg.Leeway),
			jwt.WithTimeFunc(cfg.Now),
		),
	}
	c.choices = c.newChoices()
	return c, nil
}

// Info names the provider "auth-server".
func (c *Client) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: "auth-server", Label: "Auth server", Source: principal.SourceAuthServer, NoProofTime: true}
}

// Check asks the server for its provider list, and reports whether it answers,
// whether the URL lacks its prefix, and whether its clock agrees with ours.
// Only a login can show that the app code and the secret are right.
func (c *Client) Check(ctx context.Context, _ principal.Setup) []principal.Finding {
	const usualPrefix = "/api/v1"
	l := &finding.List{Topic: "AUTH_SERVER_URL"}
	var listed providerList
	probe := call{path: providersPath, get: true}
	reply, err := c.send(ctx, probe)
	if err != nil {
		l.Error("check the address, and that this machine may connect to it", "the auth server cannot be reached: %v", err)
		return l.Findings
	}
	switch err := c.read(probe, reply, &listed); {
	case err == nil:
		var names []string
		for _, choice := range listed.choices() {
			names = append(names, choice.Name)
		}
		l.Info("the auth server answers; social providers: %s", cmp.Or(strings.Join(names, ", "), "none"))
	case errors.Is(err, principal.ErrRateLimited):
		l.Warn("list this app in the server's TRUSTED_PROXIES, so that each user has a limit of their own",
			"the auth server is limiting this machine's requests")
	case c.do(ctx, call{path: usualPrefix + providersPath, get: true}, &listed) == nil:
		l.Error("set AUTH_SERVER_URL to "+c.cfg.URL+usualPrefix, "the URL lacks the server's prefix, %s", usualPrefix)
	default:
		l.Error("use the server's address followed by its API_PREFIX; if that is so already, see the server's log", "%v", err)
	}
	upstream.CheckClock(l, reply.Header, c.cfg.Now(), c.cfg.Leeway)
	if c.cfg.TrustEmail {
		l.About("AUTH_TRUST_EMAIL").Warn("turn it off, unless the server's sign-up is closed",
			"whoever signs up on the auth server with a local user's address, verified or not, becomes that user")
	}
	return l.Findings
}
