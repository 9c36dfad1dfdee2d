package oauthserver

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file makes API keys, in code and on the account page.

// KeyRequest describes an API key.
type KeyRequest struct {
	// Name tells the user's keys apart. It has at most 60 characters. Required.
	Name string
	// Resource is the URL of one of Config.Resources, at which alone the key works. Default: the first.
	Resource string
	// Scopes are some of that resource's. At least one is required, if it has any.
	Scopes []string
	// Life is at most the bridge's AppTokens.KeyLife. Required.
	Life time.Duration
}

const (
	day = 24 * time.Hour
	// sentFormLife is how long the page that showed a key can be loaded again without making another.
	sentFormLife = day
)

// What is wrong with a [KeyRequest].
const (
	faultName     = "Give the key a name of at most 60 characters."
	faultResource = "This app has no such API."
	faultNoScope  = "Choose at least one thing that the key can do."
	faultScope    = "That API does not offer all that you chose."
	faultLife     = "A key cannot last that long, and needs an expiry."
)

// CreateKey is the method behind POST /auth/account/keys. It makes an API key for the user whom the browser is
// signed in as. Show it to them this once: only its hash is kept. It begins with "sbk_", for secret scanners.
//
// The error is reauthentication_required if their login is over ten minutes old, email_unverified if their row
// is marked so, and forbidden for an administrator who is impersonating them or if they have 50 keys.
func (s *Server) CreateKey(w http.ResponseWriter, r *http.Request, k KeyRequest) (principal.Secret, Access, error) {
	if s.logins == nil {
		return "", Access{}, errNoBridge
	}
	view, err := s.logins.Cookie(r)
	if err != nil {
		return "", Access{}, err
	}
	return s.createKey(w, r, view.Session(), k)
}

func (s *Server) createKey(w http.ResponseWriter, r *http.Request, from session.Session, k KeyRequest) (principal.Secret, Access, error) {
	g, err := s.checkKey(k)
	if err != nil {
		return "", Access{}, err
	}
	key, live, err := s.logins.IssueKey(r.Context(), from, g, s.site.Now().Add(k.Life))
	if err != nil {
		return "", Access{}, err
	}
	s.logins.Emit(w, r, login.EventKeyCreated, eventOf(live, live.Name))
	return key, accessOf(live), nil
}

func (s *Server) checkKey(k KeyRequest) (g login.GrantRequest, err error) {
	own := s.ownResources()
	i := slices.IndexFunc(own, func(r *resource) bool {
		return k.Resource == "" || k.Resource == r.URL || canonical(k.Resource) == r.id
	})
	g.Name, g.Scopes = plainName(k.Name), slices.Compact(slices.Sorted(slices.Values(k.Scopes)))
	switch {
	case g.Name == "" || utf8.RuneCountInString(k.Name) > maxNameRunes:
		return g, web.Invalid(faultName)
	case i < 0:
		return g, web.Invalid(faultResource)
	case len(g.Scopes) == 0 && len(own[i].Scopes) > 0:
		return g, web.Invalid(faultNoScope)
	case len(without(g.Scopes, own[i].Scopes)) > 0:
		return g, web.Invalid(faultScope)
	case k.Life <= 0 || k.Life > s.logins.Grants.KeyLife():
		return g, web.Invalid(faultLife)
	}
	g.Resource = own[i].id
	return g, nil
}

// ownResources returns those whose tokens are this server's, the default one first.
func (s *Server) ownResources() []*resource {
	return slices.DeleteFunc(slices.Clone(s.resources), func(r *resource) bool { return r.Issuer != "" })
}

// keyForm is the form that makes a key.
type keyForm struct {
	// Action is empty if this user can make none. Stale says that they must sign in again first.
	Action string
	Stale  bool
	// User is the ID of the user for whom the page is drawn.
	User string
	// Resources are listed only if there are several.
	Resources []string
	Scopes    []scopeChoice
	Days      []int
	// The rest are what is chosen.
	Name, Resource string
	Life           int
}

type scopeChoice struct {
	Name, Words string
	Chosen      bool
}

func (s *Server) newKeyForm(browser session.Session) (form keyForm) {
	longest := int(s.logins.Grants.KeyLife() / day)
	if browser.Origin.Impersonator != (principal.Impersonator{}) || longest == 0 {
		return form
	}
	form.Action, form.Stale, form.User, form.Life = s.keysPath(), !s.isFresh(browser), browser.User.ID, min(30, longest)
	form.Days = append(slices.DeleteFunc([]int{7, 30, 90}, func(days int) bool { return days >= longest }), longest)
	var scopes []string
	own := s.ownResources()
	for _, r := range own {
		if scopes = append(scopes, r.Scopes...); len(own) > 1 {
			form.Resources = append(form.Resources, r.id)
		}
	}
	for _, scope := range slices.Compact(slices.Sorted(slices.Values(scopes))) {
		form.Scopes = append(form.Scopes, scopeChoice{Name: scope, Words: s.scopes[scope]})
	}
	if len(form.Scopes) == 1 {
		form.Scopes[0].Chosen = true
	}
	return form
}

func (s *Server) isFresh(browser session.Session) bool {
	return login.KeyDemand().MetBy(browser.Proof, browser.Created, s.site.Now())
}

// serveFreshLogin has a user sign in again before they see the form, so that nothing that they type is lost.
func (s *Server) serveFreshLogin(w http.ResponseWriter, r *http.Request) {
	if web.Speculative(w, r) {
		return
	}
	if browser, ok := s.accountUser(w, r, &web.Input{}); ok && s.isFresh(browser) {
		web.Redirect(w, r, s.keyFormURL())
	} else if ok {
		s.flow.AskAgain(w, r, browser, login.KeyDemand(), s.keyFormURL())
	}
}

func (s *Server) keyFormURL() string { return s.site.Paths.Account + "#keys" }

func (s *Server) serveNewKey(w http.ResponseWriter, r *http.Request) {
	in := s.site.ReadBody(w, r)
	days := max(0, min(in.Number("days"), 100_000)) // more would overflow
	k := KeyRequest{Name: in.Text("name"), Resource: in.Text("resource"), Scopes: in.Form["scope"], Life: time.Duration(days) * day}
	if in.IsJSON {
		k.Scopes = []string{in.Text("scope")}
	}
	k.Scopes = strings.Fields(strings.Join(k.Scopes, " "))
	once := in.Text(pages.OnceField)
	browser, ok := s.accountUser(w, r, in)
	if !ok {
		return
	}
	key, made, err := s.createKeyOnce(w, r, browser, k, once)
	switch {
	case errors.Is(err, errSentBefore) && !web.WantsJSON(r, in):
		s.backToAccount(w, r, noticeMade)
	case principal.CodeOf(err) == principal.ErrReauthenticationRequired:
		s.flow.AskAgain(w, r, browser, login.KeyDemand(), s.keyFormURL())
	case web.WantsJSON(r, in):
		type reply struct {
			Key string `json:"key"`
			login.AccessJSON
		}
		web.Answer(s.site, w, r, in, func() (reply, error) { return reply{string(key), made.json()}, err })
	case err == nil:
		s.accountPages.Show(w, r, pages.Page{Template: "new key", Script: "copy posted times", Fixed: true, Data: struct {
			Key, Back string
			Access
		}{string(key), s.keyFormURL(), made}})
	case web.IsRefusal(err) && principal.CodeOf(err) != principal.ErrUnauthenticated:
		s.showKeyForm(w, r, browser, k, s.site.Report(w, r, err))
	default:
		s.site.FailOnWayTo(w, r, err, s.site.Paths.Account)
	}
}

var errSentBefore = web.Invalid(noticeMade)

// createKeyOnce makes one key for each form, which is known by its random field. A double click does
// not get this far, since every route gives it the first reply again. This is for a later reload.
func (s *Server) createKeyOnce(
	w http.ResponseWriter, r *http.Request, browser session.Session, k KeyRequest, once string,
) (key principal.Secret, made Access, err error) {
	if once == "" {
		return s.createKey(w, r, browser, k)
	}
	ctx, sent := context.WithoutCancel(r.Context()), s.site.Key("keyform", browser.User.ID, once)
	if first, err := s.site.Store.Add(ctx, session.Record{Key: sent, TTL: sentFormLife}); err != nil {
		return "", made, web.WithCode(err, principal.ErrStoreUnavailable)
	} else if !first {
		return "", made, errSentBefore
	}
	if key, made, err = s.createKey(w, r, browser, k); err != nil {
		_ = s.site.Store.Delete(ctx, sent) // if this fails, the account page has a new form
	}
	return key, made, err
}

// showKeyForm shows the form again as it was sent, under the reason why it was refused.
func (s *Server) showKeyForm(w http.ResponseWriter, r *http.Request, browser session.Session, k KeyRequest, refusal *principal.Error) {
	form := s.newKeyForm(browser)
	form.Name, form.Resource, form.Life = k.Name, k.Resource, int(k.Life/day)
	for i, scope := range form.Scopes {
		form.Scopes[i].Chosen = slices.Contains(k.Scopes, scope.Name)
	}
	s.accountPages.Show(w, r, pages.Page{Template: "refused key", Status: refusal.Code.Status(), Data: struct {
		Refusal *principal.Error
		Form    keyForm
		Back    string
	}{refusal, form, s.keyFormURL()}})
}
