package connection

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"time"

	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// secrets encrypts client secrets and SAML keys under the bridge's keys.
type secrets struct {
	ring *crypt.Ring
	// keyID names the first key, and tells nothing of it.
	keyID string
}

func newSecrets(keys [][]byte) (*secrets, error) {
	if len(keys) == 0 {
		return nil, errors.New("connection: the bridge has no Keys (APP_KEY) to encrypt secrets under")
	}
	ring, err := crypt.NewRing(keys, "connection secrets")
	if err != nil {
		return nil, err
	}
	names, err := crypt.Derive(keys[:1], "connection key ID")
	if err != nil {
		return nil, err
	}
	return &secrets{ring: ring, keyID: random.Digest(string(names[0]))}, nil
}

// keep encrypts a secret into r, where alone it opens.
func (v *secrets) keep(r *record, secret principal.Secret) (err error) {
	r.Provider.Secret, err = crypt.Encrypt(v.ring, r.ID, string(secret))
	r.KeyID = v.keyID
	return err
}

func (v *secrets) open(r *record) (principal.Secret, error) {
	if r.Provider.Secret == nil {
		return "", nil
	}
	secret, err := crypt.Decrypt[string](v.ring, r.ID, r.Provider.Secret)
	if err != nil {
		return "", fmt.Errorf("the secret of %s: %w; put its key back in APP_PREVIOUS_KEYS, or set the secret again", r.ID, err)
	}
	return principal.Secret(secret), nil
}

// Reseal moves every secret, and what admins have entered on the set-up page, to the first of the
// bridge's Keys, after which the others can be dropped. It goes on past any that no key opens, and names them.
func (g *Registry) Reseal(ctx context.Context) error {
	var unreadable []error
	err := g.eachStale(ctx, func(r *record) error {
		for _, reseal := range []func(context.Context, string) error{g.reseal, g.resealKept} {
			if err := reseal(ctx, r.ID); errors.Is(err, crypt.ErrUnreadable) {
				unreadable = append(unreadable, err)
			} else if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return errors.Join(unreadable...)
}

func (g *Registry) reseal(ctx context.Context, id string) error {
	err := g.change(ctx, id, func(r *record) error {
		secrets := g.attached.Load().secrets
		secret, err := secrets.open(r)
		if secret == "" {
			return err
		}
		return secrets.keep(r, secret)
	})
	if errors.Is(err, errNotFound) {
		return nil
	}
	return err
}

// eachStale visits the records that are encrypted under any key but the first.
func (g *Registry) eachStale(ctx context.Context, visit func(*record) error) error {
	b, err := g.bridge()
	if err != nil {
		return err
	}
	q := listing{ListOptions: ListOptions{Limit: 200}, notUnder: b.secrets.keyID}
	for {
		page, err := g.store.list(ctx, q)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, r := range page {
			if err := visit(r); err != nil {
				return err
			}
			q.After = r.ID
		}
	}
}

// newKeyPair returns a key and then its certificate, as PEM. No two connections
// share one: a test login says why decrypting failed, which would help one
// customer to read another's assertions.
func newKeyPair(id string, now time.Time) (principal.Secret, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return "", err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: id}, NotBefore: now.Add(-time.Hour), NotAfter: now.AddDate(20, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return "", err
	}
	return principal.Secret(append(
		pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}),
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})...)), nil
}
