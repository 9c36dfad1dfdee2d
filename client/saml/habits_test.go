package saml_test

import (
	"fmt"
	"testing"

	"github.com/ssobridge/ssobridge/client/saml"
)

func TestAttributesThatBrokeOtherProviders(t *testing.T) {
	const guest = "kim_example.test#EXT#@corp.onmicrosoft.test"
	for name, c := range map[string]struct {
		attributes, want string
		changes          []string
	}{
		"a name that comes twice": {attribute("groups", "a") + email + attribute("groups", "b", "c"), "kim-1 kim@example.test [a b c]", nil},
		"a friendly name that comes twice": {
			attribute(`urn:oid:0.9.2342.19200300.100.1.3" FriendlyName="mail`, "kim@example.test") +
				attribute(`mail" FriendlyName="mail`, "kim@example.test"),
			"kim-1 kim@example.test []", nil,
		},
		"a guest at Entra": {
			attribute(objectID, "0b1d") + attribute(soapClaims+"name", guest) + attribute(soapClaims+"emailaddress", "kim@example.test"),
			"0b1d kim@example.test []", []string{nameID, named(emailForm, guest)},
		},
	} {
		u := described(t, saml.Config{}, c.attributes, c.changes...)
		if got := fmt.Sprint(u.Subject, " ", u.Email, " ", u.Groups); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
