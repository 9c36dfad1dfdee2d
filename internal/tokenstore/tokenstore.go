// Package tokenstore keeps a session's upstream tokens, encrypted. They are a
// record of their own, so that a request which needs only the user does not
// read kilobytes of JWT.
package tokenstore

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/random"

	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/principal"
)

// Record is what is stored beside one session, and what its grants share with it. Its JSON is a stored format.
type Record struct {
	// Provider and Until are the session's provider and Expires. A session that
	// has idled out is gone, but its user may still press "sign out".
	Provider string    `json:"provider,omitempty"`
	Until    time.Time `json:"until"`
	// User and SessionID are the local user's ID and the provider's session. A record of an earlier release has neither.
	User      string `json:"user,omitempty"`
	SessionID string `json:"sid,omitempty"`

	// Shared says that the session has given a grant. The record then lasts until the last of them ends.
	Shared bool `json:"shared,omitempty"`
	// Released says that the session has ended, and only grants use the record.
	Released bool `json:"released,omitempty"`
	// SignedOut is when our own logout may have made the provider forget the tokens.
	SignedOut time.Time `json:"signed_out,omitzero"`
	// Offline says that the tokens have outlived such a logout, and so do not depend on the provider's session.
	Offline bool `json:"offline,omitempty"`

	Access   string    `json:"access,omitempty"`
	Refresh  string    `json:"refresh,omitempty"`
	ID       string    `json:"id,omitempty"`
	ClientID string    `json:"client_id,omitempty"`
	Hint     string    `json:"logout_hint,omitempty"`
	Issued   time.Time `json:"issued,omitzero"`
	Expiry   time.Time `json:"expiry,omitzero"`

	// Login is the principal of the session's login, for the host's rule.
	Login *storedPrincipal `json:"principal,omitempty"`

	// Round counts the refreshes that have ended, well or not. Each has its own lock.
	Round int `json:"round,omitempty"`
	// Failed says that the last round met an outage.
	Failed bool `json:"failed,omitempty"`
	// Doubt says that the refresh token was sent and no outcome is known, so
	// the upstream may have rotated it.
	Doubt bool `json:"doubt,omitempty"`
	// Replaced says that the upstream keeps one refresh token for each user, and
	// has refused this one. The session then uses those of a later login.
	Replaced bool `json:"replaced,omitempty"`
}

// storedPrincipal is stored under the Go names of its fields. Its claims are
// kept as text, since a host's own may not be JSON.
type storedPrincipal struct {
	principal.UserPrincipal
	Claims string
}

// SetPrincipal keeps p, unless it is nil.
func (t *Record) SetPrincipal(p *principal.UserPrincipal) {
	if p != nil {
		t.Login = &storedPrincipal{*p, string(p.Claims)}
		t.Login.Tokens = principal.Tokens{}
	}
}

// Principal returns the one that was kept, with the tokens as they are now, or nil.
func (t Record) Principal() *principal.UserPrincipal {
	if t.Login == nil {
		return nil
	}
	p := t.Login.UserPrincipal
	p.Claims, p.Tokens = principal.Claims(t.Login.Claims), t.Tokens()
	return &p
}

// Tokens returns the tokens.
func (t Record) Tokens() principal.Tokens {
	return principal.Tokens{
		AccessToken: principal.Secret(t.Access), RefreshToken: principal.Secret(t.Refresh),
		IDToken: principal.Secret(t.ID), Expiry: t.Expiry, ClientID: t.ClientID, LogoutHint: t.Hint,
	}
}

// Merge takes in fresh tokens. What the upstream did not send again is kept.
func (t *Record) Merge(fresh principal.Tokens, now time.Time) {
	t.Access, t.Issued, t.Expiry = string(fresh.AccessToken), now, fresh.Expiry
	for field, value := range map[*string]string{
		&t.Refresh: string(fresh.RefreshToken), &t.ID: string(fresh.IDToken), &t.ClientID: fresh.ClientID, &t.Hint: fresh.LogoutHint,
	} {
		if value != "" {
			*field = value
		}
	}
}

// Expired reports whether the access token is known to have expired.
func (t Record) Expired(now time.Time) bool { return !t.Expiry.IsZero() && !now.Before(t.Expiry) }

// ErrNoTokens is the error of a session that has none that can be used.
var ErrNoTokens = principal.Errorf(principal.ErrTokenExpired, "the session has no upstream tokens")

// Backend is the part of a session.Store that changes a record which exists.
type Backend interface {
	Get(ctx context.Context, key string) ([]byte, error)
	List(ctx context.Context, owner string) (map[string][]byte, error)
	Take(ctx context.Context, key string) ([]byte, error)
	Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (bool, error)
}

// Store reads and changes the records of one instance, by session ID.
type Store struct {
	Backend Backend
	// NotFound is the backend's error for a missing record.
	NotFound error
	Instance string
	Ring     *crypt.Ring
	Now      func() time.Time
}

// NewRing returns the keys of an instance's tokens and pending logins.
func NewRing(keys [][]byte, instance string) (*crypt.Ring, error) {
	return crypt.NewRing(keys, "session records of "+instance)
}

func (s Store) key(id string) string { return s.Instance + ":t:" + id }

// Encode returns the key and the value under which a record is stored.
func (s Store) Encode(id string, t Record) (key string, value []byte, err error) {
	value, err = crypt.Encrypt(s.Ring, s.key(id), t)
	return s.key(id), value, err
}

// Get returns a record. If there is none, the error is token_expired.
func (s Store) Get(ctx context.Context, id string) (Record, error) {
	stored, err := s.Backend.Get(ctx, s.key(id))
	return s.decode(id, stored, err)
}

// Take is Get, and removes the record.
func (s Store) Take(ctx context.Context, id string) (Record, error) {
	stored, err := s.Backend.Take(ctx, s.key(id))
	return s.decode(id, stored, err)
}

func (s Store) decode(id string, stored []byte, err error) (Record, error) {
	if errors.Is(err, s.NotFound) {
		return Record{}, ErrNoTokens
	} else if err != nil {
		return Record{}, &principal.Error{Code: principal.ErrStoreUnavailable, Err: err}
	}
	t, err := crypt.Decrypt[Record](s.Ring, s.key(id), stored)
	if err != nil {
		return Record{}, principal.Errorf(principal.ErrTokenExpired, "upstream tokens (was a key dropped from APP_PREVIOUS_KEYS?): %w", err)
	}
	return t, nil
}

// Update stores what change does to a record, if change says to, and returns
// the record. change runs again if another writer got there first.
func (s Store) Update(ctx context.Context, id string, change func(*Record) bool) (Record, error) {
	for {
		stored, err := s.Backend.Get(ctx, s.key(id))
		t, err := s.decode(id, stored, err)
		if err != nil || !change(&t) {
			return t, err
		}
		key, value, err := s.Encode(id, t)
		if err != nil {
			return t, err
		}
		if swapped, err := s.Backend.Swap(ctx, key, stored, value, max(t.Until.Sub(s.Now()), time.Millisecond)); err != nil {
			return t, &principal.Error{Code: principal.ErrStoreUnavailable, Err: err}
		} else if swapped {
			return t, nil
		}
	}
}

// SubjectGroup is the owner of the sessions, and their tokens, that one subject began at one provider.
func SubjectGroup(instance, provider, source, subject string) string {
	return random.Digest(instance, "subject", provider, source, subject)
}

// List returns the records in a group that can be read, by ID.
func (s Store) List(ctx context.Context, group string) (map[string]Record, error) {
	all, err := s.Backend.List(ctx, group)
	if err != nil {
		return nil, &principal.Error{Code: principal.ErrStoreUnavailable, Err: err}
	}
	records := map[string]Record{}
	for key, stored := range all {
		if id, isTokens := strings.CutPrefix(key, s.key("")); isTokens {
			if t, err := s.decode(id, stored, nil); err == nil {
				records[id] = t
			}
		}
	}
	return records, nil
}

// Newest returns the ID of the record in a group that has the newest refresh token of a client, or "".
func (s Store) Newest(ctx context.Context, group, clientID string) (newest string, err error) {
	records, err := s.List(ctx, group)
	var issued time.Time
	for id, t := range records {
		if t.Refresh != "" && t.ClientID == clientID && t.Issued.After(issued) {
			newest, issued = id, t.Issued
		}
	}
	return newest, err
}

// IgnoreMissing returns nil for the error of a record that is not there.
func IgnoreMissing(err error) error {
	if principal.CodeOf(err) == principal.ErrTokenExpired {
		return nil
	}
	return err
}
