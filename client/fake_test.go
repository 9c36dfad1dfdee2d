package client_test

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
)

// shape is a JSON value with its leaves reduced to their types. Codes and
// field names are kept, since a client acts on them.
func shape(key string, value any) any {
	switch v := value.(type) {
	case map[string]any:
		shaped := map[string]any{}
		for name, inner := range v {
			shaped[name] = shape(name, inner)
		}
		return shaped
	case []any:
		if len(v) == 0 {
			return "empty list"
		}
		return []any{shape("", v[0])}
	case string:
		if key == "code" || key == "field" || key == "error" || key == "token_type" || key == "status" {
			return v
		}
		return "string"
	case float64:
		return "number"
	}
	return value
}

// rerun sends the recorded requests to the fake, with live values in place of
// the recorded ones.
type rerun struct {
	t      *testing.T
	fake   *bridgetest.AuthServer
	member bridgetest.Account
	// The newest of what the fake has handed out, by the field that it goes back in.
	live                          map[string]string
	access, service, spentRefresh string
}

func (r *rerun) send(e exchange, bearer string) (*http.Response, any) {
	var body []byte
	contentType := "application/json"
	if e.Request.Form != nil {
		form := url.Values{}
		for name, value := range e.Request.Form {
			form.Set(name, strings.Replace(value, "<client_secret>", r.live["client_secret"], 1))
		}
		body, contentType = []byte(form.Encode()), "application/x-www-form-urlencoded"
	} else if e.Request.JSON != nil {
		body, _ = json.Marshal(e.Request.JSON)
	}
	req, _ := http.NewRequest(e.Request.Method, r.fake.URL+"/api/v1"+e.Request.Path, bytes.NewReader(body))
	req.Header.Set("Content-Type", contentType)
	if e.Request.Bearer {
		req.Header.Set("Authorization", "Bearer "+bearer)
	}
	if e.Request.BasicAuth {
		req.SetBasicAuth("billing", r.live["client_secret"])
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		r.t.Fatal(err)
	}
	defer resp.Body.Close()
	raw, _ := io.ReadAll(resp.Body)
	var reply any
	if json.Unmarshal(raw, &reply) != nil {
		reply = string(raw)
	}
	return resp, reply
}

// beginSocial takes a login for app as far as the provider's return.
func (r *rerun) beginSocial(app, accountID string) {
	e := recording(r.t, "social: url")
	e.Request.JSON["app_code"], e.Request.JSON["code_challenge"] = app, authRequest("google").CodeChallenge
	_, reply := r.send(e, "")
	back := pick(r.t, reply.(map[string]any)["auth_url"].(string), accountID)
	r.live["state"], r.live["code"] = back.Get("state"), back.Get("code")
}

// prepare does what was done to the real server between recordings, and returns
// the bearer for e.
func (r *rerun) prepare(e exchange) string {
	switch e.Name {
	case "login":
		r.fake.SetAccount(r.member) // now verified
	case "login, not granted this app":
		staff := recording(r.t, "register app")
		staff.Request.JSON["code"], staff.Request.JSON["auto_grant_on_signup"] = "staff", false
		r.send(staff, r.fake.AccessToken(admin))
	case "refresh, old token again":
		e.Request.JSON["refresh_token"] = r.spentRefresh
	case "refresh", "logout, no bearer":
		r.remember(r.send(recording(r.t, "login"), ""))
	case "social: callback", "social, wrong verifier: callback", "social, provider refused the code: callback":
		r.beginSocial("shop", "u-social")
	case "social, provider gave no email: callback":
		r.beginSocial("shop", "u-noemail")
	case "social, not granted this app: callback":
		r.beginSocial("staff", "u-social")
	case "login, second factor needed":
		r.member.TwoFactorCode = "297090"
		r.fake.SetAccount(r.member)
	case "login, locked out":
		for range 5 {
			r.send(recording(r.t, "login, wrong password"), "")
		}
	case "rate limited":
		for range 100 {
			r.send(e, "")
		}
	}
	for field, recorded := range e.Request.JSON {
		switch {
		case field == "token" && recorded == "<access_token>":
			e.Request.JSON[field] = r.access
		case field == "code_verifier" && !strings.Contains(e.Name, "wrong verifier"):
			e.Request.JSON[field] = verifier
		case r.live[field] != "" && recorded != "bad" && recorded != r.spentRefresh:
			e.Request.JSON[field] = r.live[field]
		}
	}
	switch {
	case e.Name == "me, bad token":
		return "x.y.z"
	case e.Name == "lookup, with a machine token":
		return r.service
	case strings.HasPrefix(e.Request.Path, "/admin/"):
		return r.fake.AccessToken(admin)
	}
	return r.access
}

// remember keeps what a reply hands out, and returns its access token.
func (r *rerun) remember(_ *http.Response, reply any) string {
	object, _ := reply.(map[string]any)
	fields := map[string]any{}
	maps.Copy(fields, object)
	if tokens, ok := object["tokens"].(map[string]any); ok {
		maps.Copy(fields, tokens)
	}
	if user, ok := object["user"].(map[string]any); ok && r.member.ID == "" {
		r.member.ID = user["id"].(string)
	}
	token, _ := fields["access_token"].(string)
	if fields["refresh_token"] != nil {
		r.spentRefresh, r.access = r.live["refresh_token"], token
	} else if token != "" {
		r.service = token
	}
	for _, field := range []string{"refresh_token", "auth_code", "client_secret"} {
		if value, ok := fields[field].(string); ok {
			r.live[field] = value
		}
	}
	return token
}

func TestFakeAgreesWithRecordings(t *testing.T) {
	fake := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{
		Providers: []string{"google"}, RateLimit: 100, Now: recordedAt,
		Accounts: []bridgetest.Account{
			admin, {ID: "u-social", Email: "social@example.test", Name: "Social User"}, {ID: "u-noemail", Name: "No Email"},
		},
	})
	defer fake.Close()
	r := &rerun{
		t: t, fake: fake, live: map[string]string{},
		member: bridgetest.Account{Email: "member@example.test", Name: "Member User", Password: "<password>"},
	}
	for _, e := range recordings(t) {
		resp, reply := r.send(e, r.prepare(e))
		if resp.StatusCode != e.Response.Status || resp.Header.Get("Content-Type") != e.Response.ContentType {
			t.Errorf("%s: got %d %s, want %d %s", e.Name, resp.StatusCode, resp.Header.Get("Content-Type"),
				e.Response.Status, e.Response.ContentType)
		}
		if got, want := shape("", reply), shape("", e.Response.Body); !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %v\nwant %v", e.Name, got, want)
		}
		if got := resp.Header.Get("Retry-After"); got != e.Response.RetryAfter {
			t.Errorf("%s: Retry-After is %q, want one like %s", e.Name, got, time.RFC1123)
		}
		if token := r.remember(resp, reply); e.Claims != nil {
			claims := jwt.MapClaims{}
			_, _, _ = jwt.NewParser().ParseUnverified(token, claims)
			if got, want := shape("", map[string]any(claims)), shape("", e.Claims); !reflect.DeepEqual(got, want) {
				t.Errorf("%s, the token:\n got %v\nwant %v", e.Name, got, want)
			}
		}
	}
}
