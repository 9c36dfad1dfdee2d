package bridgetest

import (
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/internal/testkit/fakepage"
	"github.com/ssobridge/ssobridge/principal"
)

// IDPConfig describes a fake sealed-payload identity provider.
type IDPConfig struct {
	// Accounts are on the picker. An account's identifier is its email, or its
	// phone if the email is missing or unverified.
	Accounts []Account
	// Apps are the provider's clients. Default: one, with all of its defaults.
	Apps []IDPApp
	// OneTimeCode is the code that signs in any account. Default: "123456".
	OneTimeCode string
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
}

// IDPApp is one of a fake provider's clients.
type IDPApp struct {
	// ClientID names the app. Default: "demo".
	ClientID string
	// ClientSecret seals its payloads. Default: a random one.
	ClientSecret string
	// CallbackURL is its callback page. Only pages of the same origin may call
	// the provider. Default: http://127.0.0.1:8080/auth/idp/callback.
	CallbackURL string
	// HomeURL is where logout leads. Default: the root of CallbackURL's site.
	HomeURL string
}

// IDP is a fake of the sealed-payload identity provider.
//
// Its /session/check is an account picker, whose Cancel comes back as
// unauthorized. A test without a browser adds &account=ID to that URL, or calls
// [IDP.Payload]. Two more routes answer {"access_token"}:
//
//	POST /api/v1/auth/otp/verify    {"client_id", "identifier", "code"}
//	POST /api/v1/auth/social/login  {"client_id", "provider", "id_token"}
//
// The provider is "google" or "apple", and the ID token is an account's ID.
type IDP struct {
	// URL is where the fake listens, and its tokens' iss.
	URL string
	// OneTimeCode is the code that it accepts.
	OneTimeCode string

	app    IDPApp
	shared *idpState
}

// idpState is what the views of one fake have in common.
type idpState struct {
	cfg    IDPConfig
	server *httptest.Server
	mux    *http.ServeMux

	signedOut   atomic.Bool
	codeChecks  atomic.Int64
	logoutCalls atomic.Int64

	mu   sync.Mutex
	keys []signingKey // the last one signs
}

const idpTokenLife = time.Hour

// NewIDP starts a fake provider on loopback. Close it when done.
func NewIDP(cfg IDPConfig) *IDP {
	if cfg.Apps = slices.Clone(cfg.Apps); len(cfg.Apps) == 0 {
		cfg.Apps = []IDPApp{{}}
	}
	for i := range cfg.Apps {
		app := &cfg.Apps[i]
		app.ClientID = cmp.Or(app.ClientID, "demo")
		app.ClientSecret = cmp.Or(app.ClientSecret, rand.Text())
		app.CallbackURL = cmp.Or(app.CallbackURL, "http://127.0.0.1:8080/auth/idp/callback")
		app.HomeURL = cmp.Or(app.HomeURL, app.origin()+"/")
	}
	cfg.Now = clock(cfg.Now)
	f := &IDP{OneTimeCode: cmp.Or(cfg.OneTimeCode, "123456"), app: cfg.Apps[0], shared: &idpState{cfg: cfg}}
	f.RotateKey()
	f.shared.mux = f.routes()
	f.shared.server = httptest.NewServer(f)
	f.URL = f.shared.server.URL
	return f
}

// ServeHTTP answers as the fake, for a test that puts faults in front of it.
func (f *IDP) ServeHTTP(w http.ResponseWriter, r *http.Request) { f.shared.mux.ServeHTTP(w, r) }

// Close stops the fake.
func (f *IDP) Close() { f.shared.server.Close() }

// For returns the same fake as another of its apps sees it, or nil if it has no
// such app. [IDP.Config] and [IDP.Payload] are otherwise the first app's.
func (f *IDP) For(clientID string) *IDP {
	for _, app := range f.shared.cfg.Apps {
		if app.ClientID == clientID {
			view := *f
			view.app = app
			return &view
		}
	}
	return nil
}

// Config returns the config of a provider for this app. Like the real one, the
// fake sends no audience, so the config allows that.
func (f *IDP) Config() idp.Config {
	return idp.Config{
		BaseURL: f.URL, JWKSURL: f.URL + idpKeysPath, Issuer: f.URL,
		ClientID: f.app.ClientID, ClientSecret: f.app.ClientSecret, AllowNoAudience: true, Now: f.shared.cfg.Now,
	}
}

// RotateKey signs with a new key from now on. The old ones stay published.
func (f *IDP) RotateKey() {
	key := newSigningKey(rand.Text())
	f.shared.mu.Lock()
	defer f.shared.mu.Unlock()
	f.shared.keys = append(f.shared.keys, key)
}

// SetSignedOut makes session checks come straight back as unauthorized, as for
// a browser that has no session at the provider.
func (f *IDP) SetSignedOut(signedOut bool) { f.shared.signedOut.Store(signedOut) }

// CodeChecks returns how many one-time codes were sent to be verified. The
// real provider takes each once, so a form must not send one twice.
func (f *IDP) CodeChecks() int { return int(f.shared.codeChecks.Load()) }

// Logouts returns how many logouts the fake has answered.
func (f *IDP) Logouts() int { return int(f.shared.logoutCalls.Load()) }

// Token returns the JWT that a one-time code would give account: the account
// is its ulk, and its sub is not. Each edit may change the claims before they
// are signed.
func (f *IDP) Token(account Account, edits ...func(claims map[string]any)) string {
	return f.sign(account, object{"ulk": account.ID, "sub": "session-" + rand.Text()}, edits)
}

// Payload returns a new sealed payload for account, in standard base64 with at
// least one "+". Each edit may change the claims of the JWT inside.
func (f *IDP) Payload(account Account, edits ...func(claims map[string]any)) string {
	plain := must(json.Marshal(object{
		"access_token": f.sign(account, object{"sub": account.ID}, edits), "expires_in": idpTokenLife.Seconds(),
		"refresh_token": rand.Text(), "refresh_expires_in": 12 * idpTokenLife.Seconds(),
	}))
	key := []byte(f.app.ClientSecret)
	if sum := sha256.Sum256(key); len(key) != len(sum) {
		key = sum[:]
	}
	gcm := must(cipher.NewGCMWithRandomNonce(must(aes.NewCipher(key))))
	for {
		sealed := gcm.Seal(nil, nil, plain, nil) //nolint:gosec // this AEAD draws its own nonce
		if payload := base64.StdEncoding.EncodeToString(sealed); strings.Contains(payload, "+") {
			return payload
		}
	}
}

func (f *IDP) sign(account Account, claims object, edits []func(claims map[string]any)) string {
	now := f.shared.cfg.Now()
	claims["iss"], claims["iat"], claims["nbf"], claims["exp"] = f.URL, now.Unix(), now.Unix(), now.Add(idpTokenLife).Unix()
	for name, value := range map[string]string{
		"identifier": idpIdentifier(account), "email": account.Email, "phone": account.Phone, "name": account.Name,
	} {
		if value != "" {
			claims[name] = value
		}
	}
	keys := f.keys()
	return keys[len(keys)-1].sign("JWT", withAccountClaims(claims, account, edits))
}

func (f *IDP) keys() []signingKey {
	f.shared.mu.Lock()
	defer f.shared.mu.Unlock()
	return f.shared.keys
}

func idpIdentifier(account Account) string {
	if account.Email == "" || account.EmailUnverified {
		return account.Phone
	}
	return account.Email
}

const idpKeysPath = "/.well-known/jwks.json"

func (f *IDP) routes() *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+idpKeysPath, f.keySet)
	mux.HandleFunc("GET /session/check", f.sessionCheck)
	for path, handler := range map[string]func(*IDP, idpRequest) (int, object){
		"/api/v1/auth/otp/verify":   (*IDP).verifyCode,
		"/api/v1/auth/social/login": (*IDP).socialLogin,
		"/api/v1/auth/logout":       (*IDP).logout,
	} {
		mux.HandleFunc("OPTIONS "+path, func(w http.ResponseWriter, r *http.Request) {
			f.allowOrigin(w, r)
			w.WriteHeader(http.StatusNoContent)
		})
		mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
			f.allowOrigin(w, r)
			var req idpRequest
			status, body := http.StatusBadRequest, object{"error": "invalid_client", "message": "Send JSON with a known client_id."}
			if readJSON(r, &req) && f.For(req.ClientID) != nil {
				status, body = handler(f.For(req.ClientID), req)
			}
			writeJSON(w, status, body)
		})
	}
	return mux
}

func (f *IDP) keySet(w http.ResponseWriter, _ *http.Request) { writeKeySet(w, f.keys()) }

func (f *IDP) sessionCheck(w http.ResponseWriter, r *http.Request) {
	const title = "Identity provider"
	view, accounts := f.For(r.FormValue("client_id")), f.shared.cfg.Accounts
	if view == nil {
		fakepage.Write(w, fakepage.Page{Title: title, Message: "No app has that client_id.", Status: http.StatusBadRequest})
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	unauthorized := view.app.CallbackURL + "#action=unauthorized"
	account, picked := pickedAccount(r, accounts)
	switch {
	case f.shared.signedOut.Load() || len(accounts) == 0:
		http.Redirect(w, r, unauthorized, http.StatusFound)
	case picked:
		// Like the real provider, this leaves the payload's "+" unescaped.
		http.Redirect(w, r, view.app.CallbackURL+"#action=ok&payload="+view.Payload(account), http.StatusFound)
	default:
		page := fakepage.Page{Title: title, Message: "Choose an account, or cancel to go back with no session.", CancelURL: unauthorized}
		for _, account := range accounts {
			page.Choices = append(page.Choices, accountChoice(account, idpIdentifier(account), "?"+r.URL.Query().Encode()+"&"))
		}
		fakepage.Write(w, page)
	}
}

func (a IDPApp) origin() string {
	callback := must(url.Parse(a.CallbackURL))
	return callback.Scheme + "://" + callback.Host
}

func (f *IDP) allowOrigin(w http.ResponseWriter, r *http.Request) {
	origin := r.Header.Get("Origin")
	w.Header().Set("Vary", "Origin")
	if slices.ContainsFunc(f.shared.cfg.Apps, func(a IDPApp) bool { return a.origin() == origin }) {
		w.Header().Set("Access-Control-Allow-Origin", origin)
		w.Header().Set("Access-Control-Allow-Headers", "Content-Type, Authorization")
		w.Header().Set("Access-Control-Allow-Credentials", "true")
	}
}

// idpRequest holds the fields of all three calls.
type idpRequest struct {
	ClientID   string `json:"client_id"`
	Identifier string `json:"identifier"`
	Code       string `json:"code"`
	Provider   string `json:"provider"`
	IDToken    string `json:"id_token"`
}

func (f *IDP) verifyCode(req idpRequest) (int, object) {
	f.shared.codeChecks.Add(1)
	email, phone := principal.FoldEmail(req.Identifier), principal.FoldPhone(req.Identifier)
	for _, account := range f.shared.cfg.Accounts {
		byEmail := email != "" && email == principal.FoldEmail(account.Email)
		byPhone := phone != "" && phone == principal.FoldPhone(account.Phone)
		if (byEmail || byPhone) && req.Code == f.OneTimeCode {
			// The code proves the address that it was sent to.
			identifier := account.Email
			if byPhone {
				identifier = account.Phone
			}
			return http.StatusOK, object{"access_token": f.Token(account, func(claims map[string]any) { claims["identifier"] = identifier })}
		}
	}
	return http.StatusUnauthorized, object{"error": "invalid_code", "message": "That code is not right for that email or phone."}
}

func (f *IDP) socialLogin(req idpRequest) (int, object) {
	for _, account := range f.shared.cfg.Accounts {
		if account.ID == req.IDToken && (req.Provider == "google" || req.Provider == "apple") {
			return http.StatusOK, object{"access_token": f.Token(account)}
		}
	}
	return http.StatusUnauthorized, object{"error": "invalid_id_token", "message": "That ID token is not valid."}
}

func (f *IDP) logout(idpRequest) (int, object) {
	f.shared.logoutCalls.Add(1)
	return http.StatusOK, object{"redirect": true, "redirect_url": f.app.HomeURL}
}
