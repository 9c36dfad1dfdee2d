package refresh

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is what follows from a session and its grants sharing one record, and so one lock.

// RecordID names the record of a session's upstream tokens.
func RecordID(s session.Session) string { return cmp.Or(s.Grant.From, s.ID) }

// Record returns that record.
func (r *Refresher) Record(ctx context.Context, s session.Session) (tokenstore.Record, error) {
	return r.Records.Get(ctx, RecordID(s))
}

// refusesTokens tells a refusal of the tokens, which our own logout can cause, from one of their user.
func refusesTokens(err error) bool {
	code := principal.CodeOf(err)
	return code == principal.ErrTokenInvalid || code == principal.ErrUnauthenticated
}

// excuse turns the refusal of a grant's tokens into a lack of them, if our own logout may be the cause.
func (r *Refresher) excuse(ctx context.Context, s session.Session, err error) error {
	if s.Kind != session.KindGrant || !refusesTokens(err) {
		return err
	}
	t, readErr := r.Record(ctx, s)
	if readErr == nil && !t.SignedOut.IsZero() {
		return tokenstore.ErrNoTokens
	}
	return cmp.Or(tokenstore.IgnoreMissing(readErr), err)
}

// logoutTime is how long a browser may take to finish a logout at the provider.
const logoutTime = 10 * time.Minute

// noteRenewal makes refusals count again, once the tokens are seen to have outlived our logout.
func (r *Refresher) noteRenewal(t *tokenstore.Record) {
	wait := logoutTime
	if r.policy.Revalidate > 0 {
		wait = min(wait, r.policy.Revalidate)
	}
	if !t.SignedOut.IsZero() && r.Records.Now().Sub(t.SignedOut) >= wait {
		t.SignedOut, t.Offline = time.Time{}, true
	}
}

// EndSharers ends all that share the tokens of a session which its provider has refused.
func (r *Refresher) EndSharers(ctx context.Context, s session.Session, refusal error) error {
	t, err := r.Record(ctx, s)
	if err != nil || !t.Shared {
		return tokenstore.IgnoreMissing(err)
	}
	return r.endSharers(ctx, RecordID(s), t.User, refusesTokens(refusal) && !t.SignedOut.IsZero())
}

func (r *Refresher) endSharers(ctx context.Context, id, userID string, grantsStay bool) error {
	all, err := r.sessions.List(ctx, userID)
	for _, s := range all {
		if RecordID(s) == id && (s.Kind != session.KindGrant || !grantsStay) {
			_, endErr := r.sessions.End(ctx, s.ID)
			err = errors.Join(err, endErr)
		}
	}
	return err
}
