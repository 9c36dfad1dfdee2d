package oauthserver_test

import (
	"errors"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func (a *app) device(changes ...string) visitor.Reply {
	a.Helper()
	return a.want(a.post("/auth/oauth/device", fields([]string{"client_id", "cli", "scope", "read"}, changes...)), 200, "")
}

func (a *app) poll(device visitor.Reply, changes ...string) visitor.Reply {
	return a.post(tokenPath, fields([]string{"grant_type", deviceGrant, "client_id", "cli", "device_code", device.Field("device_code")},
		changes...))
}

func typeCode(v *visitor.Visitor, code string) visitor.Reply {
	return submit(v, v.Get("/auth/device"), "user_code", code)
}

func TestADeviceWaitsForItsUser(t *testing.T) {
	a := newApp(t, func(s *settings) { s.bridge.Limits.PerMinute = 4 }) // waiting is no failure
	device := a.device()
	code := device.Field("user_code")
	a.equal(code, regexp.MustCompile(`^[B-Z]{4}-[B-Z]{4}$`).MatchString(code), true)
	a.equal("times", device.Field("expires_in")+" "+device.Field("interval"), "600 5")
	for range 4 {
		a.want(a.poll(device), 400, "authorization_pending")
		a.want(a.poll(device), 400, "slow_down")
		a.clock.Advance(5 * time.Second)
	}
	a.shows(a.browser.Form("/auth/device", "user_code", code, "action", "allow"), `value="allow"`) // the terms come first
	page := typeCode(a.browser, " "+strings.ToLower(strings.Replace(code, "-", " ", 1)))
	a.shows(page, code, "Notes CLI", "Read your notes", "kim@example.test", "If someone sent you the code")
	a.want(a.poll(device), 400, "authorization_pending")
	rig.Together(3, func(int) { a.shows(submit(a.browser, page, "action", "allow"), "Access was given") })
	a.browser.Form("/auth/logout")

	a.want(a.poll(device, "client_id", "reports"), 400, "invalid_grant")
	a.want(a.poll(device, "device_code", device.Field("device_code")[:9]), 400, "invalid_grant")
	tokens := a.want(a.poll(device), 200, "")
	a.want(a.poll(device), 400, "invalid_grant")
	a.clock.Advance(30 * time.Minute)
	a.equal("the user", a.call(tokens, "/api/read").Body, "kim@example.test")
	a.equal("events", a.grantEvents(), "issued cli kim@example.test")
}

func TestADeviceIsToldOfARefusalOrTheEnd(t *testing.T) {
	a := newApp(t)
	denied, late := a.device(), a.device()
	a.shows(submit(a.browser, a.browser.Get(denied.Field("verification_uri_complete")), "action", "deny"), "Access was not given")
	a.want(a.poll(denied), 400, "access_denied")
	a.equal("the log has an error", strings.Contains(a.log.String(), "level=ERROR"), false)
	a.want(a.poll(denied, "device_code", "short"), 400, "invalid_grant")
	a.want(a.client.Form(tokenPath, "grant_type", deviceGrant, "client_id", "cli", "device_code", late.Field("device_code"),
		"device_code", "another"), 400, "invalid_request")
	page := typeCode(a.browser, late.Field("user_code"))
	a.clock.Advance(10 * time.Minute)
	submit(a.browser, page, "action", "allow").Want(t, 400, "invalid_request")
	a.want(a.poll(late), 400, "expired_token")
	a.equal("events", a.grantEvents(), "denied cli kim@example.test")
	a.want(a.client.Form("/auth/oauth/device", "client_id", "reports"), 400, "unauthorized_client")
	a.want(a.client.Form("/auth/oauth/device", "client_id", "cli", "scope", "admin"), 400, "invalid_scope")
	unknown := a.want(a.client.Form("/auth/oauth/device", "client_id", "cli", "scope", "mistyped"), 400, "invalid_scope")
	a.equal("it says where the scopes are listed", strings.Contains(unknown.Field("error_description"), "/.well-known/oauth-"), true)
}

func TestOneUserAnswersADevice(t *testing.T) {
	a := newApp(t)
	device, lee := a.device(), a.signIn("lee")
	late := typeCode(lee, device.Field("user_code"))
	submit(a.browser, typeCode(a.browser, device.Field("user_code")), "action", "allow").Want(t, 200, "")
	for _, action := range []string{"allow", "deny"} {
		submit(lee, late, "action", action).Want(t, 400, "invalid_request")
	}
	a.equal("the user", a.call(a.poll(device), "/api/read").Body, "kim@example.test")
}

func TestGuessingUserCodesIsLimited(t *testing.T) {
	a := newApp(t)
	code := a.device().Field("user_code")
	a.equal("a visitor", a.client.Browser().Form("/auth/device", "user_code", code).Location(),
		"/login?next=%2Fauth%2Fdevice%3Fuser_code%3D"+strings.Replace(code, "-", "", 1))
	for range 6 { // neither a right code nor a slip uses up a try
		typeCode(a.browser, code).Want(t, 200, "")
		typeCode(a.browser, "12").Want(t, 400, "invalid_request")
	}
	for range 5 {
		form := a.browser.Get("/auth/device")
		for range 2 { // a double click is one guess
			a.shows(submit(a.browser, form, "user_code", "BBBB-BBBB").Want(t, 400, "invalid_request"), `value="BBBB-BBBB"`)
		}
	}
	typeCode(a.signIn("kim"), code).Want(t, 429, "rate_limited")
	typeCode(a.signIn("lee"), code).Want(t, 200, "")
}

func TestAFloodOfDevicesIsBounded(t *testing.T) {
	a := newApp(t, func(s *settings) { s.bridge.Sessions.MaxAnonymous = 10 })
	for range 6 {
		a.device()
	}
	reply := a.want(a.client.Form("/auth/oauth/device", "client_id", "cli"), 429, "temporarily_unavailable")
	a.equal("Retry-After is set", reply.Header.Get("Retry-After") != "", true)
}

// Anyone can begin the flow in the name of any client, and send its code to a user.
func TestOtherClientsHaveNoDeviceFlowUntilAskedFor(t *testing.T) {
	const grants = `"grant_types":["authorization_code","` + deviceGrant + `"],`
	p := newPublisher(t)
	p.publish("{" + grants + goodDocument[1:])
	on, off := newApp(t, p.trusted, func(s *settings) { s.OtherClients.Device = true }), newApp(t, p.trusted)
	registered := off.want(off.register("{"+grants+`"redirect_uris":["`+loopbackURI+`"]}`), 201, "")
	off.equal("grants", registered.Field("grant_types"), `["authorization_code","refresh_token"]`)
	for _, id := range []string{p.id, registered.Field("client_id")} {
		on.device("client_id", id)
		off.want(off.client.Form("/auth/oauth/device", "client_id", id), 400, "unauthorized_client")
	}
	off.want(off.register(`{"grant_types":["`+deviceGrant+`"]}`), 400, "invalid_client_metadata")
}

// Each run has the store fail at another of the calls that a poll makes. The device waits, and polls again.
func TestAnOutageAtAnyStepDoesNotSpoilADevicesCode(t *testing.T) {
	a := newApp(t)
	for at := int64(1); ; at++ {
		device := a.device()
		submit(a.browser, typeCode(a.browser, device.Field("user_code")), "action", "allow").Want(t, 200, "")
		var calls atomic.Int64
		a.store.Intercept(func(string, string) error {
			if calls.Add(1) == at {
				return errors.New("the store is down")
			}
			return nil
		})
		reply := a.poll(device)
		a.store.Before.Store(nil)
		a.clock.Advance(10 * time.Second)
		if reply.Status != 200 {
			a.want(reply, 503, "temporarily_unavailable")
			reply = a.want(a.poll(device), 200, "")
		}
		a.call(reply, "/api/read").Want(t, 200, "")
		a.want(a.poll(device), 400, "invalid_grant")
		if calls.Load() < at {
			return
		}
	}
}
