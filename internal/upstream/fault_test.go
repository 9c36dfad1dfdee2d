package upstream_test

import (
	"net/http"
	"testing"

	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

func TestFaultHidesSecretsAndAddresses(t *testing.T) {
	for _, test := range []struct{ code, message, secret, wantCode, wantMessage string }{
		{"USER_ALREADY_EXISTS", "User with email staff@example.test already exists", "", "USER_ALREADY_EXISTS",
			"User with email s***@example.test already exists"},
		{"no zoë@example.test", "User account 'first.last+x@example.test' is disabled", "", "no z***@example.test",
			"User account 'f***@example.test' is disabled"},
		{"bad p@ssword-one", "p@ssword-one is wrong", "p@ssword-one", "bad [redacted]", "[redacted] is wrong"},
		{"invalid_grant", "grant", "grant", "invalid_grant", "[redacted]"},
	} {
		want := principal.UpstreamError{Status: http.StatusConflict, Code: test.wantCode, Message: test.wantMessage}
		if got := upstream.Fault(http.StatusConflict, test.code, test.message, test.secret); *got != want {
			t.Errorf("got %v, want %v", got, &want)
		}
	}
}
