package pages

import (
	"html/template"
	"io"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

// Brand is how the stock pages name the app.
type Brand struct {
	// Name defaults to none, which gives a plain "Sign in".
	Name string
	// LogoURL is a path or a URL. Default: no logo.
	LogoURL string
	// Color is that of buttons, such as "#0f766e". White text must be readable
	// on it. Default: indigo.
	Color string
}

// ErrorPage is what an error page needs to draw itself.
type ErrorPage struct {
	Brand  Brand
	Status int
	Code   principal.Code
	// Message is in the language of Lang, such as "en" or "zh-Hans".
	Message   string
	Lang      string
	RequestID string
	// HomeURL and LoginURL are on this site. PortalURL is set for tickets.
	HomeURL   string
	LoginURL  string
	PortalURL string
}

// LoginPage is what a login page needs to draw itself.
type LoginPage struct {
	Brand Brand
	// Error is why the last attempt failed, or "". Message words it, in the
	// language of Lang.
	Error   principal.Code
	Message string
	Lang    string
	// RequestID finds that attempt in the log. It is set for faults.
	RequestID string
	// SignedOut is set just after a logout.
	SignedOut bool

	// FormURL is where the password form posts; "" if there is none. Its
	// fields are email, password, remember and next.
	FormURL string
	// OfferRemember is set unless remember-me is turned off.
	OfferRemember bool
	// SecondFactor means that the form should post two_factor_code and next alone.
	SecondFactor bool
	// Reauthenticate means that a signed-in user is to give their password
	// again. There are then no other ways in.
	Reauthenticate bool
	// SSOURL is where the form for a company's own provider posts email and
	// next; "" without Connections.
	SSOURL string
	// Email is what was typed in the last attempt, or the signed-in user's.
	Email string
	// Next is where the login will end, or "".
	Next string
	// RestartURL is this page without its error.
	RestartURL string

	// Links begin the other ways in.
	Links []LoginLink
	// ScriptURL is the script that a one-time-code form calls; "" if there is
	// no sealed-payload provider.
	ScriptURL string
}

// LoginLink is a button on the login page.
type LoginLink struct {
	// Name is the provider's, or the choice's where a provider has several.
	Name  string
	Label string
	URL   string
	// Icon is the URL of a picture, or "".
	Icon string
	// OtherAccountURL is URL, with the provider asked to offer a choice of
	// accounts. It is set after the app has refused one.
	OtherAccountURL string
}

// AccountPage is what an account page needs to draw itself.
type AccountPage struct {
	Brand Brand
	User  principal.User
	// Error is why the last change was refused, or "". Message words that, or
	// else says what was just done, in the language of Lang.
	Error   principal.Code
	Message string
	Lang    string
	// RequestID finds a refusal in the log. It is set for faults.
	RequestID string

	Ways     []AccountWay
	Sessions []AccountSession
	// Access is the stock section on authorised apps and API keys. It is empty without an OAuth server.
	Access template.HTML
	// Next is the next field of the forms that connect and disconnect.
	Next string
	// EndURL is where a form posts a session's id, to end it.
	EndURL string
	// LogoutURL takes a POST.
	LogoutURL string
	HomeURL   string
}

// AccountWay is a way in that the user has, or could have.
type AccountWay struct {
	// Name is the provider's.
	Name  string
	Label string
	Icon  string
	// Password marks the user's password here, which is Connected if it is usable.
	Password  bool
	Connected bool
	// ConnectURL and DisconnectURL take a POST. Each is "" if it is not offered.
	ConnectURL    string
	DisconnectURL string
}

// AccountSession is a browser or app in which the user is signed in.
type AccountSession struct {
	ID string
	// Name is a browser's make, or the name of an app token.
	Name string
	Addr string
	// Provider is the label of the way in that began it.
	Provider string
	Created  time.Time
	LastSeen time.Time
	// Current marks the session that is looking at the page.
	Current bool
	// InAccess marks an authorised app or an API key, which the page's Access lists too.
	InAccess bool
}

// ShowLogin draws the login page, whose Message is in English. A browser is
// also given the script that keeps the fragment of the link that it opened.
func (p *Renderer) ShowLogin(w http.ResponseWriter, r *http.Request, status int, page LoginPage, browser bool) {
	language := p.languageFor(r, p.cfg.Login != nil)
	page.Lang, page.Message = language.Tag, language.Text(page.Message)
	data := struct {
		LoginPage
		KeepFragment bool
	}{page, page.Next != "" && page.Error == "" && browser}
	drawn := Page{Status: status, Template: "login", Data: data, Replaced: replacement(p.cfg.Login, r, page), Language: language, Public: true}
	if data.KeepFragment {
		drawn.Script = "fragment"
	}
	for _, link := range page.Links {
		drawn.Images = append(drawn.Images, link.Icon)
	}
	p.Show(w, r, drawn)
}

// TranslateLogin translates the Message of a login page that the host serves itself.
func (p *Renderer) TranslateLogin(r *http.Request, page *LoginPage) {
	language := p.languageFor(r, true)
	page.Lang, page.Message = language.Tag, language.Text(page.Message)
}

// ShowError draws the error page, whose Message is in English.
func (p *Renderer) ShowError(w http.ResponseWriter, r *http.Request, page ErrorPage) {
	language := p.languageFor(r, p.cfg.Error != nil)
	page.Message = language.Text(page.Message)
	p.showError(w, r, page, language)
}

// ShowTicketError is ShowError in the words that a portal's users know.
func (p *Renderer) ShowTicketError(w http.ResponseWriter, r *http.Request, page ErrorPage) {
	language := p.Language(r)
	page.Message = language.ticketMessage(page.Code, page.Message)
	p.showError(w, r, page, language)
}

func (p *Renderer) showError(w http.ResponseWriter, r *http.Request, page ErrorPage, language *Language) {
	page.Lang = language.Tag
	p.Show(w, r, Page{
		Template: "error", Data: page, Replaced: replacement(p.cfg.Error, r, page),
		Status: page.Status, Language: language, Public: true,
	})
}

// ShowAccount draws the account page, whose Message is in English.
func (p *Renderer) ShowAccount(w http.ResponseWriter, r *http.Request, page AccountPage) {
	language := p.Language(r)
	page.Lang, page.Message = language.Tag, language.Text(page.Message)
	var icons []string
	for _, way := range page.Ways {
		icons = append(icons, way.Icon)
	}
	p.Show(w, r, Page{
		Template: "account", Data: page, Replaced: replacement(p.cfg.Account, r, page),
		Language: language, Script: "times", Images: icons,
	})
}

// languageFor is the request's language. A page of the host's own is in one
// language, unless the host has listed others.
func (p *Renderer) languageFor(r *http.Request, hostsOwn bool) *Language {
	if hostsOwn && len(p.cfg.Languages) == 0 {
		return p.languages[0]
	}
	return p.Language(r)
}

// replacement binds the host's drawing of a page, if it has one.
func replacement[P any](draw func(io.Writer, *http.Request, P) error, r *http.Request, page P) func(io.Writer) error {
	if draw == nil {
		return nil
	}
	return func(w io.Writer) error { return draw(w, r, page) }
}
