package session

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/publicsuffix"

	"github.com/ssobridge/ssobridge/internal/setting"
)

// Config wires a [Manager].
type Config struct {
	// Name keeps this manager's cookies and records apart from those of others
	// that share its store and keys. Default: "web".
	Name string
	// BaseURL is the app's public URL. It decides the cookie's name, Path and
	// Secure flag. Required.
	BaseURL string
	// InsecureAllowHTTP accepts a plain-HTTP BaseURL off loopback.
	InsecureAllowHTTP bool
	// Store is required.
	Store Store
	// Keys is required.
	Keys Keys
	// Policy holds the lifetimes and bounds.
	Policy Policy
	// Cookies widens where cookies are sent.
	Cookies Cookies
	// Recheck decides whether a session's user may stay, and brings s.User and
	// s.Basis up to date. It is asked once every Policy.Recheck, and about a new
	// app token that has no Origin. An error whose code has a 4xx status,
	// rate_limited aside, ends the session. Default: the user stays as they were.
	Recheck func(ctx context.Context, s *Session) error
	// Revalidate is as Recheck, but asks the session's provider, and may also set
	// s.Limit. One instance calls it, as often as Policy.Revalidate says. It returns
	// when the provider's access token expires, if it knows. An error that does
	// not end the session does not fail the request. Default: no provider is asked.
	Revalidate func(ctx context.Context, s *Session) (tokenExpiry time.Time, err error)
	// Counts is asked at every use of a session. An error fails that request, and
	// leaves the session as it is. Default: a session counts for every request.
	Counts func(ctx context.Context, s Session) error
	// EndOthers is called by [Manager.EndUser], to end the user's sessions that are kept
	// elsewhere. It may call EndUser itself, with the context that it was given.
	EndOthers func(ctx context.Context, userID string) error
	// RememberEndUser is how long [Manager.LastEnded] knows of an EndUser. It is at least ten minutes.
	RememberEndUser time.Duration
	// RequestHost returns the host that a request was for, to compare with
	// [Session.Host]. Default: the request's Host.
	RequestHost func(r *http.Request) string
	// ClientAddr returns the address that a request came from, to share out
	// Policy.MaxAnonymous. Default: the request's RemoteAddr.
	ClientAddr func(r *http.Request) netip.Addr
	// Now is the clock. Default: time.Now.
	Now func() time.Time
	// Logger defaults to slog.Default().
	Logger *slog.Logger
}

// Policy is how long sessions last. The zero value is the defaults.
type Policy struct {
	// Idle ends a browser session that is not used. Default: 2 hours.
	Idle time.Duration
	// Absolute ends a browser session however much it is used. Default: 24 hours.
	Absolute time.Duration
	// Remember replaces both for a remember-me login. Default: 30 days.
	Remember time.Duration
	// NoRemember turns remember-me off. Default: a login may ask for it.
	NoRemember bool
	// Recheck is how often a session in use is written, and its user read
	// again. Default: 1 minute.
	Recheck time.Duration
	// Revalidate (AUTH_REVALIDATE) is the longest that a session in use goes without
	// asking its provider whether its user may still sign in. It also asks once the
	// provider's access token has expired, but not twice in a minute. A refusal ends
	// the session, and an outage does not. Negative turns it off. Default: 15 minutes,
	// or off with KeepOnRefusal.
	Revalidate time.Duration
	// Pending is how long a begun login may take. Default: 10 minutes.
	Pending time.Duration
	// MaxAnonymous is how many logins may begin in each Pending, and how many
	// guests may be given a session in each Idle, across all instances. Past
	// half of it, each network gets a thousandth more. Default: 100,000.
	MaxAnonymous int
	// RefreshTimeout bounds one refresh of upstream tokens. Default: 10 seconds.
	RefreshTimeout time.Duration
	// KeepOnRefusal lets a session outlive the upstream's refusal to refresh
	// its tokens. Default: the refusal ends the session.
	KeepOnRefusal bool
}

func (p Policy) withDefaults(problems *setting.Problems) Policy {
	for _, d := range []struct {
		name     string
		value    *time.Duration
		fallback time.Duration
	}{
		{"Idle", &p.Idle, 2 * time.Hour},
		{"Absolute", &p.Absolute, 24 * time.Hour},
		{"Remember", &p.Remember, 30 * 24 * time.Hour},
		{"Recheck", &p.Recheck, time.Minute},
		{"Pending", &p.Pending, 10 * time.Minute},
		{"RefreshTimeout", &p.RefreshTimeout, 10 * time.Second},
	} {
		*d.value = problems.Duration("Policy."+d.name, *d.value, d.fallback)
	}
	if p.Revalidate < 0 || p.Revalidate == 0 && p.KeepOnRefusal {
		p.Revalidate = -1
	} else {
		p.Revalidate = problems.Duration("Policy.Revalidate", p.Revalidate, 15*time.Minute)
	}
	setting.NotNegative(problems, "Policy.MaxAnonymous", p.MaxAnonymous)
	p.MaxAnonymous = cmp.Or(p.MaxAnonymous, 100_000)
	return p
}

// Keys are the app's secret keys, of 32 or more random bytes each. The first
// encrypts and signs, and all open and verify. To rotate, put a new key first: a
// session moves to it when next used, and ends if its key is dropped before that.
type Keys [][]byte

// Format prints how many keys there are, and never their bytes.
func (k Keys) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "[%d redacted keys]", len(k)) }

// MarshalText hides the keys from slog and encoding/json.
func (k Keys) MarshalText() ([]byte, error) { return fmt.Append(nil, k), nil }

// KeysFromEnv reads APP_KEY, then the comma-separated APP_PREVIOUS_KEYS. Each
// key is raw text, or "base64:" and its bytes in base64. Pass os.Getenv. With
// neither set it returns no keys, which the constructors that need them report.
func KeysFromEnv(getenv func(string) string) (Keys, error) {
	r := setting.NewEnv("session", getenv)
	current, previous := r.String("APP_KEY"), r.List("APP_PREVIOUS_KEYS")
	if current == "" {
		if len(previous) > 0 {
			r.Addf("APP_KEY", "is required when APP_PREVIOUS_KEYS is set")
		}
		return nil, r.Err()
	}
	keys := Keys{decodeKey(r, "APP_KEY", current)}
	for _, text := range previous {
		keys = append(keys, decodeKey(r, "APP_PREVIOUS_KEYS", text))
	}
	return keys, r.Err()
}

func decodeKey(r *setting.Env, name, text string) []byte {
	label, encoded, found := strings.Cut(text, ":")
	if !found || !strings.EqualFold(label, "base64") {
		return []byte(text)
	}
	encoded = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(strings.TrimSpace(encoded), "="))
	key, err := base64.RawStdEncoding.DecodeString(encoded)
	if err != nil {
		r.Addf(name, "has something other than base64 after base64:")
	}
	return key
}

// Cookies widens where a browser sends an instance's cookies. The zero value
// keeps them to BaseURL's host, and out of other sites' frames and forms.
type Cookies struct {
	// Domain (AUTH_COOKIE_DOMAIN), such as "example.com", gives one session to
	// the apps on its subdomains that share a Name, Keys and a Store. Every
	// subdomain can then read and set the cookie. Default: none.
	Domain string
	// CrossSite (AUTH_COOKIE_SAMESITE=none) lets the app work in another site's
	// frame. Each embedding site has a session of its own. It needs HTTPS or loopback.
	CrossSite bool
}

// check refuses what browsers would drop without a word.
func (c Cookies) check(problems *setting.Problems, base *url.URL) {
	if base == nil {
		return
	}
	if c.CrossSite && base.Scheme != "https" && !setting.Loopback(base.Host) {
		problems.Addf("Cookies.CrossSite (AUTH_COOKIE_SAMESITE)", "needs an https BaseURL (APP_URL)")
	}
	if c.Domain == "" {
		return
	}
	const name = "Cookies.Domain (AUTH_COOKIE_DOMAIN)"
	domain, host := strings.ToLower(strings.TrimPrefix(c.Domain, ".")), strings.ToLower(base.Hostname())
	suffix, _ := publicsuffix.PublicSuffix(domain)
	switch _, err := netip.ParseAddr(host); {
	case err == nil:
		problems.Addf(name, "needs a name in BaseURL (APP_URL), which has an IP address")
	case !strings.HasSuffix("."+host, "."+domain):
		problems.Addf(name, "is %q, which is neither %s nor a domain above it", c.Domain, host)
	case suffix == domain:
		problems.Addf(name, "is %q, a public suffix, under which anyone can have a site; use a domain of your own", c.Domain)
	}
}
