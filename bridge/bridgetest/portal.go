package bridgetest

import (
	"cmp"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/internal/testkit/fakepage"
	"github.com/ssobridge/ssobridge/ticket"
)

// PortalConfig describes a fake portal.
type PortalConfig struct {
	// Accounts are on the portal's page. One with a phone gets a version 2
	// ticket, and one without gets a version 1.
	Accounts []Account
	// ConsumeURL is where the app takes tickets. Its host is their
	// tenant_domain. Default: http://127.0.0.1:8080/auth/consume.
	ConsumeURL string
	// SystemCode is the tickets' aud. Default: "demo".
	SystemCode string
	// TenantID is their tenant_id. Default: 1.
	TenantID int
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
}

// Portal is a fake of a portal that signs people in with one-time tickets.
//
// Its page is an account picker. A test without a browser adds ?account=ID to
// the URL, or calls [Portal.Ticket].
type Portal struct {
	// URL is the portal's page.
	URL string

	server  *httptest.Server
	cfg     PortalConfig
	consume url.URL

	mu         sync.Mutex
	key        signingKey
	publicKeys string // every key so far, in PEM
}

// NewPortal starts a fake portal on loopback. Close it when done. It panics if
// ConsumeURL is not a URL.
func NewPortal(cfg PortalConfig) *Portal {
	cfg.SystemCode = cmp.Or(cfg.SystemCode, "demo")
	cfg.TenantID = cmp.Or(cfg.TenantID, 1)
	cfg.Now = clock(cfg.Now)
	p := &Portal{cfg: cfg, consume: *must(url.Parse(cmp.Or(cfg.ConsumeURL, "http://127.0.0.1:8080/auth/consume")))}
	p.RotateKey()
	p.server = httptest.NewServer(http.HandlerFunc(p.picker))
	p.URL = p.server.URL
	return p
}

func (p *Portal) picker(w http.ResponseWriter, r *http.Request) {
	if account, ok := pickedAccount(r, p.cfg.Accounts); ok {
		w.Header().Set("Cache-Control", "no-store")
		http.Redirect(w, r, withQuery(p.consume, url.Values{"ticket": {p.Ticket(account)}}), http.StatusFound)
		return
	}
	page := fakepage.Page{Title: "Portal", Message: "Choose an account to open the app with a one-time ticket."}
	for _, account := range p.cfg.Accounts {
		detail := strings.Trim(account.Phone+" · "+account.Email, " ·")
		page.Choices = append(page.Choices, accountChoice(account, detail, "/?"))
	}
	fakepage.Write(w, page)
}

// Close stops the fake.
func (p *Portal) Close() { p.server.Close() }

// Config returns the config of a verifier for this portal, with every key that
// it has signed with so far.
func (p *Portal) Config() ticket.Config {
	p.mu.Lock()
	defer p.mu.Unlock()
	return ticket.Config{
		SystemCode: p.cfg.SystemCode, PublicKeys: p.publicKeys,
		ExpectedHosts: []string{p.consume.Host}, PortalURL: p.URL, Now: p.cfg.Now,
	}
}

// RotateKey signs with a new key from now on.
func (p *Portal) RotateKey() {
	key := newSigningKey("")
	public := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(&key.private.PublicKey))})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.key, p.publicKeys = key, string(public)+p.publicKeys
}

// Ticket returns a new ticket for account, good for two minutes. Each edit may
// change its claims before they are signed.
func (p *Portal) Ticket(account Account, edits ...func(claims map[string]any)) string {
	now := p.cfg.Now()
	claims := object{
		"iss": "sso-portal", "aud": p.cfg.SystemCode, "jti": hex.EncodeToString(randomBytes(16)),
		"iat": now.Unix(), "exp": now.Add(2 * time.Minute).Unix(),
		"tenant_id": p.cfg.TenantID, "tenant_domain": p.consume.Host, "tenant_system": p.cfg.SystemCode,
		"v": 1, "sub": account.Email,
	}
	if account.Email != "" {
		claims["email"] = account.Email
	}
	if account.Phone != "" {
		claims["v"], claims["sub"], claims["phone"], claims["name"] = 2, account.Phone, account.Phone, account.Name
	}
	p.mu.Lock()
	key := p.key
	p.mu.Unlock()
	return key.sign("JWT", withAccountClaims(claims, account, edits))
}
