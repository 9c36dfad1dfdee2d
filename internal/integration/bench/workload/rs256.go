package workload

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/ticket"
)

const loginNonce = "n-0S6_WzA2Mj9fQ1xT7kLp3vYb8cRd5eHu4gJi6oZwA"

// issuer signs tokens, and publishes its key on loopback.
type issuer struct {
	url string
	key *rsa.PrivateKey
}

func newIssuer(rig *Rig) (*issuer, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, err
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		self := "http://" + r.Host
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]any{ // both the discovery document and the key set
			"issuer": self, "authorization_endpoint": self + "/auth", "token_endpoint": self + "/token", "jwks_uri": self + "/keys",
			"keys": []map[string]string{{
				"kty": "RSA", "kid": "1", "use": "sig", "alg": "RS256", "e": "AQAB", "n": base64.RawURLEncoding.EncodeToString(key.N.Bytes()),
			}},
		})
	}))
	rig.onClose(server.Close)
	return &issuer{server.URL, key}, nil
}

// verifier checks a token, and returns who it is for.
type verifier func(ctx context.Context, token string, used ledger) (principal.User, error)

// ledger is the cheapest record of used tickets, so that the row times their verifying.
type ledger map[string]bool

func (l ledger) Add(_ context.Context, r session.Record) (bool, error) { return l.add(r.Key), nil }

func (l ledger) add(id string) bool {
	added := !l[id]
	l[id] = true
	return added
}

// tokenKind is a kind of RS256 token.
type tokenKind struct {
	// claims are those beyond iss, aud, iat, exp, email and name.
	claims func(n int) jwt.MapClaims
	// accept is what a host adds to a peer's checks of the standard claims.
	accept func(c *ownClaims, subject, id string, used ledger) (principal.User, error)
}

var errNotAccepted = errors.New("the token's own claims are wrong")

var idTokens = tokenKind{
	claims: func(n int) jwt.MapClaims {
		return jwt.MapClaims{
			"sub": subject(n), "nonce": loginNonce, "sid": "f" + subject(n)[1:], "auth_time": time.Now().Unix(),
			"email_verified": true, "given_name": "Staff", "family_name": "Member", "roles": roles,
		}
	},
	accept: func(c *ownClaims, subject, _ string, _ ledger) (principal.User, error) {
		if c.Nonce != loginNonce || !c.EmailVerified {
			return principal.User{}, errNotAccepted
		}
		return principal.User{ID: idOf(subject), Email: c.Email, Name: c.Name, Roles: c.Roles}, nil
	},
}

var tickets = tokenKind{
	claims: func(n int) jwt.MapClaims {
		phone := ticketPhone + person(n).ID
		return jwt.MapClaims{
			"v": 2, "sub": phone, "phone": phone, "jti": fmt.Sprintf("%032x", n),
			"tenant_id": 42, "tenant_domain": appHost, "tenant_system": appCode,
		}
	},
	accept: func(c *ownClaims, subject, id string, used ledger) (principal.User, error) {
		if c.Version != 2 || c.Phone != subject || c.TenantDomain != appHost || c.TenantSystem != appCode || !used.add(id) {
			return principal.User{}, errNotAccepted
		}
		return ticketUser(subject, c.Email, c.Name), nil
	},
}

// ticketPhone starts a phone number that ends in the person's ID.
const ticketPhone = "+1 415"

// ticketUser supplies the roles, of which a ticket says nothing.
func ticketUser(phone, email, name string) principal.User {
	return principal.User{ID: phone[min(len(phone), len(ticketPhone)):], Email: email, Name: name, Roles: roles}
}

func (k tokenKind) sides(our func(*issuer) (verifier, error)) []Side {
	return []Side{k.side(ours, our), k.side("golang-jwt", k.golangJWT), k.side("go-oidc", k.goOIDC), k.side("jwx", k.jwx)}
}

func (k tokenKind) side(name string, newVerifier func(*issuer) (verifier, error)) Side {
	return Side{name, func(rig *Rig) (Worker, error) {
		iss, err := newIssuer(rig)
		if err != nil {
			return nil, err
		}
		verify, err := newVerifier(iss)
		if err != nil {
			return nil, err
		}
		visits, err := newVisits(32, func(n int) (string, error) { return k.sign(iss, n) })
		return func() Step {
			ctx, used, next := newRequest(rig).Context(), ledger{}, 0
			return func() error {
				if next = (next + 1) % len(visits); next == 0 {
					clear(used)
				}
				user, err := verify(ctx, visits[next].credential, used)
				if err != nil {
					return err
				}
				return checkUser(visits[next].person, user)
			}
		}, err
	}}
}

func (k tokenKind) sign(iss *issuer, n int) (string, error) {
	claims, user, now := k.claims(n), person(n), time.Now()
	claims["iss"], claims["aud"], claims["email"], claims["name"] = iss.url, appCode, user.Email, user.Name
	claims["iat"], claims["exp"] = now.Unix(), now.Add(10*time.Minute).Unix()
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
	token.Header["kid"] = "1"
	return token.SignedString(iss.key)
}

func ourIDToken(iss *issuer) (verifier, error) {
	provider, err := oidc.New(oidc.Config{Name: "company", Issuer: iss.url, ClientID: appCode})
	return func(ctx context.Context, token string, _ ledger) (principal.User, error) {
		p, err := provider.VerifyIDToken(ctx, token, loginNonce)
		if err == nil && !p.EmailVerified {
			err = errNotAccepted
		}
		return userOf(p), err
	}, err
}

func ourTicket(iss *issuer) (verifier, error) {
	der, err := x509.MarshalPKIXPublicKey(&iss.key.PublicKey)
	if err != nil {
		return nil, err
	}
	portal, err := ticket.New(ticket.Config{
		SystemCode: appCode, Issuer: iss.url, ExpectedHosts: []string{appHost},
		PublicKeys: string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})),
	})
	return func(ctx context.Context, token string, used ledger) (principal.User, error) {
		p, err := portal.Consume(ctx, used, token, appHost)
		return ticketUser(p.Subject, p.Email, p.Name), err
	}, err
}
