package principal

import (
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/ssobridge/ssobridge/internal/redact"
)

// Secret is a password or token. It shows as "[redacted]" through fmt, slog
// and encoding/json; string(s) is the real value.
type Secret string

// Format implements [fmt.Formatter] for every verb.
func (s Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redact.Hide(string(s))) }

// LogValue implements [slog.LogValuer].
func (s Secret) LogValue() slog.Value { return slog.StringValue(redact.Hide(string(s))) }

// MarshalText implements [encoding.TextMarshaler].
func (s Secret) MarshalText() ([]byte, error) { return []byte(redact.Hide(string(s))), nil }

// Tokens are what an upstream issued for one user.
type Tokens struct {
	AccessToken  Secret
	RefreshToken Secret
	IDToken      Secret
	// Expiry is when AccessToken stops working; zero if the upstream did not say.
	Expiry time.Time
	// ClientID is the client that they were issued to, where a provider has
	// more than one.
	ClientID string
	// LogoutHint is how a provider that gives no ID token is told which of its
	// sessions to end. Only that provider reads it.
	LogoutHint string `json:",omitempty"`
}
