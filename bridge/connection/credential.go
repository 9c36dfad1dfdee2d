package connection

import (
	"cmp"
	"context"
	"crypto/subtle"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// credential is what is kept of a set-up link or a SCIM token. Times are Unix seconds.
type credential struct {
	Hash    string `json:"hash"`
	Made    int64  `json:"made"`
	Expires int64  `json:"expires,omitempty"`
	// Browser is set for a link that opens in only one. It is a digest of that browser's cookie.
	Browser string `json:"browser,omitempty"`
}

// A token is one of these, its connection's ID, a dot and 256 random bits.
const (
	linkPrefix = "setup_"
	scimPrefix = "scim_"
)

const (
	defaultLinkLife = 7 * 24 * time.Hour
	maxSCIMTokens   = 2
)

func (g *Registry) newCredential(prefix, id string) (string, credential) {
	token := prefix + id + "." + random.Token()
	return token, credential{Hash: random.Digest(token), Made: g.attached.Load().Now().Unix()}
}

// tokenID returns the ID that a token claims to be of, or "".
func tokenID(prefix, token string) string {
	if rest, ok := strings.CutPrefix(token, prefix); ok {
		if id, secret, _ := strings.Cut(rest, "."); len(secret) == random.TokenLength {
			return id
		}
	}
	return ""
}

func (c credential) matches(token string) bool {
	return subtle.ConstantTimeCompare([]byte(c.Hash), []byte(random.Digest(token))) == 1
}

// Handle names a token on the set-up page, and Date is when it was made.
func (c credential) Handle() string { return random.Digest(c.Hash) }
func (c credential) Date() string   { return stamp(c.Made) }

func (r *record) lastSCIMToken() string {
	if len(r.SCIMTokens) == 0 {
		return ""
	}
	return r.SCIMTokens[len(r.SCIMTokens)-1].Handle()
}

// NewSetupLink returns the URL at which a customer's admin sets a connection up.
// It lasts for life, or a week if that is zero, and replaces any earlier link.
//
// Whoever has it chooses the provider, and so can sign in as anyone in the
// connection's domains: hand it over as you would a password. Once a browser has used
// it to turn the connection on, or to change one that is on, it opens in no other.
func (g *Registry) NewSetupLink(ctx context.Context, id string, life time.Duration) (principal.Secret, error) {
	if life != 0 && life < time.Second {
		return "", invalid("A link's life is %s; give a positive duration with its unit, such as 24*time.Hour.", life)
	}
	var token string
	err := g.change(ctx, id, func(r *record) error {
		token, r.Link = g.newCredential(linkPrefix, id)
		r.Link.Expires = r.Link.Made + int64(cmp.Or(life, defaultLinkLife)/time.Second)
		return nil
	})
	if err != nil {
		return "", err
	}
	b := g.attached.Load()
	return principal.Secret(b.BaseURL.Scheme + "://" + b.BaseURL.Host + b.Paths.Prefix + setupPath + "?token=" + token), nil
}

// RevokeSetupLink ends a connection's set-up link, also in a browser that has it open.
func (g *Registry) RevokeSetupLink(ctx context.Context, id string) error {
	return g.change(ctx, id, func(r *record) error {
		r.Link = credential{}
		return nil
	})
}

// NewSCIMToken returns a bearer token for the connection's SCIM client. Only its
// hash is kept. Two can be live, for a rotation: a third ends the oldest.
func (g *Registry) NewSCIMToken(ctx context.Context, id string) (principal.Secret, error) {
	var token string
	err := g.change(ctx, id, func(r *record) error {
		token = g.addSCIMToken(r)
		return nil
	})
	if err != nil {
		return "", err
	}
	return principal.Secret(token), nil
}

func (g *Registry) addSCIMToken(r *record) string {
	token, kept := g.newCredential(scimPrefix, r.ID)
	r.SCIMTokens = append(newest(r.SCIMTokens, maxSCIMTokens-1), kept)
	return token
}

// RevokeSCIMTokens ends all but the newest keep of a connection's SCIM tokens:
// 1 finishes a rotation, and 0 shuts its SCIM client out.
func (g *Registry) RevokeSCIMTokens(ctx context.Context, id string, keep int) error {
	return g.change(ctx, id, func(r *record) error {
		r.SCIMTokens = newest(r.SCIMTokens, max(keep, 0))
		return nil
	})
}

func newest(all []credential, n int) []credential { return all[max(len(all)-n, 0):] }
