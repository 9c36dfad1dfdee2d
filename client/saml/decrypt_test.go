package saml_test

import (
	"encoding/base64"
	"regexp"
	"strings"
	"testing"

	"github.com/crewjam/saml/xmlenc"

	"github.com/ssobridge/ssobridge/client/saml"
)

func TestEncryption(t *testing.T) {
	p := newProvider(t, withKey(saml.Config{}))
	signed := signsAssertion.sign(goodAssertion)
	withEncrypted := func(plain string) string {
		return swap(goodResponse, goodAssertion, encrypt("EncryptedAssertion", plain, xmlenc.AES256CBC, appKey()))
	}
	good := withEncrypted(signed)
	key := between(good, "<xenc:EncryptedKey", "</xenc:EncryptedKey>")
	beside := swap(key, "<xenc:EncryptedKey", `<xenc:EncryptedKey xmlns:ds="http://www.w3.org/2000/09/xmldsig#"`)
	foreign := encrypt("EncryptedAssertion", signed, xmlenc.AES256CBC, otherKey())

	accepted(t, p, swap(good, key, "", "</xenc:EncryptedData>", "</xenc:EncryptedData>"+beside))
	accepted(t, p, swap(good, key, between(foreign, "<xenc:EncryptedKey", "</xenc:EncryptedKey>")+key))
	accepted(t, p, withEncrypted(swap(signed, nsSAML, ""))) // its prefix is the response's
	if got := accepted(t, p,
		signsAssertion.send(nameID, encrypt("EncryptedID", nameID, xmlenc.AES128GCM, appKey()))); got.Principal.Subject != "kim-1" {
		t.Errorf("the subject is %q", got.Principal.Subject)
	}

	refused(t, newProvider(t, saml.Config{}), good, "the app has no key", "Certificate")
	refused(t, p, signsAssertion.send(nameID, "<saml:EncryptedID/>"), "must have EncryptedData")
	refused(t, p, swap(good, key, strings.Repeat(key, 5)), "it has 5 keys")
	refused(t, p, swap(good, "rsa-oaep-mgf1p", "rsa-1_5"), "rsa-1_5", "RSA-OAEP")
	refused(t, p, swap(good, "aes256-cbc", "tripledes-cbc"), "tripledes")
	refused(t, p, swap(good, "<xenc:EncryptionMethod", "<xenc:Other"), "no EncryptionMethod")

	_, first := verify(t, p, swap(goodResponse, goodAssertion, foreign))
	wantError(t, first, "", "cannot be decrypted")
	last := strings.LastIndex(good, "</xenc:CipherValue>")
	for _, response := range []string{withEncrypted("not XML"), withEncrypted("<a/>"),
		withEncrypted("<!DOCTYPE a>" + signed), good[:last-40] + "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA" + good[last-8:]} {
		if _, err := verify(t, p, response); err == nil || err.Error() != first.Error() {
			t.Errorf("failures can be told apart: %v", err)
		}
	}
}

// withCipherText replaces the encrypted data, and leaves its key.
func withCipherText(response string, change func([]byte) []byte) string {
	const start = "<xenc:CipherValue>"
	from, to := strings.LastIndex(response, start)+len(start), strings.LastIndex(response, "</xenc:CipherValue>")
	return response[:from] + base64.StdEncoding.EncodeToString(change(must(base64.StdEncoding.DecodeString(response[from:to])))) +
		response[to:]
}

func TestAlteredCipherTextHasOneRefusal(t *testing.T) {
	p := newProvider(t, withKey(saml.Config{}))
	cbc, gcm := senders["encrypted assertion"].send(), sender{assertion: true, cipher: xmlenc.AES256GCM}.send()
	_, want := verify(t, p, swap(goodResponse, goodAssertion, encrypt("EncryptedAssertion", goodAssertion, xmlenc.AES256CBC, otherKey())))
	wantError(t, want, "", "cannot be decrypted")

	var altered []string
	for _, n := range []int{0, 11, 16, 27, 33} {
		cut := func(text []byte) []byte { return text[:n] }
		altered = append(altered, withCipherText(cbc, cut), withCipherText(gcm, cut))
	}
	// CBC lets whoever guesses a block turn it into any other. The last byte counts the padding.
	for _, block := range []string{"<Assertion/>   \x01", "<Assertion/>   \x00", "<Assertion/>   \x10", "<Assertion/>   \xff"} {
		response := withCipherText(cbc, func(text []byte) []byte {
			for i := range 16 {
				text[i] ^= goodAssertion[i] ^ block[i]
			}
			return text[:32]
		})
		altered = append(altered,
			swap(response, "<saml:EncryptedAssertion", `<saml:EncryptedAssertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion"`))
	}
	for i, response := range altered {
		if _, err := verify(t, p, response); err == nil || err.Error() != want.Error() {
			t.Errorf("change %d can be told apart: %v", i, err)
		}
	}
}

func TestEncryptionAsItIsWritten(t *testing.T) {
	p := newProvider(t, withKey(saml.Config{}))
	wrap := regexp.MustCompile(`[A-Za-z0-9+/]{76}`)
	accepted(t, p, wrap.ReplaceAllString(senders["encrypted assertion"].send(), "$0&#13;\n\t  "))

	keycloak := xmlenc.OAEP_SHA256()
	keycloak.BlockCipher = xmlenc.AES256GCM
	data := write(must(keycloak.Encrypt(appKey().certificate(), []byte(goodAssertion), nil)))
	accepted(t, p, signsResponse.send(goodAssertion, "<saml:EncryptedAssertion>"+data+"</saml:EncryptedAssertion>"))
}
