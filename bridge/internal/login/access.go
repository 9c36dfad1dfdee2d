package login

import (
	"html/template"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/session"
)

// AccessList is the account page's section on a user's grants and API keys: drawn, for a request that wants HTML, and as JSON.
type AccessList func(r *http.Request, browser session.Session) (template.HTML, *AccessReply, error)

// AccessReply is that section's part of the account page's JSON.
type AccessReply struct {
	Clients []AccessJSON `json:"clients"`
	Keys    []AccessJSON `json:"keys"`
}

// AccessJSON is one grant or API key.
type AccessJSON struct {
	ID         string     `json:"id"`
	Name       string     `json:"name"`
	ClientID   string     `json:"client_id,omitempty"`
	Unverified bool       `json:"unverified,omitempty"`
	Resource   string     `json:"resource"`
	Scopes     []string   `json:"scopes"`
	Created    time.Time  `json:"created"`
	LastUsed   *time.Time `json:"last_used"`
	Expires    time.Time  `json:"expires"`
}
