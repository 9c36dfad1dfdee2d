package saml

import (
	"bytes"
	"compress/flate"
	"context"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/ssobridge/ssobridge/principal"
)

// This file is how a logout message travels: by HTTP-Redirect, deflated and with a
// signature over the query, or by HTTP-POST, with a signature in its XML.

const (
	requestField  = "SAMLRequest"
	responseField = "SAMLResponse"

	// These are low enough that checking a stranger's message costs little.
	maxLogoutBytes    = 64 << 10
	maxLogoutElements = 200
)

var querySignatures = map[string]x509.SignatureAlgorithm{
	dsig.RSASHA1SignatureMethod: x509.SHA1WithRSA, dsig.RSASHA256SignatureMethod: x509.SHA256WithRSA,
	dsig.RSASHA384SignatureMethod: x509.SHA384WithRSA, dsig.RSASHA512SignatureMethod: x509.SHA512WithRSA,
}

// receive returns a LogoutRequest or a LogoutResponse, as far as the IdP signed it.
func (r *verifier) receive(ctx context.Context, msg principal.LogoutMessage) (el *etree.Element, relayState string, err error) {
	fields, posted := msg.Form, msg.Query == ""
	if !posted {
		if fields, err = url.ParseQuery(msg.Query); err != nil {
			return nil, "", refused("the query is not properly encoded")
		}
	}
	field, tag := requestField, "LogoutRequest"
	if fields.Has(responseField) {
		field, tag = responseField, "LogoutResponse"
	}
	if len(fields[requestField])+len(fields[responseField]) != 1 || len(fields["RelayState"]) > 1 {
		return nil, "", refused("there must be one SAMLRequest or SAMLResponse, and at most one RelayState")
	}
	data, err := decodeBase64(fields.Get(field))
	if err != nil {
		return nil, "", refused("the %s is not base64", field)
	}
	if r.from, err = r.idp.get(ctx); err != nil {
		return nil, "", err
	}
	defer r.endTurn()
	if err := r.takeTurn(ctx, len(data)); err != nil {
		return nil, "", err
	}
	if !posted {
		if err := r.verifyQuery(ctx, msg.Query, fields, field, tag); err != nil {
			return nil, "", err
		}
		if data, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(data)), maxLogoutBytes+1)); err != nil {
			return nil, "", refused("the %s is not deflated", field)
		}
	}
	if el, err = parseLogout(data, tag); err == nil && posted {
		if !signed(el) {
			return nil, "", notSigned(tag)
		}
		el, err = r.verify(ctx, el)
	}
	return el, fields.Get("RelayState"), err
}

func notSigned(tag string) error {
	return refused("the %s is not signed; have the IdP sign its logout messages", tag)
}

// verifyQuery is SAML bindings §3.4.4.1. The signature covers the values as they were encoded.
func (r *verifier) verifyQuery(ctx context.Context, query string, fields url.Values, field, tag string) error {
	if len(fields["Signature"]) != 1 || len(fields["SigAlg"]) != 1 {
		return notSigned(tag)
	}
	pairs := strings.Split(query, "&")
	var covered []string
	for _, name := range []string{field, "RelayState", "SigAlg"} {
		if i := slices.IndexFunc(pairs, func(pair string) bool { return strings.HasPrefix(pair, name+"=") }); i >= 0 {
			covered = append(covered, pairs[i])
		} else if fields.Has(name) { // its name is escaped, which would keep it out of the signature
			return refused("the query's %s is not properly encoded", name)
		}
	}
	if err := r.checkAlgorithm(fields.Get("SigAlg")); err != nil {
		return refused("the signature on the %s %w", tag, err)
	}
	algorithm, known := querySignatures[fields.Get("SigAlg")]
	signature, err := decodeBase64(fields.Get("Signature"))
	if err != nil || !known {
		return refused("the signature on the %s is malformed", tag)
	}
	return r.findSigner(ctx, tag, nil, func(cert *x509.Certificate) error {
		return cert.CheckSignature(algorithm, []byte(strings.Join(covered, "&")), signature)
	})
}

// parseLogout refuses a second message or signature at any depth and in any
// namespace, which every way of wrapping a signature needs.
func parseLogout(data []byte, tag string) (*etree.Element, error) {
	if len(data) > maxLogoutBytes {
		return nil, refused("the %s is over %d bytes", tag, maxLogoutBytes)
	}
	root, err := parseXML(data)
	if err != nil {
		return nil, refused("the %s %w", tag, err)
	}
	if !is(root, nsProtocol, tag) {
		return nil, refused("the message is a %.40q in %.80q, and must be a SAML 2.0 %s", root.Tag, root.NamespaceURI(), tag)
	}
	elements, count := 0, map[string]int{}
	walk(root, func(el *etree.Element) {
		elements++
		count[el.Tag]++
	})
	if elements > maxLogoutElements {
		return nil, refused("the %s has over %d elements", tag, maxLogoutElements)
	}
	if count["LogoutRequest"]+count["LogoutResponse"]+count["Response"]+count["Assertion"] > 1 || count["Signature"] > 1 {
		return nil, refused("the %s has another message or a second signature inside it", tag)
	}
	return root, nil
}

// send returns how a browser takes a message to its Destination. It is signed if the app has a key.
func (p *Provider) send(at principal.Endpoints, binding, field string, el *etree.Element, relay string) (to principal.Redirect, err error) {
	sp, err := p.serviceProvider(at)
	if err != nil {
		return to, err
	}
	var signer *dsig.SigningContext
	if sp.Key != nil {
		signer, err = crewjam.GetSigningContext(sp)
	}
	if err == nil && binding == crewjam.HTTPRedirectBinding {
		to, err = byRedirect(signer, field, el, relay)
	} else if err == nil {
		to, err = byPost(signer, field, el, relay)
	}
	if err != nil {
		return principal.Redirect{}, fmt.Errorf("saml: making the %s: %w", el.Tag, err)
	}
	return to, nil
}

func byRedirect(signer *dsig.SigningContext, field string, el *etree.Element, relayState string) (principal.Redirect, error) {
	var deflated bytes.Buffer
	w, _ := flate.NewWriter(&deflated, flate.BestSpeed) // the level is a valid one
	_, writeErr := document(el).WriteTo(w)
	u, err := url.Parse(attr(el, "Destination"))
	if err := errors.Join(err, writeErr, w.Close()); err != nil {
		return principal.Redirect{}, err
	}
	query := field + "=" + url.QueryEscape(base64.StdEncoding.EncodeToString(deflated.Bytes()))
	if relayState != "" {
		query += "&RelayState=" + url.QueryEscape(relayState)
	}
	if signer != nil {
		query += "&SigAlg=" + url.QueryEscape(signer.GetSignatureMethodIdentifier())
		signature, err := signer.SignString(query)
		if err != nil {
			return principal.Redirect{}, err
		}
		query += "&Signature=" + url.QueryEscape(base64.StdEncoding.EncodeToString(signature))
	}
	u.RawQuery = strings.TrimPrefix(u.RawQuery+"&"+query, "&")
	return principal.Redirect{URL: u.String()}, nil
}

func byPost(signer *dsig.SigningContext, field string, el *etree.Element, relayState string) (principal.Redirect, error) {
	if signer != nil {
		signature, err := signer.ConstructSignature(el, true)
		if err != nil {
			return principal.Redirect{}, err
		}
		el.InsertChildAt(1, signature) // the schema wants it after the Issuer
	}
	message, err := document(el).WriteToBytes()
	fields := url.Values{field: {base64.StdEncoding.EncodeToString(message)}}
	if relayState != "" {
		fields.Set("RelayState", relayState)
	}
	return principal.Redirect{URL: attr(el, "Destination"), Form: fields.Encode()}, err
}

// document escapes tabs and line breaks, which a reader would otherwise change under the signature.
func document(el *etree.Element) *etree.Document {
	doc := etree.NewDocumentWithRoot(el)
	doc.WriteSettings.CanonicalText, doc.WriteSettings.CanonicalAttrVal = true, true
	return doc
}
