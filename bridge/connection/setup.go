package connection

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/principal"
)

//go:embed web
var webFiles embed.FS

const (
	setupPath = "/setup"
	// maxFormBytes leaves room for metadata that is percent-encoded throughout.
	maxFormBytes = 4 * maxMetadataBytes
)

var errLinkEnded = refusal(principal.ErrForbidden, "This set-up link has expired or was replaced. Please ask for a new one.")

// visit is one request by the holder of a set-up link.
type visit struct {
	*Registry
	b *attachment
	w http.ResponseWriter
	r *http.Request

	token string
	rec   *record
	// notice and scimToken are for this reply alone.
	notice    notice
	scimToken string
}

// open finds the link in the URL or, after the first request, in a cookie. Each
// connection has its own, so that opening a second link cannot redirect what is
// typed into the page of the first.
func (g *Registry) open(w http.ResponseWriter, r *http.Request) (*visit, error) {
	b, query := g.attached.Load(), r.URL.Query()
	v := &visit{Registry: g, b: b, w: w, r: r, token: query.Get("token")}
	jar := cookie.NewJar(b.Name, b.BaseURL) // not the site's, which may be sent from other sites
	id, arriving := tokenID(linkPrefix, v.token), v.token != ""
	if !arriving {
		id = query.Get("connection")
		v.token = cookie.Value(r, jar.Name("setup."+id))
	}
	rec, err := g.live(r.Context(), id, true)
	switch {
	case errors.Is(err, errNotFound), err == nil && !v.holds(rec):
		return nil, errLinkEnded
	case err != nil:
		return nil, err
	case arriving:
		jar.Set(w, jar.Name("setup."+id), v.token, 0)
	}
	v.rec = rec
	return v, nil
}

func (v *visit) holds(r *record) bool {
	return r.Link.matches(v.token) && v.b.Now().Unix() < r.Link.Expires
}

// change asks again whether the link is live, since the host may just have ended it.
func (v *visit) change(edit func(*record) error) error {
	var changed *record
	err := v.Registry.change(v.r.Context(), v.rec.ID, func(r *record) error {
		if !v.holds(r) {
			return errLinkEnded
		}
		changed = r
		return edit(r)
	})
	if err == nil {
		v.rec = changed
	}
	return err
}

func (g *Registry) serveSetup(w http.ResponseWriter, r *http.Request) {
	v, err := g.open(w, r)
	if err != nil {
		g.fail(w, r, err)
		return
	}
	if done, ok := actions[r.URL.Query().Get("done")]; ok {
		v.notice = notice{Step: done.step, Text: done.said}
	}
	v.show(http.StatusOK)
}

func (g *Registry) serveAction(w http.ResponseWriter, r *http.Request) {
	v, err := g.open(w, r)
	if err == nil {
		err = v.b.LimitAddress(r, "setup")
	}
	if err == nil {
		err = readForm(w, r)
	}
	if err != nil {
		g.fail(w, r, err)
		return
	}
	name := r.PostForm.Get("action")
	act, ok := actions[name]
	if !ok {
		g.fail(w, r, principal.ErrInvalidRequest)
		return
	}
	err = act.do(v)
	if n, ok := errors.AsType[*notice](err); ok {
		v.notice, v.notice.Step, v.notice.Bad = *n, act.step, true
		v.show(http.StatusBadRequest)
		return
	}
	if err != nil {
		g.fail(w, r, err)
		return
	}
	v.b.Logger.InfoContext(r.Context(), "a customer's admin used the set-up page", "connection", v.rec.ID, "action", name)
	if !act.replies {
		http.Redirect(w, r, v.b.setupURL(v.rec.ID)+"&done="+name+"#"+act.step, http.StatusSeeOther) //nolint:gosec // our own path, and a name from the table of actions
	}
}

func (b *attachment) setupURL(id string) string {
	return b.Paths.Prefix + setupPath + "?connection=" + id
}

func readForm(w http.ResponseWriter, r *http.Request) error {
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	err := r.ParseForm()
	if err == nil {
		err = r.ParseMultipartForm(maxFormBytes) //nolint:gosec // the body is bounded above
	}
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return principal.ErrRequestTooLarge
	} else if err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return principal.ErrInvalidRequest
	}
	return nil
}

// fail shows a failure that the page's forms cannot put right.
func (g *Registry) fail(w http.ResponseWriter, r *http.Request, err error) {
	b := g.attached.Load()
	code := cmp.Or(principal.CodeOf(err), principal.ErrStoreUnavailable)
	if code.Status() >= http.StatusInternalServerError && !errors.Is(err, context.Canceled) {
		b.Logger.ErrorContext(r.Context(), "the set-up page failed", "error", err)
	}
	shown := principal.Error{Code: code, Message: code.Message()}
	if e, ok := errors.AsType[*principal.Error](err); ok {
		shown.Message = cmp.Or(e.Message, shown.Message)
	}
	b.pages.Show(w, r, pages.Page{Template: "setup-failed", Data: shown, Status: code.Status(), Fixed: true})
}

// view is all that the set-up page's template sees.
type view struct {
	Label, Action, Expires string
	Notice                 notice

	Vendors []vendor
	// Vendor is zero until one is picked.
	Vendor    vendor
	Endpoints principal.Endpoints
	// Form has the details to show by field name: those saved, or those just refused.
	Form map[string]string
	// HasProvider is set once any is saved, and Saved if it is of Vendor's protocol.
	HasProvider, Saved bool

	Domains []string
	Claims  []claim

	Report                           *report
	Tested, Ready, Enabled, Required bool

	SCIMURL, SCIMToken, LastToken string
	Tokens                        []credential
}

// In returns the notice if it belongs in a step.
func (v view) In(step string) *notice {
	if v.Notice.Step != step || v.Notice.Text == "" {
		return nil
	}
	return &v.Notice
}

func (r *record) tested() bool { return r.Edition > 0 && r.Tested == r.Edition }

// ready reports whether the admin may turn the connection on.
func (r *record) ready() bool { return r.Enabled || r.tested() && len(r.Domains) > 0 }

func (v *visit) show(status int) {
	r := v.rec
	picked, _ := vendorNamed(cmp.Or(r.Vendor, string(r.Provider.Protocol)))
	page := view{
		Label: r.label(), Action: v.b.setupURL(r.ID), Expires: stamp(r.Link.Expires), Notice: v.notice,
		Vendors: vendors, Vendor: picked, Endpoints: v.b.flow.Endpoints(r.info(), picked.Protocol == protocolSAML), Form: v.form(),
		HasProvider: r.Provider.Protocol != "", Saved: r.Provider.Protocol == picked.Protocol,
		Domains: r.Domains, Claims: r.Claims,
		Tested: r.tested(), Ready: r.ready(), Enabled: r.Enabled, Required: r.Required,
		SCIMToken: v.scimToken, LastToken: r.lastSCIMToken(), Tokens: r.SCIMTokens,
	}
	if directory := v.directory.Load(); directory != nil {
		page.SCIMURL = (*directory).URL()
	}
	var err error
	if page.Report, err = v.lastReport(); err != nil && v.scimToken == "" { // a token has no second showing
		v.fail(v.w, v.r, err)
		return
	}
	v.b.pages.Show(v.w, v.r, pages.Page{Template: "setup", Data: page, Status: status, Fixed: true})
}

// form never has the client secret.
func (v *visit) form() map[string]string {
	p := v.rec.Provider
	form := map[string]string{
		"issuer": p.Issuer, "client_id": p.ClientID, "scopes": strings.Join(p.Scopes, " "),
		"subject": p.Subject, "email": p.Email, "groups": p.Groups, "metadata": "", "own_key": "", "trust_email": "",
	}
	if p.TrustEmail {
		form["trust_email"] = "1"
	}
	if v.rec.public().SAML.OwnKey {
		form["own_key"] = "1"
	}
	if isURL(v.rec.Metadata) {
		form["metadata"] = v.rec.Metadata
	}
	if v.notice.Bad && v.notice.Step == "details" {
		for name := range form {
			form[name] = strings.ToValidUTF8(v.field(name), "")
		}
	}
	return form
}

func stamp(unix int64) string { return time.Unix(unix, 0).UTC().Format("2006-01-02 15:04 UTC") }
