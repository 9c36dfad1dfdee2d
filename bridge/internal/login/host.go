package login

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is who a browser is signed in as, whether we or the host keep its session.
//
// A host that has HostSession.Current gets one stored session of ours, with no cookie, for each
// of its own. Endings, re-checks and revalidation then work as they do for ours. For a login that
// we completed, the host keeps that session's ID. Any other is adopted when we first see it: we store
// a session, and a pointer to it. The pointer outlasts the session, so one that has ended stays so.

// HostSession is as bridge.HostSession.
type HostSession struct {
	Start         func(w http.ResponseWriter, r *http.Request, login Login) error
	End           func(w http.ResponseWriter, r *http.Request) (session.Ended, error)
	Current       func(r *http.Request) (SignedIn, error)
	Lifetime      time.Duration
	Passwords     bool
	EndUser       func(ctx context.Context, userID string) error
	EndUpstream   func(ctx context.Context, provider string, notice principal.LogoutNotice) error
	EndConnection func(ctx context.Context, id string) error
}

// SignedIn is what a session of the host's says about its user.
type SignedIn struct {
	// UserID is empty if no one is signed in.
	UserID string
	// SessionID is the [Login.SessionID] that Start was given. It is empty for a session that
	// began any other way. Only then are the other fields used, and Key or Time must be set.
	SessionID string

	// Key tells this session from the user's others, as the host's own ID for it does. Only a digest is stored.
	Key string
	// Time is when the user last proved who they are. Default: too long ago to count as recent.
	Time time.Time
	// Tenant is the user's, where the directory is scoped by tenant.
	Tenant principal.Tenant
}

// Cookie returns a browser's session. That of a state-changing request from another origin is forbidden.
func (s *Service) Cookie(r *http.Request) (session.View, error) {
	if s.Site.Disabled {
		return session.View{}, principal.ErrUnauthenticated
	}
	if err := s.Site.CheckOrigin(r); err != nil {
		return session.View{}, err
	}
	return s.view(r)
}

// Browser is Cookie for a request from any origin.
func (s *Service) Browser(r *http.Request) (session.Session, error) {
	if s.Site.Disabled {
		return session.Session{}, principal.ErrUnauthenticated
	}
	view, err := s.view(r)
	return view.Session(), err
}

// AsksHost reports whether the host says who is signed in.
func (s *Service) AsksHost() bool { return s.Hooks.HostSession.Current != nil }

// Adopted reports whether a session is one that the host began without us.
func Adopted(live session.Session) bool {
	return live.Origin.Source == principal.SourceLocal && live.Origin.Via == "" && live.Kind == session.KindHost
}

func (s *Service) view(r *http.Request) (session.View, error) {
	if !s.AsksHost() {
		return s.Sessions.View(r)
	}
	in, id, err := s.current(r)
	if err != nil || in.UserID == "" {
		return session.View{}, cmp.Or[error](err, principal.ErrUnauthenticated)
	}
	view, err := s.viewHost(r, in, id)
	if principal.CodeOf(err) != principal.ErrUnauthenticated || errors.Is(err, errElsewhere) {
		return view, err
	}
	// End cannot stop a copy of a session that is all in its cookie, and this request may have renewed that copy.
	if err := s.extendPointer(r.Context(), in, id); err != nil {
		return view, err
	}
	return view, &web.SessionEnded{Err: err, SignOut: func(w http.ResponseWriter, r *http.Request) error {
		_, err := s.Hooks.HostSession.End(w, r)
		return err
	}}
}

// errElsewhere is why a live session does not count for one request.
var errElsewhere = errors.New("the session belongs to another tenant or host")

func (s *Service) viewHost(r *http.Request, in SignedIn, id string) (_ session.View, err error) {
	if id == "" {
		if id, err = s.adopt(r, in); err != nil {
			return session.View{}, err
		}
	}
	var live session.Session
	view, err := s.Sessions.ViewIf(r.Context(), id, func(stored session.View) error {
		if live = stored.Session(); live.Kind != session.KindHost || live.User.ID != in.UserID {
			return principal.Errorf(principal.ErrUnauthenticated, "HostSession.Current gave the SessionID of another user's login")
		} else if live.Host != "" && !strings.EqualFold(live.Host, s.Site.RequestHost(r)) {
			return &principal.Error{Code: principal.ErrUnauthenticated, Err: errElsewhere}
		}
		return nil
	})
	if err == nil {
		err = s.extend(r.Context(), in, live)
	}
	if err != nil {
		return session.View{}, err
	}
	return view, nil
}

// hostLife is the host's Lifetime and an eighth more, so that a session in use is seldom extended.
func (s *Service) hostLife() time.Duration {
	return s.Hooks.HostSession.Lifetime + s.Hooks.HostSession.Lifetime/8
}

// extend keeps a session in use for at least the host's Lifetime from now, unless its provider has set a limit.
func (s *Service) extend(ctx context.Context, in SignedIn, live session.Session) error {
	now := s.Site.Now()
	if live.Expires.Sub(now) >= s.Hooks.HostSession.Lifetime || live.Expires.Equal(live.Limit) {
		return nil
	}
	if err := s.extendPointer(ctx, in, live.ID); err != nil {
		return err
	}
	_, err := s.Sessions.Update(ctx, live.ID, func(live *session.Session) error {
		live.Expires = now.Add(s.hostLife())
		return nil
	})
	return err
}

func (s *Service) extendPointer(ctx context.Context, in SignedIn, id string) (err error) {
	if in.SessionID == "" && id != "" {
		_, err = s.Site.Store.Swap(ctx, s.pointerKey(in), []byte(id), []byte(id), s.hostLife())
	}
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

// current asks the host who is signed in, and returns the ID of our session for that. It is empty if we have none yet.
func (s *Service) current(r *http.Request) (in SignedIn, id string, err error) {
	in, err = s.Hooks.HostSession.Current(r)
	switch {
	case principal.CodeOf(err) == principal.ErrUnauthenticated:
		return SignedIn{}, "", nil
	case err != nil || in.UserID == "":
		return SignedIn{}, "", web.WithCode(err, principal.ErrStoreUnavailable)
	case in.SessionID != "":
		if !s.keepsID.Load() {
			s.keepsID.Store(true)
		}
		return in, in.SessionID, nil
	case in.Key == "" && in.Time.IsZero():
		return SignedIn{}, "", principal.Errorf(principal.ErrResolverFailed, "HostSession.Current gave a user with no SessionID, Key or Time")
	}
	id, err = s.readPointer(r.Context(), s.pointerKey(in))
	return in, id, err
}

// pointerKey is part of a stored format. It has whole seconds, since a host may keep no more.
func (s *Service) pointerKey(in SignedIn) string {
	return s.Site.Key("adopted", in.Tenant.ID, in.UserID, in.Key, strconv.FormatInt(in.Time.Unix(), 10))
}

const (
	cachedPointers   = 10_000
	pointerCacheLife = 10 * time.Minute
)

// readPointer returns the ID under a key, or "". A pointer never changes, so most requests need not read it.
func (s *Service) readPointer(ctx context.Context, key string) (string, error) {
	if id := s.pointers.Get(key); id != nil {
		return *id, nil
	}
	id, err := s.Site.Store.Get(ctx, key)
	if errors.Is(err, session.ErrNotFound) {
		return "", nil
	} else if err != nil {
		return "", web.WithCode(err, principal.ErrStoreUnavailable)
	}
	return *s.pointers.Put(key, string(id), s.Site.Now().Add(min(pointerCacheLife, s.Hooks.HostSession.Lifetime/8))), nil
}

// point stores a pointer, unless there is one.
func (s *Service) point(ctx context.Context, key, id string) (added bool, err error) {
	added, err = s.Site.Store.Add(ctx, session.Record{Key: key, Value: []byte(id), TTL: s.hostLife()})
	return added, web.WithCode(err, principal.ErrStoreUnavailable)
}

// longAgo is the time of a proof that the host cannot date. A zero time would let that of the adoption stand for it.
var longAgo = time.Unix(1, 0)

// adopt puts a session that we did not begin to the decision, and stores one of ours for it.
func (s *Service) adopt(r *http.Request, in SignedIn) (id string, err error) {
	ctx, now := r.Context(), s.Site.Now()
	if id, err := s.findDropped(ctx, in); id != "" || err != nil {
		return id, err
	}
	live := session.Session{
		Kind: session.KindHost, User: principal.User{ID: in.UserID}, Created: in.Time, Expires: now.Add(s.hostLife()),
		Origin: session.Origin{Source: principal.SourceLocal, Subject: in.UserID, Tenant: in.Tenant},
		Proof:  completeProof(principal.UserPrincipal{Proof: principal.Proof{Time: in.Time}}, now),
		Name:   web.DeviceName(r.UserAgent()), Addr: web.AddrText(s.Site.Addr(r)),
	}
	if live.Proof.Time.IsZero() {
		live.Proof.Time = longAgo
	}
	if err = s.decide(ctx, &live, rowOf(&live)); err == nil {
		err = s.bindTenant(ctx, &live, principal.UserPrincipal{Tenant: in.Tenant})
	}
	if err == nil {
		err = s.askRule(ctx, live)
	}
	if web.IsRefusal(err) {
		s.Site.Logger.InfoContext(ctx, "session ended: its user may no longer sign in", "user", live.User, "error", err.Error())
		return "", &principal.Error{Code: principal.ErrUnauthenticated, Err: &web.Refused{Reason: err}}
	} else if err != nil {
		return "", web.WithCode(err, principal.ErrResolverFailed)
	}
	if live, _, err = s.Sessions.Create(ctx, live, principal.Tokens{}); err != nil {
		return "", err
	}

	key := s.pointerKey(in)
	added := false
	ended, _, err := s.Sessions.LastEnded(ctx, live)
	overtaken := ended.After(now) || !ended.IsZero() && s.beganBefore(ctx, live, ended)
	if err == nil {
		added, err = s.point(ctx, key, live.ID)
	}
	if !added || overtaken {
		_, endErr := s.Sessions.End(context.WithoutCancel(ctx), live.ID)
		err = errors.Join(err, endErr)
	}
	if err != nil {
		return "", web.WithCode(err, principal.ErrStoreUnavailable)
	}
	return s.readPointer(ctx, key) // a simultaneous request may have stored its own
}

// beganBefore reports whether a session that is being adopted is one that an EndUser was to end.
func (s *Service) beganBefore(ctx context.Context, live session.Session, ended time.Time) bool {
	if !live.Proof.Time.Equal(longAgo) {
		return ended.Unix() > live.Proof.Time.Unix()
	} else if s.CanEndUsers() { // the host has ended all that it had then
		return false
	}
	s.Site.Logger.WarnContext(ctx, "session ended: it may be older than an EndUser; set SignedIn.Time, or HostSession.EndUser",
		"user", live.User)
	return true
}

// SessionIDs returns the IDs that a browser's session may have. It does not check them.
func (s *Service) SessionIDs(r *http.Request) (ids []string, err error) {
	if s.AsksHost() {
		if _, id, err := s.current(r); id != "" || err != nil {
			return []string{id}, err
		}
		return nil, nil
	}
	secrets := s.Site.Jar.Sessions(r)
	for _, secret := range secrets.All() {
		ids = append(ids, session.KindBrowser.ID(secret))
	}
	return ids, nil
}

// SignOut ends a browser's session. The host's is ended even if ours cannot be.
func (s *Service) SignOut(w http.ResponseWriter, r *http.Request) (session.Ended, error) {
	end := s.Hooks.HostSession.End
	if end == nil {
		return s.Sessions.Destroy(w, r)
	} else if !s.AsksHost() {
		return end(w, r)
	}
	var ours session.Ended
	_, id, err := s.current(r)
	if err == nil {
		ours, err = s.Sessions.End(r.Context(), id)
	}
	theirs, endErr := end(w, r)
	if ours.Session.ID == "" && ours.Provider == "" {
		ours = theirs
	}
	return ours, errors.Join(err, endErr)
}

// startHostSession returns the IDs of our sessions, if we keep any, for the host's new one and for the one that it
// replaces. It confirms the login first, since the host's End may not find a session that began in this same request.
// An error that comes with an ID is from after the host's Start, and the caller must undo that.
func (s *Service) startHostSession(w http.ResponseWriter, r *http.Request, a *Attempt, live session.Session,
	p principal.UserPrincipal,
) (id, replaced string, err error) {
	ctx, login := r.Context(), a.login(p, live.User)
	var before SignedIn
	if s.AsksHost() {
		if before, replaced, err = s.current(r); err != nil {
			return "", "", err
		}
		live.Kind, live.Expires = session.KindHost, s.Site.Now().Add(s.hostLife())
		stored, _, err := s.Sessions.Create(ctx, live, p.Tokens)
		if err != nil {
			return "", "", err
		}
		live.ID, login.SessionID = stored.ID, stored.ID
	}
	if err = s.noteHostLogin(ctx, live); err == nil {
		err = s.confirm(ctx, a, live, p)
	}
	began := s.Site.Now()
	if err == nil {
		err = s.Hooks.HostSession.Start(w, r, login)
	}
	switch {
	case err != nil:
		_, endErr := s.Sessions.End(context.WithoutCancel(ctx), live.ID)
		return "", "", errors.Join(err, endErr)
	case s.AsksHost(): // an ending in Start has ended our session too, so Start does not count among the hooks
		return live.ID, replaced, s.guardSessionID(w, r, live, before, began)
	}
	a.hooksEnded = s.Site.Now()
	return "", "", nil
}

// A host may forget to keep the SessionID. Its session would then pass for a local login, which no
// provider can end. So until Current has returned one, we tie each new session to its login by other means.

const droppedID = "HostSession.Current did not return the SessionID that Start was given; keep it in your session"

// guardSessionID asks Current about the browser's next request, and points what it says at the login's session.
// A Current that reads what a middleware loaded earlier cannot tell yet, so that leaves a note for findDropped.
func (s *Service) guardSessionID(w http.ResponseWriter, r *http.Request, live session.Session, before SignedIn, began time.Time) error {
	if s.keepsID.Load() {
		return nil
	}
	ctx, ended := r.Context(), s.Site.Now()
	next := r.Clone(ctx)
	for _, c := range web.SetCookies(w) {
		cookie.Replace(next, c.Name, c.Value)
	}
	in, _, _ := s.current(next) // with an error it names no one
	if in.SessionID != "" {
		return nil
	} else if in.UserID == live.User.ID && s.pointerKey(in) != s.pointerKey(before) {
		s.Site.Logger.ErrorContext(ctx, droppedID)
		_, err := s.point(ctx, s.pointerKey(in), live.ID)
		return err
	}
	undated := SignedIn{UserID: live.User.ID, Tenant: live.Origin.Tenant}
	_, err := s.Site.Store.Add(ctx, session.Record{Key: s.startedKey(undated), Value: []byte(live.ID), TTL: time.Minute})
	for _, at := range []time.Time{began, ended} {
		if in = undated; err == nil {
			in.Time = at
			_, err = s.point(ctx, s.startedKey(in), live.ID)
		}
	}
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

// startedKey is part of a stored format.
func (s *Service) startedKey(in SignedIn) string {
	return s.Site.Key("started", in.Tenant.ID, in.UserID, strconv.FormatInt(in.Time.Unix(), 10))
}

// findDropped returns the ID of the login that began in the same second as a session with no SessionID, or "".
func (s *Service) findDropped(ctx context.Context, in SignedIn) (string, error) {
	if s.keepsID.Load() {
		return "", nil
	}
	id, err := s.Site.Store.Get(ctx, s.startedKey(in))
	if errors.Is(err, session.ErrNotFound) {
		return "", nil
	} else if err != nil {
		return "", web.WithCode(err, principal.ErrStoreUnavailable)
	}
	if s.Site.Logger.ErrorContext(ctx, droppedID); in.Time.IsZero() { // it may as well be an old session, which must not become recent
		return "", nil
	}
	if _, err := s.point(ctx, s.pointerKey(in), string(id)); err != nil {
		return "", err
	}
	return s.readPointer(ctx, s.pointerKey(in))
}

// Presence is whether someone was signed in when a login began. Its JSON is a stored format.
type Presence struct {
	UserID string `json:"user,omitempty"`
	// Possible is set if the browser may have a session of the host's, and the host cannot be asked.
	Possible bool `json:"possible,omitempty"`
}

// PresenceOf returns who may be signed in.
func (s *Service) PresenceOf(r *http.Request) (Presence, error) {
	if s.Hooks.HostSession.Start != nil && !s.AsksHost() {
		hosts := func(c *http.Cookie) bool { return !strings.Contains(c.Name, "ssobridge.") }
		return Presence{Possible: slices.ContainsFunc(r.Cookies(), hosts)}, nil
	}
	live, err := s.Browser(r)
	if principal.CodeOf(err) == principal.ErrUnauthenticated {
		err = nil
	}
	return Presence{UserID: live.User.ID}, err
}

// ErrNewUser stops a login that would give someone who may be signed in a second account. The way in asks them.
var ErrNewUser = principal.Refuse("That sign-in is not connected to your account.")

// check is ErrNewUser for a user who is about to be created, or has just been.
func (p Presence) check(found principal.User) error {
	created := found.ID == "" || found.Outcome.Match == principal.MatchProvisioned
	// A resolver of the host's need not say how it found its user.
	if p.Possible && created || p.UserID != "" && p.UserID != found.ID && (created || found.Outcome.Match == "") {
		return ErrNewUser
	}
	return nil
}
