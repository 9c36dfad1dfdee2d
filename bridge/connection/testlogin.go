package connection

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// report is what a test login showed. Being personal data, it is kept briefly and encrypted.
type report struct {
	Verdict notice   `json:"verdict"`
	Subject string   `json:"subject,omitempty"`
	Email   string   `json:"email,omitempty"`
	Name    string   `json:"name,omitempty"`
	Groups  []string `json:"groups,omitempty"`
	Roles   []string `json:"roles,omitempty"`
	// GroupsUnknown is as in a principal.
	GroupsUnknown bool        `json:"groups_unknown,omitempty"`
	Claims        [][2]string `json:"claims,omitempty"`
	// NoPermanentID is set if the subject only repeats an address.
	NoPermanentID bool `json:"no_permanent_id,omitempty"`
	// Joined is a SAML value that looks like several groups in one.
	Joined string `json:"joined,omitempty"`
}

const (
	reportLife     = time.Hour
	maxReportItems = 50
	maxShownBytes  = 600
)

// testName ties a test login to one link, one edition of the provider, and any draft.
func (r *record) testName() string {
	return random.Digest(r.ID, r.Link.Hash, strconv.Itoa(r.Edition)+r.Draft.ID)
}

// tested reports whether the draft, or with none the provider, has passed its last test login.
func (r *record) tested() bool {
	if r.Draft.ID != "" {
		return r.Draft.Passed == r.testName()
	}
	return r.Edition > 0 && r.Tested == r.Edition
}

func (r *record) setTested(passed bool) {
	switch {
	case r.Draft.ID != "" && passed:
		r.Draft.Passed = r.testName()
	case r.Draft.ID != "":
		r.Draft.Passed = ""
	case passed:
		r.Tested = r.Edition
	default:
		r.Tested = 0
	}
}

func (b *attachment) reportKey(r *record) string { return b.Name + ":trial:" + r.testName() }

func (v *visit) beginTest() error {
	tried := v.b.secrets.latest(v.rec)
	if tried.Provider.Protocol == "" {
		return &notice{Text: "Save your provider's details first."}
	}
	to, err := v.b.flow.BeginURL(v.w, v.r, redirect.Pending{Choice: v.rec.ID, Test: v.rec.testName()})
	if errors.Is(err, principal.ErrUpstreamUnavailable) {
		return new(tried.diagnose(err))
	} else if err != nil {
		return err
	}
	http.Redirect(v.w, v.r, to, http.StatusSeeOther) //nolint:gosec // the connection's provider, whose address has been checked
	return nil
}

// testResult is how a test login ended.
type testResult struct {
	redirect.Pending
	Principal principal.UserPrincipal
	Err       error
}

// Tested keeps the outcome, and sends the browser back to the page that shows it.
func (g bridgeView) Tested(w http.ResponseWriter, r *http.Request, pending redirect.Pending, p principal.UserPrincipal, err error) {
	if err == nil && !p.EmailVerified {
		err = &principal.Error{Code: principal.ErrEmailUnverified, Message: unverified, Claims: p.Claims}
	}
	test := testResult{pending, p, err}
	if err := g.keepReport(r.Context(), test); err != nil {
		g.fail(w, r, test.Provider, err)
		return
	}
	http.Redirect(w, r, g.attached.Load().setupURL(test.Provider)+"#test", http.StatusSeeOther)
}

func (g *Registry) keepReport(ctx context.Context, test testResult) error {
	if code := principal.CodeOf(test.Err); code == principal.ErrStoreUnavailable || code == "" && test.Err != nil {
		return test.Err // ours, and not for a customer to read
	}
	if test.Test == redirect.LostTest {
		if errors.Is(test.Err, principal.ErrRateLimited) {
			return test.Err
		}
		return refusal(principal.ErrStateMismatch, "This test login took too long, or has already ended. Please run it again.")
	}
	var tested *record
	err := g.change(ctx, test.Provider, func(r *record) error {
		if r.testName() != test.Test {
			return refusal(principal.ErrStateMismatch, "The settings or the link changed during the test. Please run it again.")
		}
		tested = r
		r.setTested(test.Err == nil)
		return nil
	})
	if err != nil {
		return err
	}
	b := g.attached.Load()
	key := b.reportKey(tested)
	encrypted, err := crypt.Encrypt(b.secrets.ring, key, b.secrets.latest(tested).report(test))
	if err == nil {
		err = b.Store.Delete(ctx, key)
	}
	if err == nil {
		_, err = b.Store.Add(ctx, session.Record{Key: key, Value: encrypted, TTL: reportLife})
	}
	return err
}

// lastReport returns nil if there is none.
func (v *visit) lastReport() (*report, error) {
	key := v.b.reportKey(v.rec)
	encrypted, err := v.b.Store.Get(v.r.Context(), key)
	if errors.Is(err, session.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	last, _ := crypt.Decrypt[*report](v.b.secrets.ring, key, encrypted) // it is gone with its key
	return last, nil
}

func (r *record) report(test testResult) report {
	given := test.Principal
	if e, ok := errors.AsType[*principal.Error](test.Err); ok {
		given.Claims = e.Claims
	}
	shown := report{
		Verdict: r.diagnose(test.Err), Subject: clip(given.Subject), Email: clip(given.Email), Name: clip(given.Name),
		Roles: r.scope().RolesOf(slices.Concat(given.Groups, given.Roles)), GroupsUnknown: given.GroupsUnknown,
	}
	person := tenancy.Person{ExternalID: given.Subject, Address: principal.FoldEmail(given.Email)}
	for _, other := range given.OtherEmails {
		person.Addresses = append(person.Addresses, principal.FoldEmail(other))
	}
	shown.NoPermanentID = given.Subject != "" && given.ExternalID == "" && person.PermanentID() == ""
	shown.Joined = clip(r.joinedValue(given))
	for _, group := range given.Groups[:min(len(given.Groups), maxReportItems)] {
		shown.Groups = append(shown.Groups, clip(group))
	}
	var claims map[string]json.RawMessage
	if given.Claims.Decode(&claims) == nil {
		for _, name := range slices.Sorted(maps.Keys(claims))[:min(len(claims), maxReportItems)] {
			shown.Claims = append(shown.Claims, [2]string{clip(name), clip(string(claims[name]))})
		}
	}
	return shown
}

var unverified = principal.ErrEmailUnverified.Message()

// advice is for the admin, by what a user would have read.
var advice = map[string]string{
	noEmail:      "Your provider sent no email address. Have it send one named email or, if a test login shows it under another name, enter that name under More settings in step 3.",
	outsideEmail: "The address that arrived is not at a verified domain. Verify its domain in step 4, or use another account.",
	personal:     "That is a personal Google account. Use one from your Google Workspace.",
	unverified:   "Your provider says that this address is not verified, so it could not be used for a first sign-in. Have your provider verify addresses or, if it checks them by other means, say so under More settings in step 3.",
}

// diagnose says what the admin should do about the end of a test login.
func (r *record) diagnose(err error) notice {
	if err == nil {
		return notice{Text: "The test login passed. No one was signed in."}
	}
	if e, ok := errors.AsType[*principal.Error](err); ok && advice[e.Message] != "" {
		return notice{Bad: true, Text: advice[e.Message]}
	}
	n := notice{Bad: true, Detail: detail(err)}
	reply, replied := errors.AsType[*principal.UpstreamError](err)
	switch {
	case replied && (reply.Code == "invalid_client" || reply.Code == "unauthorized_client" || reply.Code == "" && reply.Status == http.StatusUnauthorized):
		n.Text = "Your provider refused the client ID or the client secret. Copy both again. If that fails, renew the secret, or change how it is sent under More settings."
		n.Detail = clip(reply.Error())
	case errors.Is(err, principal.ErrAccessDenied):
		n.Text = "Your provider did not let this person in. Assign them to the application there, then try again."
	case errors.Is(err, principal.ErrUpstreamUnavailable):
		n.Text = "Your provider could not be reached, or its answer could not be read. Check its details in step 3."
	case r.Provider.Protocol == protocolSAML:
		n.Text = "Your provider's response was refused. Check that it has the values of step 2 exactly, and that the metadata here is its latest."
	default:
		n.Text = "Your provider's response was refused. Check that it has the redirect URI of step 2 exactly."
	}
	return n
}

func clip(s string) string {
	if len(s) > maxShownBytes {
		s = s[:maxShownBytes] + "…"
	}
	return strings.ToValidUTF8(s, "")
}
