package bridgetest

import (
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"io"
	"maps"
	"math/big"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/testkit/fakepage"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/internal/uuid"
)

// Account is a person whom a fake upstream knows. Each fake uses the fields
// that the real system has, and ignores the rest.
type Account struct {
	// ID is the subject. On an account picker, the element to click has the id
	// "account-" and this.
	ID    string
	Email string
	// EmailUnverified makes the fake say that Email was never confirmed.
	EmailUnverified bool
	Phone           string
	Name            string
	Roles           []string
	Groups          []string
	// Password is for the fakes that take one.
	Password string
	// TwoFactorCode, if set, is asked for after the password.
	TwoFactorCode string
	// Claims are added to what the fake says of the account, and replace its
	// own claims of the same name.
	Claims map[string]any
	// Note is shown beside the account on a picker.
	Note string
}

func splitName(name string) (first, last string) {
	first, last, _ = strings.Cut(name, " ")
	return first, last
}

// accountChoice is a picker's link to prefix, which ends in ? or &, and account=ID.
func accountChoice(a Account, detail, prefix string) fakepage.Choice {
	return fakepage.Choice{
		ID: a.ID, Label: cmp.Or(a.Name, a.ID), Detail: detail, Note: a.Note,
		URL: prefix + "account=" + url.QueryEscape(a.ID),
	}
}

// pickedAccount returns the account that a request's account=ID names.
func pickedAccount(r *http.Request, accounts []Account) (Account, bool) {
	id := r.FormValue("account")
	i := slices.IndexFunc(accounts, func(a Account) bool { return a.ID == id })
	if i < 0 || !r.Form.Has("account") {
		return Account{}, false
	}
	return accounts[i], true
}

// withAccountClaims adds an account's own claims, and then applies the edits.
func withAccountClaims(claims object, a Account, edits []func(claims map[string]any)) object {
	maps.Copy(claims, a.Claims)
	for _, edit := range edits {
		edit(claims)
	}
	return claims
}

// accountsOrStaff returns a copy of accounts, or the default account if there are none.
func accountsOrStaff(accounts []Account) []Account {
	if len(accounts) == 0 {
		return []Account{{ID: "staff", Email: "staff@example.test", Name: "Staff Member"}}
	}
	return slices.Clone(accounts)
}

func findAccount(accounts []Account, idOrEmail string) (Account, bool) {
	for _, a := range accounts {
		if idOrEmail != "" && (a.ID == idOrEmail || a.Email == idOrEmail) {
			return a, true
		}
	}
	return Account{}, false
}

// accountPicker is a page whose links add account=ID or cancel=1 to query.
func accountPicker(title string, accounts []Account, query url.Values) fakepage.Page {
	again := "?" + query.Encode() + "&"
	page := fakepage.Page{Title: title, Message: "Choose an account to continue.", CancelURL: again + "cancel=1"}
	for _, a := range accounts {
		page.Choices = append(page.Choices, accountChoice(a, a.Email, again))
	}
	return page
}

// object is a JSON object that a fake sends.
type object = map[string]any

func readJSON(r *http.Request, into any) bool {
	return json.NewDecoder(io.LimitReader(r.Body, 1<<20)).Decode(into) == nil
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only when the caller has gone
}

// must is for steps that fail only on a test's own mistake, such as a claim
// that is not JSON.
func must[T any](value T, err error) T {
	if err != nil {
		panic("bridgetest: " + err.Error())
	}
	return value
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

func newUUID() string { return uuid.Format(randomBytes(16)) }

func timestamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// withQuery returns target with fields added to its query.
func withQuery(target url.URL, fields url.Values) string {
	query := target.Query()
	maps.Copy(query, fields)
	target.RawQuery = query.Encode()
	return target.String()
}

// clock returns now, or else the system's clock.
func clock(now func() time.Time) func() time.Time {
	if now == nil {
		return time.Now
	}
	return now
}

// signingKey is a fake's RS256 key.
type signingKey struct {
	// id is the kid. A key that is in no key set needs none.
	id      string
	private *rsa.PrivateKey
}

func newSigningKey(id string) signingKey {
	return signingKey{id, must(rsa.GenerateKey(rand.Reader, 2048))}
}

// sign returns a token whose typ is kind.
func (k signingKey) sign(kind string, claims object) string {
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims(claims))
	token.Header["typ"] = kind
	if k.id != "" {
		token.Header["kid"] = k.id
	}
	return must(token.SignedString(k.private))
}

func writeKeySet(w http.ResponseWriter, keys []signingKey) {
	number := func(n *big.Int) string { return base64.RawURLEncoding.EncodeToString(n.Bytes()) }
	var published []object
	for _, k := range keys {
		published = append(published, object{
			"kty": "RSA", "use": "sig", "alg": "RS256", "kid": k.id,
			"n": number(k.private.N), "e": number(big.NewInt(int64(k.private.E))),
		})
	}
	writeJSON(w, http.StatusOK, object{"keys": published})
}

// appClient is for one call to the app, and so has no pool of its own.
func appClient() *http.Client {
	return upstream.NewClient(&http.Client{Transport: http.DefaultTransport}, 0, 0)
}
