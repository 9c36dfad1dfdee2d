package saml

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/ssobridge/ssobridge/internal/setting"
)

// algorithms are all that a signature may name. SAML core §5.4.4 lets a
// verifier refuse every other transform.
var algorithms = []string{
	dsig.RSASHA256SignatureMethod, dsig.RSASHA384SignatureMethod, dsig.RSASHA512SignatureMethod,
	nsEncryption + "sha256", "http://www.w3.org/2001/04/xmldsig-more#sha384", nsEncryption + "sha512",
	string(dsig.EnvelopedSignatureAltorithmId),
	string(dsig.CanonicalXML10ExclusiveAlgorithmId), string(dsig.CanonicalXML10ExclusiveWithCommentsAlgorithmId),
	string(dsig.CanonicalXML10RecAlgorithmId), string(dsig.CanonicalXML10WithCommentsAlgorithmId),
	string(dsig.CanonicalXML11AlgorithmId), string(dsig.CanonicalXML11WithCommentsAlgorithmId),
}

var sha1Algorithms = []string{dsig.RSASHA1SignatureMethod, nsSignature + "sha1"}

var errUnknownKey = errors.New("no certificate of the IdP verifies it")

func signed(el *etree.Element) bool { return child(el, nsSignature, "Signature") != nil }

// verify checks el's own signature, and returns el as rebuilt from the bytes
// that were signed. It changes el in ways that no digest covers.
func (r *verifier) verify(ctx context.Context, el *etree.Element) (*etree.Element, error) {
	if err := atMostOne(el, nsSignature, "Signature"); err != nil {
		return nil, err
	}
	signature := child(el, nsSignature, "Signature")
	if err := r.checkProfile(el, signature); err != nil {
		return nil, refused("the signature on the %s %w", el.Tag, err)
	}
	// What the message brings only picks among the metadata's certificates.
	named, _ := decodeBase64(text(child(signature, nsSignature, "KeyInfo", "X509Data", "X509Certificate")))
	isolate(el, signature)

	var verified *etree.Element
	err := r.findSigner(ctx, el.Tag, named, func(cert *x509.Certificate) (err error) {
		v := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{cert}})
		// Expiry is judged by the caller. A new certificate counts from when the metadata lists it.
		v.Clock = dsig.NewFakeClockAt(cert.NotAfter)
		verified, err = v.Validate(el)
		return err
	})
	if err != nil {
		return nil, err
	}
	if !is(verified, el.NamespaceURI(), el.Tag) {
		return nil, refused("the signature on the %s covers something else", el.Tag)
	}
	return verified, nil
}

// findSigner fails unless one of the IdP's certificates passes check, which returns
// [rsa.ErrVerification] for the wrong one. If none does, it tries newer metadata.
func (r *verifier) findSigner(ctx context.Context, what string, named []byte, check func(*x509.Certificate) error) error {
	err := r.tryCertificates(named, check)
	if errors.Is(err, errUnknownKey) {
		newer, outage := r.newerMetadata(ctx)
		if outage != nil {
			return unavailable("the signature on the %s: %w; and the metadata cannot be renewed: %w", what, err, cause(outage))
		}
		if newer != r.from {
			r.from = newer
			err = r.tryCertificates(named, check)
		}
	}
	if err != nil {
		return refused("the signature on the %s: %w", what, err)
	}
	return nil
}

// checkAlgorithm returns an error that continues a sentence about a signature.
func (r *verifier) checkAlgorithm(name string) error {
	switch {
	case slices.Contains(algorithms, name):
	case !slices.Contains(sha1Algorithms, name):
		return fmt.Errorf("uses %.80q; have the IdP sign with RSA and SHA-256", name)
	case !r.cfg.InsecureAllowSHA1:
		return fmt.Errorf("uses SHA-1; have the IdP sign with SHA-256%w",
			setting.Advice(", or set "+r.cfg.named("InsecureAllowSHA1", "INSECURE_ALLOW_SHA1")))
	}
	return nil
}

// checkProfile holds a signature to SAML core §5.4: one reference, to the
// element that it is in. It looks at names in any namespace, as goxmldsig does.
func (r *verifier) checkProfile(el, signature *etree.Element) (err error) {
	info := child(signature, nsSignature, "SignedInfo")
	if info == nil {
		return errors.New("has no SignedInfo")
	}
	references := info.SelectElements("Reference")
	if len(references) != 1 {
		return fmt.Errorf("has %d references, and must have one", len(references))
	}
	// The URI is not trimmed: if goxmldsig found it to differ, it would go on to
	// a signature that was not checked here.
	id := attr(el, "ID")
	if uri := references[0].SelectAttrValue("URI", ""); id == "" || uri != "#"+id || el.SelectAttrValue("ID", "") != id {
		return fmt.Errorf("refers to %.80q, and must refer to its ID, %.80q", uri, id)
	}
	if n := len(children(references[0], nsSignature, "Transforms", "Transform")); n > 2 {
		return fmt.Errorf("has %d transforms, and may have 2", n)
	}
	walk(info, func(part *etree.Element) {
		for _, a := range part.Attr {
			switch {
			case (a.Key == "Algorithm" || a.Key == "URI") && a.Space != "":
				err = fmt.Errorf("has a stray %s attribute", a.Key)
			case a.Key == "Algorithm":
				err = cmp.Or(err, r.checkAlgorithm(a.Value))
			}
		}
	})
	return err
}

// isolate leaves goxmldsig no choice of signature or key, and gives el the
// namespaces around it. The signature goes first because goxmldsig takes the
// first that fits, and gives up after a thousand elements.
//
// A signature fails if it depends on "#default" in InclusiveNamespaces, or on such a list in its CanonicalizationMethod.
func isolate(el, signature *etree.Element) {
	for _, keyInfo := range signature.SelectElements("KeyInfo") {
		keyInfo.Tag = "Ignored" // removing many would take quadratic time
	}
	if value := child(signature, nsSignature, "SignatureValue"); value != nil {
		value.SetText(unwrapped(value.Text()))
	}
	el.RemoveChild(signature)
	el.InsertChildAt(0, signature)
	for outer := el.Parent(); outer != nil; outer = outer.Parent() {
		for _, a := range outer.Attr {
			if declares(a) && !slices.ContainsFunc(el.Attr, func(own etree.Attr) bool { return own.Space == a.Space && own.Key == a.Key }) {
				el.Attr = append(el.Attr, a)
			}
		}
	}
}

// tryCertificates tries the certificate that the signature names, if that is the IdP's,
// or else each: one that was issued again keeps its key.
func (r *verifier) tryCertificates(named []byte, check func(*x509.Certificate) error) error {
	certs := r.from.certs
	i := slices.IndexFunc(certs, func(c *x509.Certificate) bool { return bytes.Equal(c.Raw, named) })
	if i >= 0 && !r.now.After(certs[i].NotAfter) {
		certs = certs[i : i+1]
	}
	for _, cert := range certs {
		switch err := check(cert); {
		case errors.Is(err, rsa.ErrVerification):
		case err != nil:
			return fmt.Errorf("it is malformed, or what it covers was changed: %.200q", err.Error())
		case r.now.After(cert.NotAfter): // and those after it expire sooner
			return fmt.Errorf("%w: %s expired at %s; renew it at the IdP, and update the metadata",
				errUnknownKey, fingerprint(cert.Raw), stamp(cert.NotAfter))
		default:
			return nil
		}
	}
	expected, received := make([]string, len(r.from.certs)), "none"
	for i, cert := range r.from.certs {
		expected[i] = fingerprint(cert.Raw)
	}
	if len(named) > 0 {
		received = fingerprint(named)
	}
	return fmt.Errorf("%w: the metadata of %.200q has %v, and the signature names %s; update the metadata if the certificate has changed",
		errUnknownKey, r.from.entityID, expected, received)
}

// maxEncryptedKeys bounds the private-key operations that one message can cause.
const maxEncryptedKeys = 4

// ciphers are all that may be named. xmlenc's own list is global, and open to
// additions such as RSA PKCS #1 v1.5, whose errors give the key away.
//
// AES-CBC is accepted even in an unsigned response, because ADFS sends it, although SAML's errata
// advise against it. An IdP's choice of GCM does not turn it off.
var ciphers = []string{
	xmlenc.OAEP().Algorithm(), xmlenc.OAEP_SHA256().Algorithm(),
	xmlenc.AES128GCM.Algorithm(), xmlenc.AES192GCM.Algorithm(), xmlenc.AES256GCM.Algorithm(),
	xmlenc.AES128CBC.Algorithm(), xmlenc.AES192CBC.Algorithm(), xmlenc.AES256CBC.Algorithm(),
}

// decrypt returns the element, of this tag, that is in an encrypted one. It makes
// that a child of the encrypted one, whose namespaces it may rely on.
func (r *verifier) decrypt(encrypted *etree.Element, tag string) (*etree.Element, error) {
	key := r.keys().key
	if key == nil {
		return nil, refused("the %s is encrypted, and the app has no key: turn encryption off at the IdP, or give the app a key%w",
			tag, setting.Advice(" in "+r.cfg.named("Key", "SP_KEY")+" and "+r.cfg.named("Certificate", "SP_CERT")))
	}
	data := child(encrypted, nsEncryption, "EncryptedData")
	wrapped := append(children(child(data, nsSignature, "KeyInfo"), nsEncryption, "EncryptedKey"),
		children(encrypted, nsEncryption, "EncryptedKey")...)
	if data == nil || len(wrapped) == 0 || len(wrapped) > maxEncryptedKeys {
		return nil, refused("the %s must have EncryptedData, and 1 to %d keys; it has %d keys", encrypted.Tag, maxEncryptedKeys, len(wrapped))
	}
	for _, el := range append(wrapped, data) {
		// This finds the method that xmlenc will.
		if method := el.SelectElement("EncryptionMethod"); method == nil {
			return nil, refused("the %s names no EncryptionMethod", el.Tag)
		} else if cipher := method.SelectAttrValue("Algorithm", ""); !slices.Contains(ciphers, cipher) {
			return nil, refused("the %s is encrypted with %.80q; have the IdP use RSA-OAEP and AES", tag, cipher)
		}
	}
	for _, keyInfo := range data.SelectElements("KeyInfo") {
		keyInfo.Tag = "Ignored" // or xmlenc would look there for a key
	}
	walk(encrypted, func(el *etree.Element) {
		if el.Tag == "CipherValue" {
			el.SetText(unwrapped(el.Text())) // xmlenc takes line breaks, but no indent
		}
	})
	// Anyone can have altered what no signature covers yet.
	exposed := tag == "Assertion" && !r.responseSigned
	for _, el := range wrapped {
		if plain, err := open(key, el, data); err == nil {
			if encrypted.AddChild(plain); is(plain, nsAssertion, tag) && (!exposed || signed(plain)) {
				return plain, nil
			}
			break
		}
	}
	// Every cause has one message: telling bad padding from bad XML, or from a bare
	// <Assertion/>, would let a sender of altered CBC text work out what it says.
	fault := "cannot be decrypted"
	if exposed {
		fault += ", or neither it nor the response is signed"
	}
	return nil, refused("the %s %s; make sure that the IdP has the app's certificate, %s", tag, fault, fingerprint(r.keys().cert.Raw))
}

func open(key *rsa.PrivateKey, wrappedKey, data *etree.Element) (*etree.Element, error) {
	secret, err := xmlenc.Decrypt(key, wrappedKey)
	if err != nil {
		return nil, err
	}
	plain, err := xmlenc.Decrypt(secret, data)
	if err != nil {
		return nil, err
	}
	return parseXML(plain)
}
