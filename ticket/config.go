package ticket

import (
	"cmp"
	"context"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// Config describes the portal and this app's place in it.
type Config struct {
	// SystemCode is this app's name at the portal, and the tickets' aud.
	// Required. SSO_SYSTEM_CODE.
	SystemCode string
	// PublicKeys holds one or more RSA public keys of 2048 bits or more, in
	// PEM, with real or literal \n line breaks. Any of them may have signed a
	// ticket, so list both during a rotation. Required. SSO_PORTAL_PUBLIC_KEY.
	PublicKeys string
	// ExpectedHosts are the hosts that this app is served at, each with its
	// port if its URL has one. Default: loopback hosts alone.
	// SSO_EXPECTED_HOST and SSO_EXPECTED_HOSTS, merged.
	ExpectedHosts []string
	// PortalURL is where a user goes for a new ticket. Default: none, and the
	// error page has no link back. SSO_PORTAL_URL.
	PortalURL string
	// Label follows "Continue with" on the login page's link to PortalURL.
	// Default: "the portal".
	Label string
	// Icon is the URL or path of a picture for its button. Default: none.
	Icon string
	// Issuer is the tickets' iss. Default: "sso-portal".
	Issuer string
	// CreateMissing lets a ticket create the user that it names. Default: off.
	CreateMissing bool

	// MaxLife is the most that a ticket's exp may lie after its iat.
	// Default: 10 minutes.
	MaxLife time.Duration
	// MaxTokenBytes bounds a ticket. Default: 32 KiB.
	MaxTokenBytes int
	// Leeway is the clock skew allowed on a ticket's times. Default: 5 s.
	Leeway time.Duration
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
	// InsecureAllowHTTP permits a plain-HTTP PortalURL that is not on
	// loopback. Default: off.
	InsecureAllowHTTP bool
}

// ConfigFromEnv reads the variables that the fields of [Config] name. Pass
// [os.Getenv]. Those that are unset are left for [New] to report.
func ConfigFromEnv(getenv func(string) string) (Config, error) {
	r := setting.NewEnv("ticket", getenv)
	cfg := Config{
		SystemCode:    r.String("SSO_SYSTEM_CODE"),
		PublicKeys:    r.PEM("SSO_PORTAL_PUBLIC_KEY"),
		ExpectedHosts: append(r.Words("SSO_EXPECTED_HOST"), r.Words("SSO_EXPECTED_HOSTS")...),
		PortalURL:     r.String("SSO_PORTAL_URL"),

		InsecureAllowHTTP: r.AllowHTTP(),
	}
	return cfg, r.Err()
}

// readHosts returns the hosts in lower case, each once.
func readHosts(p *setting.Problems, listed []string) []string {
	const hostBytes = "abcdefghijklmnopqrstuvwxyz0123456789.-_:[]"
	var hosts []string
	for _, given := range listed {
		host := strings.ToLower(strings.TrimSpace(given))
		u, err := url.Parse("//" + host)
		switch {
		case err != nil || u.Hostname() == "" || strings.HasSuffix(host, ":") || strings.Trim(host, hostBytes) != "":
			p.Addf("ExpectedHosts (SSO_EXPECTED_HOST, SSO_EXPECTED_HOSTS)",
				"holds %q; give a host and any port, such as app.example.com:8443, with no scheme, path or wildcard", given)
		case !slices.Contains(hosts, host):
			hosts = append(hosts, host)
		}
	}
	return hosts
}

const (
	keysSetting = "PublicKeys (SSO_PORTAL_PUBLIC_KEY)"
	minKeyBits  = 2048
	pemBegin    = "-----BEGIN "
)

// readKeys parses every PEM block in text. It takes the blocks one by one,
// because encoding/pem would pass over a damaged one without a word.
func readKeys(p *setting.Problems, text string) []*rsa.PublicKey {
	blocks := strings.Split(text, pemBegin)[1:]
	switch {
	case strings.TrimSpace(text) == "":
		p.Addf(keysSetting, "is required")
	case strings.Contains(text, "PRIVATE KEY"):
		p.Addf(keysSetting, "holds a private key, which must stay on the portal; get the public one with: openssl rsa -pubout")
		return nil
	case len(blocks) == 0:
		p.Addf(keysSetting, "must be the key itself in PEM, from -----BEGIN PUBLIC KEY----- on")
	}
	// Line breaks arrive escaped, or flattened to spaces.
	mend := strings.NewReplacer(`\r`, "", `\n`, "\n", "-----END", "\n-----END", "-----", "-----\n")
	var keys []*rsa.PublicKey
	for i, block := range blocks {
		key, err := jwt.ParseRSAPublicKeyFromPEM([]byte(pemBegin + mend.Replace(block)))
		switch {
		case err != nil:
			p.Addf(keysSetting, "has a key (number %d) that is cut short, damaged or not RSA", i+1)
		case key.N.BitLen() < minKeyBits:
			p.Addf(keysSetting, "has a key (number %d) of %d bits; use %d or more", i+1, key.N.BitLen(), minKeyBits)
		default:
			keys = append(keys, key)
		}
	}
	return keys
}

// Check reports whether tickets for the app's own host would be accepted, and
// gives each key's fingerprint, to compare with the portal's. It makes no
// network call.
func (v *Verifier) Check(_ context.Context, setup principal.Setup) []principal.Finding {
	var l finding.List
	v.checkHosts(l.About("SSO_EXPECTED_HOSTS"), setup)
	for _, key := range v.keys {
		der, _ := x509.MarshalPKIXPublicKey(key) // it was parsed, so it can be written
		l.About("SSO_PORTAL_PUBLIC_KEY").Info("accepts a %d-bit RSA key whose SHA-256 is %x", key.N.BitLen(), sha256.Sum256(der))
	}
	if v.cfg.PortalURL == "" {
		l.About("SSO_PORTAL_URL").Warn("set it to the portal's address", "someone whose ticket is refused gets no link back to the portal")
	}
	return l.Findings
}

func (v *Verifier) checkHosts(l *finding.List, setup principal.Setup) {
	if base, err := url.Parse(setup.BaseURL); err == nil && base.Host != "" && !v.expects(strings.ToLower(base.Host)) {
		level := principal.LevelError
		if len(v.cfg.ExpectedHosts) > 1 { // tenants' hosts need not include the app's main one
			level = principal.LevelWarning
		}
		l.Add(level, "add "+base.Host+" to "+l.Topic, "tickets for the app's own host, %s, are refused", base.Host)
	}
	for _, host := range v.cfg.ExpectedHosts {
		if bare, ok := strings.CutSuffix(host, ":443"); ok && !v.expects(bare) {
			l.Warn("write it as "+bare+", here and at the portal", "%s will not match, since browsers leave out port 443", host)
		}
	}
	l.Info("tickets are accepted for %s", cmp.Or(strings.Join(v.cfg.ExpectedHosts, ", "), "loopback hosts alone"))
}
