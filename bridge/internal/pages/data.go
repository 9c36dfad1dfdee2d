package pages

import (
	"html/template"
	"io"
	"net/http"
	"slices"
	"strconv"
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
	// RetryURL tries again after an outage or a limit, and BackURL is the page that led here. Each may be "".
	RetryURL, BackURL string
	// RetryAfter is how long a limit lasts. Message says so already.
	RetryAfter time.Duration
	// SignedInAs names the user who was refused, if there is one. SwitchURL lets them sign in as another.
	SignedInAs, SwitchURL string
	// Reauthenticate means that the user failed to prove themselves again. LoginURL then offers each way to do so.
	Reauthenticate bool
}

// LoginPage is what a login page needs to draw itself.
type LoginPage struct {
	Brand Brand
	// Error is why the last attempt failed, or "". Message words it, in the
	// language of Lang.
	Error   principal.Code
	Message string
	Lang    string
	// RequestID finds that attempt in the log.
	RequestID string
	// SignedOut is set just after a logout.
	SignedOut bool

	// FormURL is where the password form posts; "" if there is none. Its
	// fields are email, password, remember and next.
	FormURL string
	// OfferRemember is set unless remember-me is turned off.
	OfferRemember bool
	// Remember is set if it was ticked in the last attempt.
	Remember bool
	// SecondFactor means that the form should post two_factor_code and next alone.
	SecondFactor bool
	// Reauthenticate means that a signed-in user is to prove themselves again.
	// FormURL and Links are then only the ways in by which they can.
	Reauthenticate bool
	// SignedInAs names the browser's user, if there is one. BackURL then leaves this page.
	SignedInAs, BackURL string
	// SSOURL is where a form with no password posts email and next, to go to a company's own
	// provider; "" without Connections. The password form does that too if it posts sso=1.
	SSOURL string
	// Email is what was typed in the last attempt, or the signed-in user's.
	Email string
	// Focus is the name of the field to type in next: email or password.
	Focus string
	// Next is where the login will end, or "".
	Next string
	// RestartURL is this page without its error.
	RestartURL string

	// Links begin the other ways in.
	Links []LoginLink
	// Refused is the way in whose account was just refused, with its OtherAccountURL. It is
	// one of Links, or a connection. Otherwise it has no Name.
	Refused LoginLink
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
	// accounts. It is set after one of this provider's was refused.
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
	// RequestID finds a refusal in the log.
	RequestID string

	Ways     []AccountWay
	Sessions []AccountSession
	// Access is the stock section on authorised apps and API keys. It is empty without an OAuth server.
	Access template.HTML
	// Disconnecting is the way in that the stock page is asking about. Otherwise it has no Name.
	Disconnecting AccountWay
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
	Name string
	// Names are what the login page calls it, and Label is those as one text. One
	// provider may be behind the password and several buttons.
	Names []string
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
	// Names are those of the way in that began it, and Provider is those as one text.
	Names    []string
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
	p.showError(w, r, page, language, false)
}

// ShowTicketError is ShowError in the words that a portal's users know. passwords says whether the login page takes those.
func (p *Renderer) ShowTicketError(w http.ResponseWriter, r *http.Request, page ErrorPage, passwords bool) {
	language := p.Language(r)
	page.Message = language.ticketMessage(page.Code, page.Message)
	p.showError(w, r, page, language, passwords)
}

func (p *Renderer) showError(w http.ResponseWriter, r *http.Request, page ErrorPage, language *Language, passwords bool) {
	if page.Lang = language.Tag; page.RetryAfter > 0 && page.Message == language.Text(principal.ErrRateLimited.Message()) {
		page.Message = language.wait(page.RetryAfter)
	}
	data := struct {
		ErrorPage
		Passwords bool
	}{page, passwords}
	p.Show(w, r, Page{
		Template: "error", Data: data, Replaced: replacement(p.cfg.Error, r, page),
		Status: page.Status, Language: language, Public: true,
	})
}

// sessionsPerPage is how many the stock account page lists. A host's own page is given them all.
const sessionsPerPage = 20

// pagedAccount is one page of a user's sessions. Newer and Older are the numbers of its neighbours, or 0.
type pagedAccount struct {
	AccountPage
	Number, Last, Newer, Older int
}

// paged returns the page with a number, or the nearest. The reader's own session comes first.
func (a AccountPage) paged(number int) pagedAccount {
	a.Sessions = slices.DeleteFunc(slices.Clone(a.Sessions), func(s AccountSession) bool { return s.InAccess })
	if i := slices.IndexFunc(a.Sessions, func(s AccountSession) bool { return s.Current }); i > 0 {
		a.Sessions = slices.Concat(a.Sessions[i:i+1], a.Sessions[:i], a.Sessions[i+1:])
	}
	last := max(1, (len(a.Sessions)+sessionsPerPage-1)/sessionsPerPage)
	number = min(max(number, 1), last)
	a.Sessions = a.Sessions[(number-1)*sessionsPerPage : min(number*sessionsPerPage, len(a.Sessions))]
	return pagedAccount{a, number, last, number - 1, (number + 1) % (last + 1)}
}

// ShowAccount draws the account page, whose Message is in English.
func (p *Renderer) ShowAccount(w http.ResponseWriter, r *http.Request, page AccountPage) {
	language := p.Language(r)
	page.Lang, page.Message = language.Tag, language.Text(page.Message)
	var icons []string
	for _, way := range page.Ways {
		icons = append(icons, way.Icon)
	}
	number, _ := strconv.Atoi(r.URL.Query().Get("page")) // anything else is the first
	p.Show(w, r, Page{
		Template: "account", Data: page.paged(number), Replaced: replacement(p.cfg.Account, r, page),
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
