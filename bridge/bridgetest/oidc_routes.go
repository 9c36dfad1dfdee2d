package bridgetest

import (
	"cmp"
	"crypto/rand"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/testkit/fakepage"
)

func (f *OIDC) sign(kind string, claims object) string {
	if f.cfg.Parichay {
		panic("bridgetest: Parichay has no ID tokens or back-channel logout")
	}
	return f.keys[len(f.keys)-1].sign(kind, claims)
}

func (f *OIDC) serveKeys(w http.ResponseWriter, _ *http.Request) { writeKeySet(w, f.keys) }

func (f *OIDC) serveDiscovery(w http.ResponseWriter, r *http.Request) {
	issuer := oidcIssuer(r)
	document := object{
		"issuer":                 issuer,
		"authorization_endpoint": issuer + "/oauth/authorize",
		"token_endpoint":         issuer + "/oauth/token",
		"revocation_endpoint":    issuer + "/oauth/revoke",
		"userinfo_endpoint":      issuer + "/userinfo",
		"end_session_endpoint":   issuer + "/logout",
		"jwks_uri":               issuer + "/keys",

		"response_types_supported":              []string{"code"},
		"response_modes_supported":              []string{"query", "form_post"},
		"prompt_values_supported":               []string{"none", "login", "consent", "select_account"},
		"subject_types_supported":               []string{"public"},
		"id_token_signing_alg_values_supported": []string{"RS256"},
		"code_challenge_methods_supported":      []string{"S256"},
		"token_endpoint_auth_methods_supported": []string{"client_secret_basic", "client_secret_post", "none"},

		"authorization_response_iss_parameter_supported": true,
		"backchannel_logout_supported":                   true,
		"backchannel_logout_session_supported":           true,
	}
	if f.cfg.Dex {
		document["scopes_supported"] = []string{"openid", "email", "profile", "groups", "offline_access"}
		delete(document, "revocation_endpoint")
		delete(document, "end_session_endpoint")
	}
	writeJSON(w, http.StatusOK, document)
}

// oidcGrant is one login.
type oidcGrant struct {
	issuer, sid, accountID string
	request                url.Values // the authorization request
	at, provedAt           time.Time
	refreshToken           string // the one that is not spent
	ended                  bool
}

func (g *oidcGrant) clientID() string { return g.request.Get("client_id") }

func (f *OIDC) serveAuthorize(w http.ResponseWriter, r *http.Request) {
	q := r.URL.Query()
	if !f.registered(q.Get("client_id"), q.Get("redirect_uri")) {
		fakepage.Write(w, fakepage.Page{
			Title: f.cfg.Label, Status: http.StatusBadRequest,
			Message: "That client or redirect_uri is not registered. The web client may return only to loopback.",
		})
		return
	}
	account, picked := findAccount(f.cfg.Accounts, cmp.Or(q.Get("account"), q.Get("login_hint")))
	switch {
	case q.Get("response_type") != "code":
		f.sendBack(w, r, url.Values{"error": {"unsupported_response_type"}})
	case q.Get("code_challenge_method") != "S256" || len(q.Get("code_challenge")) != 43:
		f.sendBack(w, r, url.Values{"error": {"invalid_request"}, "error_description": {"PKCE with S256 is required"}})
	case q.Has("cancel"), picked && f.disabled[account.ID]:
		f.sendBack(w, r, url.Values{"error": {"access_denied"}})
	case picked:
		code := rand.Text()
		f.codes[code] = &oidcGrant{
			issuer: oidcIssuer(r), sid: rand.Text(), accountID: account.ID, request: q, at: f.cfg.Now(), provedAt: f.prove(w, r, account.ID),
		}
		f.sendBack(w, r, url.Values{"code": {code}})
	case q.Get("prompt") == "none":
		f.sendBack(w, r, url.Values{"error": {"login_required"}})
	default:
		fakepage.Write(w, accountPicker(f.cfg.Label, f.cfg.Accounts, q))
	}
}

// oidcVisit is one browser's use of one account.
type oidcVisit struct{ browser, accountID string }

// prove returns when this browser's user last proved themselves, which is at
// once if the request will not take an earlier time.
func (f *OIDC) prove(w http.ResponseWriter, r *http.Request, accountID string) time.Time {
	const name = "fake_oidc_browser"
	browser, err := r.Cookie(name)
	if err != nil {
		//nolint:gosec // the fake is plain HTTP
		browser = &http.Cookie{Name: name, Value: rand.Text(), HttpOnly: true, SameSite: http.SameSiteLaxMode}
		http.SetCookie(w, browser)
	}
	q, now, visit := r.URL.Query(), f.cfg.Now(), oidcVisit{browser.Value, accountID}
	last, known := f.proofs[visit]
	maxAge, err := strconv.Atoi(q.Get("max_age"))
	tooOld := err == nil && now.Sub(last).Seconds() >= float64(maxAge)
	if !known || tooOld || slices.Contains(strings.Fields(q.Get("prompt")), "login") {
		f.proofs[visit] = now
	}
	return f.proofs[visit]
}

func (f *OIDC) registered(clientID, returnTo string) bool {
	if clientID == oidcMobileClientID && slices.Contains(f.cfg.MobileRedirectURIs, returnTo) {
		return true
	}
	u, err := setting.ParseURL(returnTo, false)
	return clientID == oidcClientID && err == nil && setting.Loopback(u.Host)
}

// sendBack answers an authorization request whose redirect_uri is registered.
func (f *OIDC) sendBack(w http.ResponseWriter, r *http.Request, answer url.Values) {
	q := r.URL.Query()
	answer.Set("state", q.Get("state"))
	if !f.cfg.Parichay {
		answer.Set("iss", oidcIssuer(r))
	}
	if q.Get("response_mode") == "form_post" {
		fakepage.FormPost(w, q.Get("redirect_uri"), answer)
		return
	}
	target, err := url.Parse(q.Get("redirect_uri"))
	if err != nil {
		http.Error(w, "redirect_uri is not a URI", http.StatusBadRequest)
		return
	}
	w.Header().Set("Location", withQuery(*target, answer))
	w.WriteHeader(http.StatusFound)
}

const oidcCodeLife = 10 * time.Minute

type oidcAccess struct {
	grant   *oidcGrant
	expires time.Time
}

// oidcClient returns who is calling, or answers and returns "".
func oidcClient(w http.ResponseWriter, r *http.Request) string {
	id, secret, basic := r.BasicAuth()
	if !basic {
		id, secret = r.PostFormValue("client_id"), r.PostFormValue("client_secret")
	}
	if (id == oidcClientID && secret == oidcClientSecret) || (id == oidcMobileClientID && secret == "") {
		return id
	}
	oidcError(w, http.StatusUnauthorized, "invalid_client", "client authentication failed")
	return ""
}

func (f *OIDC) serveToken(w http.ResponseWriter, r *http.Request) {
	clientID := oidcClient(w, r)
	if clientID == "" {
		return
	}
	switch form := r.PostForm; form.Get("grant_type") {
	case "authorization_code":
		g := f.codes[form.Get("code")]
		delete(f.codes, form.Get("code"))
		switch {
		case g == nil || g.clientID() != clientID || f.cfg.Now().Sub(g.at) > oidcCodeLife:
			oidcError(w, http.StatusBadRequest, "invalid_grant", "the code is unknown, spent or expired")
		case form.Get("redirect_uri") != g.request.Get("redirect_uri"):
			oidcError(w, http.StatusBadRequest, "invalid_grant", "redirect_uri is not the authorization request's")
		case oauth2.S256ChallengeFromVerifier(form.Get("code_verifier")) != g.request.Get("code_challenge"):
			oidcError(w, http.StatusBadRequest, "invalid_grant", "code_verifier does not match the challenge")
		default:
			f.grants = append(f.grants, g)
			f.issue(w, g, g.request.Get("nonce"))
		}
	case "refresh_token":
		f.refreshes++
		token := form.Get("refresh_token")
		switch g := f.refresh[token]; {
		case f.cfg.Dex && (g == nil || g.clientID() != clientID || g.ended || g.refreshToken != token):
			oidcError(w, http.StatusBadRequest, "invalid_request", "Refresh token is invalid or has already been claimed by another client.")
		case g == nil || g.clientID() != clientID || g.ended:
			oidcError(w, http.StatusBadRequest, "invalid_grant", "the refresh token is unknown or revoked")
		case f.disabled[g.accountID]:
			oidcError(w, http.StatusBadRequest, "invalid_grant", "the account is disabled")
		case g.refreshToken != token:
			g.ended = true
			oidcError(w, http.StatusBadRequest, "invalid_grant", "the refresh token was already used")
		default:
			f.issue(w, g, "")
		}
	default:
		oidcError(w, http.StatusBadRequest, "unsupported_grant_type", "use authorization_code or refresh_token")
	}
}

func (f *OIDC) issue(w http.ResponseWriter, g *oidcGrant, nonce string) {
	now, accessToken := f.cfg.Now(), rand.Text()
	life := max(f.cfg.TokenLife, time.Second) // expires_in: 0 would mean never
	f.access[accessToken] = oidcAccess{grant: g, expires: now.Add(life)}
	reply := object{"token_type": "Bearer", "access_token": accessToken, "expires_in": int(life.Seconds())}
	if !f.cfg.Dex || slices.Contains(strings.Fields(g.request.Get("scope")), "offline_access") {
		if f.cfg.Dex {
			maps.DeleteFunc(f.refresh, func(_ string, old *oidcGrant) bool {
				return old.accountID == g.accountID && old.clientID() == g.clientID()
			})
		}
		g.refreshToken = rand.Text()
		f.refresh[g.refreshToken], reply["refresh_token"] = g, g.refreshToken
	}
	if !f.cfg.Parichay {
		reply["id_token"] = f.idToken(g, nonce)
	}
	writeJSON(w, http.StatusOK, reply)
}

func (f *OIDC) idToken(g *oidcGrant, nonce string) string {
	now := f.cfg.Now()
	claims := object{
		"iss": g.issuer, "aud": g.clientID(), "sid": g.sid,
		"iat": now.Unix(), "exp": now.Add(time.Hour).Unix(), "auth_time": g.provedAt.Unix(), "amr": []string{"pwd"},
	}
	if classes := strings.Fields(g.request.Get("acr_values")); len(classes) > 0 {
		claims["acr"], claims["amr"] = classes[0], []string{"pwd", "otp", "mfa"}
	}
	if nonce != "" {
		claims["nonce"] = nonce
	}
	if f.cfg.SessionLife != 0 {
		claims["session_expiry"] = now.Add(f.cfg.SessionLife).Unix()
	}
	maps.Copy(claims, f.profile(g.accountID))
	return f.sign("JWT", claims)
}

// profile returns an account's claims. Like real providers, it leaves out what is empty.
func (f *OIDC) profile(accountID string) object {
	a, _ := findAccount(f.cfg.Accounts, accountID)
	claims := object{}
	if a.Name != "" {
		claims["name"] = a.Name
	}
	if f.cfg.Parichay {
		maps.Copy(claims, object{"id": a.ID, "parichay_id": a.ID, "email": a.Email, "role": nil})
		if len(a.Roles) > 0 {
			claims["role"] = a.Roles[0]
		}
		maps.Copy(claims, a.Claims)
		return object{"user": claims}
	}
	claims["sub"] = a.ID
	if a.Email != "" {
		claims["email"], claims["email_verified"] = a.Email, !a.EmailUnverified
	}
	if a.Phone != "" {
		claims["phone_number"], claims["phone_number_verified"] = a.Phone, true
	}
	if len(a.Roles) > 0 {
		claims["roles"] = a.Roles
	}
	if len(a.Groups) > 0 {
		claims["groups"] = a.Groups
	}
	maps.Copy(claims, a.Claims)
	return claims
}

func (f *OIDC) serveUserInfo(w http.ResponseWriter, r *http.Request) {
	token, ok := f.access[strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")]
	switch {
	case ok && !token.grant.ended && !f.disabled[token.grant.accountID] && f.cfg.Now().Before(token.expires):
		writeJSON(w, http.StatusOK, f.profile(token.grant.accountID))
	case !f.cfg.Parichay:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		oidcError(w, http.StatusUnauthorized, "invalid_token", "the access token is unknown, revoked or expired")
	case strings.Contains(r.Header.Get("Accept"), "json"):
		writeJSON(w, http.StatusUnauthorized, object{"message": "Unauthenticated."})
	default: // as Laravel does
		http.Redirect(w, r, "/login", http.StatusFound)
	}
}

func (f *OIDC) serveRevoke(w http.ResponseWriter, r *http.Request) {
	clientID := oidcClient(w, r)
	if clientID == "" {
		return
	}
	token := r.PostFormValue("token")
	if g := f.refresh[token]; g != nil && g.clientID() == clientID {
		g.ended = true
	}
	if a, ok := f.access[token]; ok && a.grant.clientID() == clientID {
		delete(f.access, token)
	}
}

func (f *OIDC) serveEndSession(w http.ResponseWriter, r *http.Request) {
	q := r.URL.Query()
	var keys jwt.VerificationKeySet
	for _, k := range f.keys {
		keys.Keys = append(keys.Keys, &k.private.PublicKey)
	}
	hint := jwt.MapClaims{}
	_, err := jwt.ParseWithClaims(q.Get("id_token_hint"), hint, func(*jwt.Token) (any, error) { return keys, nil },
		jwt.WithoutClaimsValidation())
	for _, g := range f.grants {
		if err == nil && hint["sid"] == g.sid {
			g.ended = true
			maps.DeleteFunc(f.proofs, func(v oidcVisit, at time.Time) bool { return v.accountID == g.accountID && at.Equal(g.provedAt) })
		}
	}
	if returnTo := q.Get("post_logout_redirect_uri"); f.registered(q.Get("client_id"), returnTo) {
		w.Header().Set("Location", returnTo)
		w.WriteHeader(http.StatusFound)
		return
	}
	fakepage.Write(w, fakepage.Page{Title: f.cfg.Label, Message: "You are signed out."})
}
