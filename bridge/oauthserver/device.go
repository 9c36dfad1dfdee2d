package oauthserver

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/text/width"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is the device flow of RFC 8628. A device code is its user code and then a secret, so one record serves both.

const (
	// userCodeLetters spell no word, and none looks like a digit (RFC 8628, section 6.1).
	userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"
	userCodeLength  = 8
	pollInterval    = 5 * time.Second
	// pollLeeway is for a poll that comes early because the one before it was delayed.
	pollLeeway = time.Second
	// maxWrongCodes is how many one user may type in the life of a code.
	maxWrongCodes = 5
)

const wrongCode = "That code is not right, or has expired. Please check it and try again."

var errWrongCode = &principal.Error{Code: principal.ErrInvalidRequest, Message: wrongCode}

type deviceReply struct {
	DeviceCode  string `json:"device_code"`
	UserCode    string `json:"user_code"`
	URI         string `json:"verification_uri"`
	CompleteURI string `json:"verification_uri_complete"`
	ExpiresIn   int64  `json:"expires_in"`
	Interval    int64  `json:"interval"`
}

func (s *Server) serveDevice(w http.ResponseWriter, r *http.Request) (reply deviceReply, err error) {
	if err := s.site.LimitAddress(r, "oauth device"); err != nil {
		return reply, err
	}
	in := s.site.ReadBody(w, r)
	id, err := clientID(r, in)
	if err != nil {
		return reply, err
	}
	c, err := s.findClient(r, id)
	if err != nil {
		return reply, err
	} else if !c.Device {
		return reply, refuse(unauthorizedClient, "This client may not use the device flow.")
	}
	a := approval{State: pending, Expires: s.site.Now().Add(deviceLife), Addr: web.AddrText(s.site.Addr(r))}
	if a.Terms, err = s.readTerms(in, c); err != nil {
		return reply, err
	}
	if err := s.unanswered.Admit(r.Context(), s.site.Addr(r)); err != nil {
		return reply, err
	}
	for added := false; !added; { // another device may have the same user code
		userCode := newUserCode()
		reply.UserCode, reply.DeviceCode = withHyphen(userCode), userCode+random.Token()
		a.Challenge = oauth2.S256ChallengeFromVerifier(reply.DeviceCode)
		if added, err = s.addApproval(r.Context(), s.deviceKey(userCode), a, true); err != nil {
			return reply, err
		}
	}
	reply.URI = s.site.Paths.Absolute(s.paths.devicePage)
	reply.CompleteURI = web.WithQuery(reply.URI, "user_code", reply.UserCode)
	reply.ExpiresIn, reply.Interval = int64(deviceLife/time.Second), int64(pollInterval/time.Second)
	return reply, nil
}

func newUserCode() string {
	var code []rune
	for len(code) < userCodeLength { // rand.Text has each of our letters equally often
		for _, c := range rand.Text() {
			if strings.ContainsRune(userCodeLetters, c) {
				code = append(code, c)
			}
		}
	}
	return string(code[:userCodeLength])
}

func withHyphen(userCode string) string {
	return userCode[:userCodeLength/2] + "-" + userCode[userCodeLength/2:]
}

// readUserCode returns the code in what a user typed, whatever its case, width and punctuation, or "".
func readUserCode(typed string) string {
	code := strings.Map(func(c rune) rune {
		if !strings.ContainsRune(userCodeLetters, c) {
			return -1
		}
		return c
	}, strings.ToUpper(width.Fold.String(typed)))
	if len(code) != userCodeLength {
		return ""
	}
	return code
}

// tradeDeviceCode answers a device's poll.
func (s *Server) tradeDeviceCode(r *http.Request, in *web.Input, client string) (tokenReply, error) {
	code := in.Text("device_code")
	switch {
	case in.Err != nil:
		return tokenReply{}, in.Err
	case code == "":
		return tokenReply{}, refuse(invalidRequest, "device_code is required.")
	case len(code) <= userCodeLength:
		return tokenReply{}, errBadCode
	}
	key, now, way, early := s.deviceKey(code[:userCodeLength]), s.site.Now(), 0, false
	if r.Header.Get("Authorization") != "" {
		way = 1
	}
	a, err := s.changeApproval(r.Context(), key, func(a *approval) bool {
		early = now.Sub(a.Polled[way]) < pollInterval-pollLeeway
		a.Polled[way] = now
		return a.provedBy(client, code) && a.State == pending && !s.expired(*a) && !early
	})
	switch {
	case err != nil && !errors.Is(err, errNoApproval):
		return tokenReply{}, err
	case !a.provedBy(client, code) || a.State == spent:
		return tokenReply{}, errBadCode
	case a.State == denied:
		return tokenReply{}, refuse(accessDenied, notAgreed)
	case s.expired(a):
		return tokenReply{}, refuse(expiredToken, "The device code has expired.")
	case a.State == pending && early:
		return tokenReply{}, &oauthError{slowDown, "Wait five seconds more between requests."}
	case a.State == pending:
		return tokenReply{}, &oauthError{authorizationPending, "The user has not answered yet."}
	}
	// A second use ends nothing: no browser has carried this code, and a device's polls may overlap.
	reply, err := s.spend(r, in, key, a)
	if errors.Is(err, errSpent) {
		err = errBadCode
	}
	return reply, err
}

// codePage is what the page that asks for a user code is given.
type codePage struct {
	Action, HomeURL, Typed string
	Error                  *principal.Error
}

// serveDevicePage asks for a code, then for consent, and then says that it is done.
func (s *Server) serveDevicePage(w http.ResponseWriter, r *http.Request) error {
	in := s.site.ReadQuery(r)
	if r.Method == http.MethodPost {
		in = s.site.ReadBody(w, r)
	}
	typed, form, action := in.Text("user_code"), in.Text("request"), in.Text("action")
	if in.Err != nil {
		return in.Err
	}
	code := readUserCode(typed)
	from, err := s.consenter(r)
	switch {
	case principal.CodeOf(err) == principal.ErrUnauthenticated:
		return s.signIn(w, r, web.WithQuery(s.paths.devicePage, "user_code", code))
	case err != nil:
		return err
	case typed == "" && r.Method != http.MethodPost:
		return s.show(w, r, http.StatusOK, "code", codePage{Action: s.paths.devicePage, HomeURL: s.site.Paths.Home})
	}

	var a approval
	label := formLabel(s.paths.devicePage, from)
	// Only a user who was shown the terms can answer. Anyone else is shown them now.
	shown := web.Unpack[string](s.site, label, form)
	if shown != "" && r.Method == http.MethodPost && (action == actionAllow || action == actionDeny) {
		code = shown
		a, err = s.answer(w, r, from, s.deviceKey(code), action)
		err = s.checkOpenTo(from, a, err)
	} else {
		a, err = s.guess(r, from, code)
	}
	switch {
	case errors.Is(err, errWrongCode) || principal.CodeOf(err) == principal.ErrRateLimited:
		e := s.site.Report(w, r, err)
		return s.show(w, r, e.Code.Status(), "code", codePage{s.paths.devicePage, s.site.Paths.Home, typed, e})
	case err != nil:
		return err
	case a.State != pending:
		return s.showDone(w, r, a)
	}
	if form, err = web.Pack(s.site, label, code, formLife); err != nil {
		return err
	}
	page := s.newConsentPage(from, a.Terms, s.paths.devicePage, form, web.WithQuery(s.paths.devicePage, "user_code", code))
	page.UserCode, page.Addr = withHyphen(code), a.Addr
	return s.show(w, r, http.StatusOK, "consent", page)
}

// checkOpenTo turns the result of reading an approval into errWrongCode,
// unless the approval waits for an answer or has had this user's.
func (s *Server) checkOpenTo(from session.Session, a approval, err error) error {
	if errors.Is(err, errNoApproval) || err == nil && a.User != from.User.ID && (a.State != pending || s.expired(a)) {
		return errWrongCode
	}
	return err
}

// guess finds the approval of a user code. Wrong codes are limited for each user and for each address.
// A guess is counted first and taken back if it is right, so that guesses which are sent together cannot pass the limit.
func (s *Server) guess(r *http.Request, from session.Session, code string) (a approval, err error) {
	if code == "" { // a slip that could be no one's code
		return a, errWrongCode
	}
	ctx, counter := context.WithoutCancel(r.Context()), s.site.Key("guesses", from.Basis.Tenant, from.User.ID)
	err = s.site.TryGuess(r, "oauth user code", func() error {
		if err := s.site.Count(ctx, counter, maxWrongCodes, deviceLife, "too many wrong user codes from one user"); err != nil {
			return err
		}
		a, err = s.readApproval(ctx, s.deviceKey(code))
		if err = s.checkOpenTo(from, a, err); !errors.Is(err, errWrongCode) {
			_, _, _ = s.site.Store.Count(ctx, counter, -1, deviceLife) // if this fails, the user has one try fewer
		}
		return err
	})
	return a, err
}
