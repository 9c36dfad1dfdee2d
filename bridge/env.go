package bridge

import (
	"strings"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/session"
)

// ConfigFromEnv reads the variables named on the fields of [Config] and of the
// structs in it; pass os.Getenv. Add a Store, Providers and a Resolver to the
// result. AUTH_RATE_LIMIT may be "off".
func ConfigFromEnv(getenv func(string) string) (Config, error) {
	r := setting.NewEnv("bridge", getenv)
	keys, err := session.KeysFromEnv(getenv)
	r.Join(err)
	cfg := Config{
		BaseURL:  r.String("APP_URL"),
		Keys:     keys,
		Name:     r.String("AUTH_BRIDGE_GUARD"),
		Disabled: !r.Bool("AUTH_BRIDGE_ENABLED", true),
		Mode:     Mode(r.OneOf("AUTH_MODE", string(ModeSSO), string(ModeLocal))),
		Account:  r.Bool("AUTH_ACCOUNT", false),
		Sessions: session.Policy{Revalidate: r.Interval("AUTH_REVALIDATE")},
		Routes: Routes{
			Prefix:      rooted(r.String("AUTH_BRIDGE_ROUTE_PREFIX")),
			NoLoginPage: !r.Bool("AUTH_LOGIN_PAGE", true),
			Home:        rooted(r.String("AUTH_BRIDGE_REDIRECT")),
			Failure:     rooted(r.String("AUTH_BRIDGE_REDIRECT_FAILURE")),
		},
		Cookies: session.Cookies{
			Domain:    r.String("AUTH_COOKIE_DOMAIN"),
			CrossSite: r.OneOf("AUTH_COOKIE_SAMESITE", "lax", "none") == "none",
		},
		Pages:          Pages{FrameAncestors: r.Words("AUTH_FRAME_ANCESTORS")},
		AllowedOrigins: r.Words("AUTH_ALLOWED_ORIGINS"),
		TrustedProxies: r.Words("TRUSTED_PROXIES"),
		Limits:         Limits{PerMinute: -1},

		InsecureAllowHTTP: r.AllowHTTP(),
	}
	if !strings.EqualFold(setting.NewEnv("bridge", getenv).String("AUTH_RATE_LIMIT"), "off") {
		cfg.Limits.PerMinute = r.Count("AUTH_RATE_LIMIT")
	}
	if cfg.Sessions.Revalidate == 0 && setting.NewEnv("bridge", getenv).String("AUTH_REVALIDATE") != "" { // "off" or "0"
		cfg.Sessions.Revalidate = -1
	}
	secret, previous := r.String("AUTH_ACCESS_TOKEN_SECRET"), r.List("AUTH_ACCESS_TOKEN_PREVIOUS_SECRETS")
	if secret != "" {
		for _, text := range append([]string{secret}, previous...) {
			cfg.AppTokens.AccessSecrets = append(cfg.AppTokens.AccessSecrets, []byte(text))
		}
	} else if len(previous) > 0 {
		r.Addf("AUTH_ACCESS_TOKEN_SECRET", "is required when AUTH_ACCESS_TOKEN_PREVIOUS_SECRETS is set")
	}
	return cfg, r.Err()
}

// rooted gives a path the leading slash that people leave off.
func rooted(path string) string {
	if path == "" || strings.HasPrefix(path, "/") || strings.Contains(path, "://") {
		return path
	}
	return "/" + path
}
