package redirect

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/replay"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	maxResponseBytes = 1 << 20
	// maxUnsolicited is how many logins one person's unsolicited responses may begin
	// in a minute without one succeeding. It ends a loop with a provider that
	// never says which request it answers.
	maxUnsolicited = 3
	// maxCauseBytes keeps a refusal short enough for a URL.
	maxCauseBytes = 900
)

// samlResponse is a posted response, once its provider has verified it.
type samlResponse struct {
	provider  string
	relay     string
	assertion principal.Assertion
	// err is why the provider refused it.
	err error
}

// serveACS takes a posted response. The provider checks its signature and
// conditions; [Flow.finish] then ties it to this browser's login.
func (f *Flow) serveACS(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Referrer-Policy", "no-referrer")
	e, err := f.samlProvider(r, f.site.Paths.ACS)
	if err == nil {
		err = f.site.LimitAddress(r, "callback")
	}
	if err != nil {
		f.site.Fail(w, r, err)
		return
	}
	in := web.ReadBodyUpTo(w, r, maxResponseBytes)
	posted, resp := in.Text("SAMLResponse"), &samlResponse{provider: e.Name, relay: in.Text("RelayState")}
	if posted == "" {
		in.Refuse("SAMLResponse is required.")
	}
	if in.Err != nil {
		f.site.Fail(w, r, in.Err)
		return
	}
	if resp.relay != "" && !isState(resp.relay) {
		resp.relay = f.site.SafeNext(resp.relay)
	}
	resp.assertion, err = f.verify(r.Context(), e, principal.Secret(posted), resp.relay)
	if resp.err = f.site.CountFailure(r, "callback", provider.Error(err)); f.Pending.hasCookie(r) {
		f.finishSAML(w, r, resp)
	} else {
		f.site.Fail(w, r, f.resend(r.Context(), resp))
	}
}

// samlEntry is a SAML provider. It has draft set for a connection that only has SAML in its draft.
type samlEntry struct {
	provider.Entry[provider.AssertionProvider]
	draft bool
}

// samlProvider returns the provider that a request's path names.
func (f *Flow) samlProvider(r *http.Request, route string) (e samlEntry, err error) {
	name := web.ProviderIn(route, r)
	if e.Entry, err = provider.Lookup[provider.AssertionProvider](r.Context(), f.providers, name); err == nil {
		return e, nil
	}
	if draft, draftErr := provider.LookupDraft[provider.AssertionProvider](r.Context(), f.providers, name); draftErr == nil {
		return samlEntry{draft, true}, nil
	}
	return e, err
}

// verify has a connection's draft check the responses to test logins, and no others.
func (f *Flow) verify(ctx context.Context, e samlEntry, posted principal.Secret, relay string) (a principal.Assertion, err error) {
	req := principal.AssertionRequest{Endpoints: f.Endpoints(e.ProviderInfo, true), Response: posted}
	if !e.draft && (!isTest(relay) || !provider.IsConnection(e.Source)) {
		a, err = e.Provider.VerifyAssertion(ctx, req)
		// Some providers return no RelayState, and then a refusal may be of a test.
		if maybeTest := isTest(a.Nonce) || err != nil && relay == ""; !maybeTest || !provider.IsConnection(e.Source) {
			return a, err
		}
	}
	draft, draftErr := provider.LookupDraft[provider.AssertionProvider](ctx, f.providers, e.Name)
	if draftErr == nil {
		a, draftErr = draft.Provider.VerifyAssertion(ctx, req)
	}
	if draftErr == nil && isTest(a.Nonce) {
		return a, nil
	}
	return principal.Assertion{}, cmp.Or(err, draftErr,
		principal.Errorf(principal.ErrStateMismatch, "the provider's response does not say that it answers the test login (InResponseTo)"))
}

func (f *Flow) finishSAML(w http.ResponseWriter, r *http.Request, resp *samlResponse) {
	if resp.err == nil && resp.assertion.Nonce == "" {
		resp.err = principal.Errorf(principal.ErrStateMismatch, "the provider's response does not say which request it answers (InResponseTo)")
		if !isState(resp.relay) && f.site.Count(r.Context(), f.unsolicitedKey(resp), maxUnsolicited, time.Minute, "") == nil {
			f.site.FailLogin(w, r, f.beginAgain(w, r, Pending{Choice: resp.provider, Next: resp.relay}), web.Tried{Next: resp.relay})
			return
		}
	}
	state := resp.assertion.Nonce
	if resp.err != nil {
		state = resp.relay
	}
	f.reply(w, r, f.finish(w, r, Response{State: state, saml: resp}))
}

// spendAssertion returns the principal of a good response, once.
func (f *Flow) spendAssertion(ctx context.Context, resp *samlResponse) (principal.UserPrincipal, error) {
	if resp.err != nil {
		return principal.UserPrincipal{}, resp.err
	}
	mark := replay.Mark{
		Key: f.site.Key("asserted", resp.provider, resp.assertion.ID), What: "assertion",
		Replayed: principal.ErrStateMismatch, Left: resp.assertion.Expiry.Sub(f.site.Now()),
	}
	if err := mark.Spend(ctx, f.site.Store); err != nil {
		return principal.UserPrincipal{}, err
	}
	return resp.assertion.Principal, web.WithCode(f.site.Store.Delete(ctx, f.unsolicitedKey(resp)), principal.ErrStoreUnavailable)
}

func (f *Flow) unsolicitedKey(resp *samlResponse) string {
	return f.site.Key("unsolicited", resp.provider, resp.assertion.Principal.Subject)
}

// isState reports whether a RelayState has the shape of one that we sent.
func isState(relay string) bool { return len(relay) == random.TokenLength && random.URLSafe(relay) }

// resentSAML is a [samlResponse] as the browser sends it again: see postedParam.
// The assertion is too long for a URL, and waits in the store.
type resentSAML struct {
	Provider   string `json:"provider"`
	RelayState string `json:"relay,omitempty"`
	// Key finds the assertion of a response that was good, or the claims of one
	// that was signed and refused.
	Key string `json:"key,omitempty"`
	// Code, Message and Cause are the refusal, if there was one.
	Code    principal.Code `json:"code,omitempty"`
	Message string         `json:"message,omitempty"`
	Cause   string         `json:"cause,omitempty"`
}

// resend returns the [*web.RedirectError] that brings the browser back with its cookies.
func (f *Flow) resend(ctx context.Context, resp *samlResponse) error {
	resent, assertion := resentSAML{Provider: resp.provider, RelayState: resp.relay}, resp.assertion
	if resp.err != nil {
		e := web.AsError(resp.err)
		cause := web.ErrorText(e.Err)
		resent.Code, resent.Message, resent.Cause = e.Code, e.Message, cause[:min(len(cause), maxCauseBytes)]
		assertion = principal.Assertion{Principal: principal.UserPrincipal{Claims: e.Claims}}
	}
	if resp.err == nil || assertion.Principal.Claims != "" { // so its signature was good
		// Under this key, a response that is posted again takes no more room.
		resent.Key = f.site.Key("assertion", resp.provider, assertion.ID, assertion.Nonce, string(assertion.Principal.Claims))
		if err := web.Hold(ctx, f.site, resent.Key, assertion, postedLife); err != nil {
			return err
		}
	}
	packed, err := web.Pack(f.site, "saml response", resent, postedLife)
	return cmp.Or[error](err, &web.RedirectError{URL: web.WithQuery(web.WithProvider(f.site.Paths.ACS, resp.provider), postedParam, packed)})
}

func (f *Flow) serveResentACS(w http.ResponseWriter, r *http.Request) {
	if web.Speculative(w, r) {
		return
	}
	w.Header().Set("Referrer-Policy", "no-referrer")
	resent := web.Unpack[resentSAML](f.site, "saml response", r.URL.Query().Get(postedParam))
	resp := &samlResponse{provider: resent.Provider, relay: resent.RelayState}
	if resent.Provider == "" {
		resp.err = principal.Errorf(principal.ErrStateMismatch, "no response was posted just now; the provider must use the HTTP-POST binding")
	} else if resent.Key != "" {
		resp.assertion, resp.err = web.ReadHeld[principal.Assertion](r.Context(), f.site, resent.Key, f.site.Store.Get)
	}
	if resent.Code != "" {
		resp.err = &principal.Error{Code: resent.Code, Message: resent.Message, Err: errors.New(resent.Cause), Claims: resp.assertion.Principal.Claims}
	}
	f.finishSAML(w, r, resp)
}

func (f *Flow) serveMetadata(w http.ResponseWriter, r *http.Request) {
	e, err := f.samlProvider(r, f.site.Paths.Metadata)
	var metadata []byte
	if err == nil {
		metadata, err = e.Provider.Metadata(r.Context(), f.Endpoints(e.ProviderInfo, true))
	}
	if err != nil {
		f.site.Fail(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "application/samlmetadata+xml")
	_, _ = w.Write(metadata) // the client has gone
}
