package keyset

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/lestrrat-go/jwx/v3/jwa"
	"github.com/lestrrat-go/jwx/v3/jwk"
	"github.com/lestrrat-go/jwx/v3/jws"
)

const minRSABits, maxRSABits = 2048, 16384

// key is a public key, and the algorithms that it may verify.
type key struct {
	id         string
	algorithms []string
	public     any
	// issuer is whose tokens it signs, where the key says, as Entra's do.
	issuer string
}

// errNotForSigning marks a key that is sound, but has another purpose.
var errNotForSigning = errors.New("it is not a signing key")

// decodeKey sets the key's id even beside an error.
func decodeKey(raw json.RawMessage) (key, error) {
	var about struct {
		ID         string   `json:"kid"`
		Use        string   `json:"use"`
		Algorithm  string   `json:"alg"`
		Operations []string `json:"key_ops"`
		// These are read only if they are needed.
		Issuer json.RawMessage `json:"issuer"`
		Chain  json.RawMessage `json:"x5c"`
		N      json.RawMessage `json:"n"`
		X      json.RawMessage `json:"x"`
	}
	if err := json.Unmarshal(raw, &about); err != nil {
		return key{}, fmt.Errorf("it is not a JWK: %w", err)
	}
	k := key{id: about.ID}
	if (about.Use != "" && about.Use != "sig") || (len(about.Operations) > 0 && !slices.Contains(about.Operations, "verify")) {
		return k, errNotForSigning
	}
	_ = json.Unmarshal(about.Issuer, &k.issuer) // few keys have one
	var err error
	if about.Chain != nil && about.N == nil && about.X == nil {
		k.public, err = certifiedKey(about.Chain)
	} else {
		k.public, err = parsedKey(raw)
	}
	if err != nil {
		return k, fmt.Errorf("it cannot be decoded: %w", err)
	}
	if k.algorithms, err = AlgorithmsFor(k.public); err != nil || about.Algorithm == "" {
		return k, err
	}
	if !slices.Contains(k.algorithms, about.Algorithm) {
		return k, fmt.Errorf("its alg %.20q is not a signature algorithm for its type", about.Algorithm)
	}
	k.algorithms = []string{about.Algorithm}
	return k, nil
}

func parsedKey(raw json.RawMessage) (public any, err error) {
	parsed, err := jwk.ParseKey(raw)
	if err == nil {
		err = jwk.Export(parsed, &public)
	}
	return public, err
}

// certifiedKey takes the key from the first certificate. The set vouches for
// it, so the certificate's signer and dates do not matter.
func certifiedKey(x5c json.RawMessage) (any, error) {
	var chain [][]byte
	if json.Unmarshal(x5c, &chain) != nil || len(chain) == 0 {
		return nil, errors.New("x5c is not a list of certificates in base64")
	}
	certificate, err := x509.ParseCertificate(chain[0])
	if err != nil {
		return nil, err
	}
	return certificate.PublicKey, nil
}

// signsFor reports whether k may sign an issuer's tokens. Its own issuer may be
// a template for every tenant's.
func (k key) signsFor(issuer string) bool {
	before, after, template := strings.Cut(k.issuer, "{tenantid}")
	if !template {
		return k.issuer == "" || k.issuer == issuer
	}
	rest, ok := strings.CutPrefix(issuer, before)
	return ok && strings.HasSuffix(rest, after)
}

// AlgorithmsFor returns the algorithms that go with a public key, the usual one first.
func AlgorithmsFor(public any) ([]string, error) {
	switch public := public.(type) {
	case *rsa.PublicKey:
		if bits := public.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return nil, fmt.Errorf("it is RSA of %d bits, outside %d to %d", bits, minRSABits, maxRSABits)
		}
		return []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}, nil
	case *ecdsa.PublicKey:
		switch public.Params().Name {
		case "P-256":
			return []string{"ES256"}, nil
		case "P-384":
			return []string{"ES384"}, nil
		case "P-521":
			return []string{"ES512"}, nil
		}
	case ed25519.PublicKey:
		return []string{"EdDSA"}, nil
	}
	// A secret or private key that has been published proves nothing.
	return nil, errors.New("it is not a public RSA, P-256, P-384, P-521 or Ed25519 key")
}

// Sign returns a compact JWS. Unlike golang-jwt it takes any signer, such as one
// whose key is in a vault.
func Sign(key crypto.Signer, algorithm string, header map[string]string, payload []byte) (string, error) {
	alg, ok := jwa.LookupSignatureAlgorithm(algorithm)
	if !ok {
		return "", fmt.Errorf("%s is not a signature algorithm", algorithm)
	}
	protected := jws.NewHeaders()
	for name, value := range header {
		if err := protected.Set(name, value); err != nil {
			return "", err
		}
	}
	token, err := jws.Sign(payload, jws.WithKey(alg, key, jws.WithProtectedHeaders(protected)))
	return string(token), err
}
