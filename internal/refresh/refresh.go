// Package refresh renews a session's upstream tokens. A refresh token may be
// sent only once, so all requests on all instances take turns under one lock.
package refresh

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Func trades a session's upstream tokens for new ones. An error with
// the code token_invalid is the upstream's refusal; any other is an outage.
type Func func(ctx context.Context, current principal.Tokens) (principal.Tokens, error)

const (
	// saveTime is how long a refresh keeps trying to store its result. The
	// lock lasts this much longer than the upstream call can.
	saveTime = 5 * time.Second
	// lockEvery is how often a waiter looks for the lapsed lock of a dead holder.
	lockEvery = time.Second
	firstPoll = 10 * time.Millisecond
	lastPoll  = 250 * time.Millisecond
)

// Refresher works on the sessions of one manager.
type Refresher struct {
	Records tokenstore.Store

	sessions *session.Manager
	store    session.Store
	policy   session.Policy
}

// New returns the refresher for a manager, and the config that it was made from.
// That must have its Name and Now.
func New(sessions *session.Manager, cfg session.Config) (*Refresher, error) {
	ring, err := tokenstore.NewRing(cfg.Keys, cfg.Name)
	return &Refresher{
		Records:  tokenstore.Store{Backend: cfg.Store, NotFound: session.ErrNotFound, Instance: cfg.Name, Ring: ring, Now: cfg.Now},
		sessions: sessions, store: cfg.Store, policy: sessions.Policy(),
	}, err
}

// Tokens returns a session's upstream tokens, with an access token that is
// good now. refresh may be nil for an upstream that has no way to renew them.
//
// However many requests and processes find the token expired, one calls
// refresh and the others wait for its result. That one finishes and saves
// even if ctx is cancelled, since the upstream may have rotated the token.
//
// The error is unauthenticated if the upstream's refusal ended the session,
// token_expired if the session lives on without usable tokens, and
// upstream_unavailable or rate_limited for an outage, which changes nothing.
func (r *Refresher) Tokens(ctx context.Context, s session.Session, refresh Func) (tokens principal.Tokens, err error) {
	err = r.withRecord(ctx, s, func(id string, t tokenstore.Record) (err error) {
		tokens, err = r.tokens(ctx, id, t, refresh)
		return err
	})
	err = r.excuse(ctx, s, err)
	if code := principal.CodeOf(err); code == principal.ErrTokenInvalid && r.policy.KeepOnRefusal {
		return tokens, tokenstore.ErrNoTokens
	} else if code == principal.ErrTokenInvalid || code == principal.ErrUnauthenticated {
		if _, err := r.sessions.End(ctx, s.ID); err != nil {
			return tokens, err
		}
		err = &principal.Error{Code: principal.ErrUnauthenticated, Err: err}
	}
	return tokens, err
}

// withRecord calls use with the tokens that stand for a session: its own or,
// once the upstream has replaced those, the newest of the same subject.
func (r *Refresher) withRecord(ctx context.Context, s session.Session, use func(id string, t tokenstore.Record) error) error {
	own, err := r.Records.Get(ctx, RecordID(s))
	if err != nil {
		return err
	}
	if !own.Replaced {
		err = use(RecordID(s), own)
	}
	group := tokenstore.SubjectGroup(r.Records.Instance, s.Origin.Provider, s.Origin.Source, s.Origin.Subject)
	for replaced := own.Replaced; replaced || errors.Is(err, principal.ErrTokenReplaced); replaced = false {
		var id string
		if id, err = r.Records.Newest(ctx, group, own.ClientID); id == "" {
			return cmp.Or(err, errRefused)
		}
		var t tokenstore.Record
		t, err = r.Records.Update(ctx, id, func(t *tokenstore.Record) bool { // they must last as long as this session
			later := own.Until.After(t.Until)
			t.Until = own.Until
			return later
		})
		if err == nil {
			err = use(id, t)
		}
	}
	return err
}

var errRefused = principal.Errorf(principal.ErrTokenInvalid, "the upstream has refused this session's refresh token")

func (r *Refresher) tokens(ctx context.Context, id string, t tokenstore.Record, refresh Func) (principal.Tokens, error) {
	if expiresSoon(t, r.Records.Now()) && t.Refresh != "" && refresh != nil {
		renewed, err := r.renew(ctx, id, t.Round, refresh)
		switch code := principal.CodeOf(err); {
		case err == nil:
			return renewed.Tokens(), outcome(renewed)
		case code == principal.ErrUnauthenticated || code == principal.ErrTokenExpired || t.Expired(r.Records.Now()):
			return principal.Tokens{}, err
		} // an outage, but the old token has a moment left
	}
	if t.Access == "" || t.Expired(r.Records.Now()) {
		return principal.Tokens{}, tokenstore.ErrNoTokens
	}
	return t.Tokens(), nil
}

// expiresSoon reports whether the access token could expire on its way to the upstream.
func expiresSoon(t tokenstore.Record, now time.Time) bool {
	return t.Expired(now.Add(max(0, min(30*time.Second, t.Expiry.Sub(t.Issued)/10))))
}

// Ask has ask put a session's tokens to the upstream, and returns its answer.
// With a refresh token that is a refresh, whose tokens are stored even beside
// an error. The upstream is not asked if it has just renewed the tokens.
//
// next is when to ask again, if that is known. [errors.ErrUnsupported] means
// that the session has no tokens.
func (r *Refresher) Ask(ctx context.Context, s session.Session, ask Func) (next time.Time, err error) {
	err = r.withRecord(ctx, s, func(id string, t tokenstore.Record) (err error) {
		next, err = r.ask(ctx, id, t, s.Limit, ask)
		return err
	})
	if err = r.excuse(ctx, s, err); principal.CodeOf(err) == principal.ErrTokenExpired {
		err = errors.ErrUnsupported
	}
	return next, err
}

func (r *Refresher) ask(ctx context.Context, id string, t tokenstore.Record, limit time.Time, ask Func) (time.Time, error) {
	// Each of those who share the tokens has its own limit, which only its own question can move.
	mayWait := !t.Shared || limit.IsZero() || limit.Sub(r.Records.Now()) > 2*time.Minute
	switch rested := t.Issued.Add(min(time.Minute, r.policy.Revalidate)); {
	case t.Refresh == "" && t.Access == "" && t.Round > 0:
		return time.Time{}, errRefused
	case t.Round > 0 && r.Records.Now().Before(rested) && mayWait:
		return rested, nil
	case t.Refresh == "":
		ctx, cancel := context.WithTimeout(ctx, r.policy.RefreshTimeout)
		defer cancel()
		_, err := ask(ctx, t.Tokens())
		return t.Expiry, err
	}
	answer := errors.New("another request was refreshing the tokens")
	t, err := r.renew(ctx, id, t.Round, func(ctx context.Context, current principal.Tokens) (fresh principal.Tokens, _ error) {
		if fresh, answer = ask(ctx, current); fresh.AccessToken != "" || fresh.IDToken != "" {
			return fresh, nil
		}
		return fresh, answer
	})
	// Only the round's own error says that the record has been marked as replaced.
	if errors.Is(err, principal.ErrTokenReplaced) || errors.Is(answer, principal.ErrTokenReplaced) ||
		answer == nil && principal.CodeOf(err) != principal.ErrTokenExpired {
		return t.Expiry, err
	}
	return t.Expiry, answer
}

// renew returns the outcome of a round, by running it or by waiting for it.
func (r *Refresher) renew(ctx context.Context, id string, round int, refresh Func) (tokenstore.Record, error) {
	lock := session.Record{Key: r.Records.Instance + ":lock:" + id + ":" + strconv.Itoa(round), TTL: r.policy.RefreshTimeout + saveTime}
	sinceLock := lockEvery
	for pause := firstPoll; ; pause = min(2*pause, lastPoll) {
		if sinceLock >= lockEvery {
			sinceLock = 0
			if won, err := r.store.Add(ctx, lock); err != nil {
				return tokenstore.Record{}, &principal.Error{Code: principal.ErrStoreUnavailable, Err: err}
			} else if won {
				return r.runRound(context.WithoutCancel(ctx), id, round, lock, refresh)
			}
		}
		if err := sleep(ctx, pause); err != nil {
			return tokenstore.Record{}, principal.Errorf(principal.ErrUpstreamUnavailable, "waiting for another request's refresh: %w", err)
		}
		sinceLock += pause
		if t, err := r.Records.Get(ctx, id); err != nil {
			return t, err
		} else if t.Round != round {
			return t, outcome(t)
		}
	}
}

func (r *Refresher) runRound(ctx context.Context, id string, round int, lock session.Record, refresh Func) (tokenstore.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, lock.TTL)
	defer cancel()
	callCtx, cancelCall := context.WithTimeout(ctx, r.policy.RefreshTimeout)
	defer cancelCall()

	// The mark goes first, so that it is there if this process dies mid-call.
	var doubted bool
	t, err := r.update(callCtx, id, round, func(t *tokenstore.Record) { doubted, t.Doubt = t.Doubt, true })
	if err != nil {
		_ = r.store.Delete(ctx, lock.Key) // nothing was sent; if this fails too, the lock lapses
		return t, err
	} else if t.Round != round {
		return t, outcome(t)
	}

	fresh, callErr := refresh(callCtx, t.Tokens())
	if callErr == nil && fresh.AccessToken == "" && fresh.IDToken == "" {
		callErr = errors.New("the upstream sent no access token")
	}
	refused := principal.CodeOf(callErr) == principal.ErrTokenInvalid
	replaced := refused && errors.Is(callErr, principal.ErrTokenReplaced)
	final := refused && !replaced && !doubted && !r.policy.KeepOnRefusal
	if final && !t.Shared {
		if _, err := r.sessions.End(ctx, id); err != nil {
			return t, err
		}
		return t, endedBy(callErr)
	}
	t, err = r.update(carry.WithRotation(ctx), id, round, func(t *tokenstore.Record) {
		t.Round, t.Failed, t.Doubt = round+1, false, false
		switch {
		case callErr == nil:
			t.Merge(fresh, r.Records.Now())
			r.noteRenewal(t)
		case refused:
			t.Access, t.Refresh, t.Replaced = "", "", replaced
		default:
			t.Failed, t.Doubt = true, doubted || !certainlyFailed(callErr)
		}
	})
	switch {
	case err != nil || callErr == nil:
		return t, err
	case final:
		return t, cmp.Or(r.endSharers(ctx, id, t.User, !t.SignedOut.IsZero()), endedBy(callErr))
	case refused:
		return t, principal.Errorf(principal.ErrTokenExpired, "the upstream refused to refresh: %w", callErr)
	case principal.CodeOf(callErr) == principal.ErrRateLimited:
		return t, callErr
	}
	return t, principal.Errorf(principal.ErrUpstreamUnavailable, "refreshing upstream tokens: %w", callErr)
}

func endedBy(refusal error) error {
	return principal.Errorf(principal.ErrUnauthenticated, "the upstream refused to refresh, which ended the session: %w", refusal)
}

// update applies change if the record is still in the round, and returns
// the record. It rides out a store fault until ctx ends, since the result of a
// refresh cannot be had again.
func (r *Refresher) update(ctx context.Context, id string, round int, change func(*tokenstore.Record)) (tokenstore.Record, error) {
	for {
		t, err := r.Records.Update(ctx, id, func(t *tokenstore.Record) bool {
			current := t.Round == round
			if current {
				change(t)
			}
			return current
		})
		if principal.CodeOf(err) != principal.ErrStoreUnavailable || sleep(ctx, lastPoll) != nil {
			return t, err
		}
	}
}

// outcome is how the round before this one ended, as a waiter learns it.
func outcome(t tokenstore.Record) error {
	switch {
	case t.Failed:
		return principal.Errorf(principal.ErrUpstreamUnavailable, "another request's refresh met an outage")
	case t.Replaced:
		return &principal.Error{Code: principal.ErrTokenExpired, Err: principal.ErrTokenReplaced}
	case t.Access == "":
		return tokenstore.ErrNoTokens
	}
	return nil
}

// certainlyFailed reports whether the upstream cannot have rotated the token:
// it was never reached, or it answered with an error itself and not through a gateway.
func certainlyFailed(err error) bool {
	if reply, ok := errors.AsType[*principal.UpstreamError](err); ok {
		return reply.Status >= 400 && reply.Status != http.StatusBadGateway && reply.Status != http.StatusGatewayTimeout
	}
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
