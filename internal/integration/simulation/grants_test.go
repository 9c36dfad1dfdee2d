package simulation

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"time"

	"golang.org/x/oauth2"
)

// These operations give a browser's access away, and take it back.

// What a browser can give.
const (
	aGrant = "grant"
	aKey   = "API key"
)

// The app's one OAuth client.
const (
	cli         = "cli"
	cliRedirect = "http://127.0.0.1/callback"
)

func form(target string, namesAndValues ...string) *http.Request {
	fields := url.Values{}
	for pair := range slices.Chunk(namesAndValues, 2) {
		fields.Set(pair[0], pair[1])
	}
	r := newRequest(http.MethodPost, target, fields.Encode())
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return r
}

// give runs ask with one of the person's cookies, and keeps the token in its reply. Whatever
// must end that cookie's login must end the token too, however late that was stored.
func (o *op) give(what string, match func(*credential) bool, ask func(from *credential) *reply) {
	from := o.held(func(c *credential) bool { return c.cookie != "" && match(c) })
	if from == nil {
		return
	}
	from.uses = append(from.uses, o)
	got := ask(from)
	if o.outcome == ok && got.AccessToken+got.Key == "" { // a browser is refused by a redirect
		o.outcome = refused
	}
	if o.outcome == ok || !o.troubled() { // a pause may outlast a code
		o.checkUse(o, from, from.row.id, 0)
	}
	if o.outcome == ok && o.violation == nil {
		c := *from
		c.given, c.cookie, c.token, c.refreshToken, c.uses = what, "", got.AccessToken+got.Key, got.RefreshToken, nil
		o.credentials = append(o.credentials, &c)
	}
}

var consentField = regexp.MustCompile(`name="request" value="([^"]+)"`)

func (o *op) consent() {
	o.give(aGrant, anyCredential, func(from *credential) *reply {
		verifier := oauth2.GenerateVerifier()
		got := o.send(from.addTo(get("/auth/oauth/authorize?" + url.Values{
			"client_id": {cli}, "response_type": {"code"}, "redirect_uri": {cliRedirect},
			"code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
		}.Encode())))
		field := consentField.FindStringSubmatch(got.Body.String())
		if o.outcome != ok || field == nil {
			return got
		}
		got = o.send(from.addTo(form("/auth/oauth/authorize", "request", html.UnescapeString(field[1]), "action", "allow")))
		to, _ := url.Parse(got.Header().Get("Location"))
		if o.outcome != ok {
			return got
		}
		return o.send(form("/auth/oauth/token",
			"grant_type", "authorization_code", "client_id", cli, "code", to.Query().Get("code"), "code_verifier", verifier))
	})
}

func (o *op) makeKey() {
	fresh := func(c *credential) bool { return time.Since(c.login.began) < 9*time.Minute }
	o.give(aKey, fresh, func(from *credential) *reply {
		got := o.send(from.addTo(post("/auth/account/keys", "name", "a script", "days", "7")))
		if o.outcome == ok && !slices.ContainsFunc(o.rows[from.row.id].during(since(o.began)), func(r row) bool { return r.verified }) {
			o.fail(1, "%v, but their row is marked unverified", o)
		}
		return got
	})
}

// revoke is a client's giving back of its grant, which must cost the browser and the other grants nothing.
func (o *op) revoke() {
	if own := o.held(func(c *credential) bool { return c.given == aGrant }); own != nil {
		o.end(func(c *credential) bool { return c == own }, anyCredential)
		o.send(form("/auth/oauth/revoke", "client_id", cli, "token", own.refreshToken))
	}
}
