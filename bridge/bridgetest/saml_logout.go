package bridgetest

import (
	"bytes"
	"compress/flate"
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/testkit/fakepage"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// samlLogin is one assertion that the fake has given.
type samlLogin struct {
	accountID, nameID, index, acs string
	ended                         bool
}

// logoutURL is the app's, or "" if its routes have been moved.
func (l *samlLogin) logoutURL() string {
	if base, ok := strings.CutSuffix(l.acs, "/acs"); ok {
		return base + "/slo"
	}
	return ""
}

func (f *SAML) nameFormat() string {
	if f.cfg.Transient {
		return "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"
	}
	return "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
}

// Sessions returns the SessionIndex of each of an account's logins that no logout has ended, oldest first.
func (f *SAML) Sessions(accountID string) (indexes []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, l := range f.logins {
		if l.accountID == accountID && !l.ended {
			indexes = append(indexes, l.index)
		}
	}
	return indexes
}

// LogoutRequest ends the login whose SessionIndex is given (see [SAML.Sessions]),
// or with "" all that have the account's ID as their NameID. It returns the signed
// request that tells the app: a URL, or with PostOnly a form to post to one.
func (f *SAML) LogoutRequest(logoutURL, accountID, index string) principal.Redirect {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.logoutRequest(logoutURL, accountID, index)
}

// SendLogout takes [SAML.LogoutRequest] to an app, as a browser with no cookie
// would, and fails unless the app accepts it.
func (f *SAML) SendLogout(ctx context.Context, logoutURL, accountID, index string) error {
	to := f.LogoutRequest(logoutURL, accountID, index)
	request := upstream.Request{URL: to.URL}
	if to.Form != "" {
		request.Method, request.Form = http.MethodPost, must(url.ParseQuery(to.Form))
	}
	reply, err := upstream.Do(ctx, appClient(), request)
	if err == nil && reply.Status >= http.StatusBadRequest {
		err = fmt.Errorf("bridgetest: the app answered the logout with %d: %s", reply.Status, reply.Body)
	}
	return err
}

func (f *SAML) logoutRequest(logoutURL, accountID, index string) principal.Redirect {
	nameID := accountID
	var session markup
	if index != "" {
		session = tag("SessionIndex").text(index)
	}
	if i := slices.IndexFunc(f.logins, func(l *samlLogin) bool { return l.accountID == accountID && l.index == index }); i >= 0 {
		nameID = f.logins[i].nameID
	}
	f.end(nameID, index)
	name := tag("NameID", "xmlns", nsAssertion, "Format", f.nameFormat()).text(nameID)
	return f.logoutMessage("Request", logoutURL, "", name+session)
}

// end ends logins, and forgets their account's browsers. It returns one of them, or nil.
func (f *SAML) end(nameID, index string) (found *samlLogin) {
	for _, l := range f.logins {
		if l.nameID == nameID && (index == "" || l.index == index) {
			found, l.ended = l, true
			maps.DeleteFunc(f.sessions, func(_ string, s samlSession) bool { return s.accountID == l.accountID })
		}
	}
	return found
}

// logoutMessage returns a signed LogoutRequest or LogoutResponse. kind is "Request" or "Response".
func (f *SAML) logoutMessage(kind, to, inResponseTo string, body markup) principal.Redirect {
	id, key, issuer := "_"+rand.Text(), f.keys[len(f.keys)-1], tag("Issuer", "xmlns", nsAssertion).text(f.URL)
	root := tag("Logout"+kind, "xmlns", nsProtocol, "Destination", to, "ID", id, "InResponseTo", inResponseTo,
		"IssueInstant", timestamp(f.cfg.Now()), "Version", "2.0")
	field := func(message []byte) string {
		return "SAML" + kind + "=" + url.QueryEscape(base64.StdEncoding.EncodeToString(message))
	}
	if f.cfg.PostOnly {
		return principal.Redirect{URL: to, Form: field([]byte(root.around(issuer, key.sign(id, root.around(issuer, body)), body)))}
	}
	var deflated bytes.Buffer
	w := must(flate.NewWriter(&deflated, flate.BestSpeed))
	must(w.Write([]byte(root.around(issuer, body))))
	must(0, w.Close())
	query := field(deflated.Bytes()) + "&SigAlg=" + url.QueryEscape(rsaSHA256)
	return principal.Redirect{URL: to + "?" + query + "&Signature=" + url.QueryEscape(key.signText(query))}
}

func sendBrowser(w http.ResponseWriter, to principal.Redirect) {
	if to.Form != "" {
		fakepage.FormPost(w, to.URL, must(url.ParseQuery(to.Form)))
		return
	}
	w.Header().Set("Location", to.URL)
	w.WriteHeader(http.StatusSeeOther)
}

// serveLogout takes an app's LogoutRequest, or its response to the fake's.
func (f *SAML) serveLogout(w http.ResponseWriter, r *http.Request) {
	var message struct {
		ID     string `xml:",attr"`
		NameID string
		Index  string `xml:"SessionIndex"`
		Status struct {
			Value string `xml:",attr"`
		} `xml:"Status>StatusCode"`
	}
	page := fakepage.Page{Title: f.cfg.Label, Message: "You are signed out, here and in the app."}
	if readSAMLMessage(r.FormValue("SAMLResponse"), &message) == nil && message.Status.Value == samlStatus+"Success" {
		fakepage.Write(w, page)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	var login *samlLogin
	if readSAMLMessage(r.FormValue("SAMLRequest"), &message) == nil {
		login = f.end(message.NameID, message.Index)
	}
	switch {
	case login == nil:
		page.Status, page.Message = http.StatusBadRequest, "Sorry: this is neither a LogoutRequest for a known login nor a report of success."
		fakepage.Write(w, page)
	case login.logoutURL() == "":
		fakepage.Write(w, page)
	default:
		status := tag("Status").around(tag("StatusCode", "Value", samlStatus+"Success").around())
		sendBrowser(w, f.logoutMessage("Response", login.logoutURL(), message.ID, status))
	}
}

// serveLogins shows a button that signs each login out.
func (f *SAML) serveLogins(w http.ResponseWriter, _ *http.Request) {
	f.mu.Lock()
	defer f.mu.Unlock()
	page := fakepage.Page{Title: f.cfg.Label, Message: "No one is signed in."}
	for _, l := range f.logins {
		if account, ok := findAccount(f.cfg.Accounts, l.accountID); ok && !l.ended && l.logoutURL() != "" {
			page.Message = "Pick a login to end it, here and in the app."
			page.Choices = append(page.Choices, fakepage.Choice{
				ID: l.index, Label: account.Email, Detail: l.acs, URL: "/", Fields: url.Values{"index": {l.index}},
			})
		}
	}
	fakepage.Write(w, page)
}

func (f *SAML) serveSignOut(w http.ResponseWriter, r *http.Request) {
	index, to := r.FormValue("index"), principal.Redirect{URL: "/"}
	f.mu.Lock()
	defer f.mu.Unlock()
	if i := slices.IndexFunc(f.logins, func(l *samlLogin) bool { return l.index == index }); i >= 0 {
		to = f.logoutRequest(f.logins[i].logoutURL(), f.logins[i].accountID, index)
	}
	sendBrowser(w, to)
}
