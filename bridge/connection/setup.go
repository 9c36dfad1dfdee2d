package connection

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

//go:embed web
var webFiles embed.FS

const (
	setupPath = "/setup"
	// maxFormBytes leaves room for metadata that is percent-encoded throughout.
	maxFormBytes = 4 * maxMetadataBytes
)

func (g *Registry) serveSetup(w http.ResponseWriter, r *http.Request) {
	v, err := g.open(w, r)
	if err != nil {
		v.fail(err)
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
		err = v.b.CountRequest(r, "setup") // each may make us fetch a URL
	}
	if err == nil {
		err = readForm(w, r)
	}
	if err != nil {
		v.fail(err)
		return
	}
	name := r.PostForm.Get("action")
	act, ok := actions[name]
	if !ok {
		v.fail(principal.ErrInvalidRequest)
		return
	}
	err = act.do(v)
	if n, ok := errors.AsType[*notice](err); ok {
		v.notice, v.notice.Step, v.notice.Bad = *n, act.step, true
		v.show(http.StatusBadRequest)
		return
	}
	if err != nil {
		v.fail(err)
		return
	}
	v.b.Logger.InfoContext(r.Context(), "a customer's admin used the set-up page", "connection", v.rec.ID, "action", name)
	if !act.replies {
		back := v.b.setupURL(v.id) + "&done=" + name + "#" + act.step
		http.Redirect(w, r, back, http.StatusSeeOther) //nolint:gosec // our own path, and a name from the table of actions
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

// failure is what the page of a failure shows. Back leads to the set-up page, unless that would not open.
type failure struct {
	Code                principal.Code
	Message, Back, Home string
}

func (v *visit) fail(err error) { v.Registry.fail(v.w, v.r, v.id, err) }

// fail shows a failure that the page's forms cannot put right. id may be anything.
func (g *Registry) fail(w http.ResponseWriter, r *http.Request, id string, err error) {
	b := g.attached.Load()
	code := cmp.Or(principal.CodeOf(err), principal.ErrStoreUnavailable)
	if code.Status() >= http.StatusInternalServerError && !errors.Is(err, context.Canceled) {
		b.Logger.ErrorContext(r.Context(), "the set-up page failed", "error", err)
	}
	shown := failure{Code: code, Message: code.Message(), Home: b.Paths.Base + "/"}
	if setting.ValidName(id) && code != principal.ErrForbidden {
		shown.Back = b.setupURL(id)
	}
	if e, ok := errors.AsType[*principal.Error](err); ok {
		shown.Message = cmp.Or(e.Message, shown.Message)
	}
	b.pages.Show(w, r, pages.Page{Template: "setup-failed", Data: shown, Status: code.Status(), Fixed: true})
}
