package session

import (
	"crypto/sha256"
	"encoding/base64"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

// Session is one signed-in browser or app. It holds no secret, and each
// caller gets a copy of their own.
type Session struct {
	// ID names the session in lists and to [Manager.End]. It is a hash of the
	// secret, and signs no one in.
	ID   string
	Kind Kind
	// User is the local user, without a Model. A guest's is zero.
	User principal.User
	// Origin is the login that began the session.
	Origin Origin
	// Proof is when and how that login proved who they are.
	Proof principal.Proof
	// Principal, if set when the session is created, is kept with its upstream
	// tokens, for a bridge's re-checks. It is nil everywhere else.
	Principal *principal.UserPrincipal
	// Host, if set, is the only host at which a browser session, a grant or a key works.
	Host string
	// Name is for people: a browser's make, or the name of an app token.
	Name string
	// Addr is the address that signed in.
	Addr string
	// Scopes are what an app token may do.
	Scopes []string
	// Grant is set for [KindGrant] and [KindKey].
	Grant Grant
	// Remember marks a remember-me login.
	Remember bool

	Created time.Time
	// LastSeen is the last use, to within Policy.Recheck. Until a key is used, it is just before Created.
	LastSeen time.Time
	// Expires is when the session ends, however much it is used.
	Expires time.Time
	// Limit, if set, is when the provider wants it to end. Expires is never later.
	// A revalidation can move it.
	Limit time.Time
	// Basis is a bridge's own.
	Basis Basis

	// Values are the host's own. See [Manager.SaveValue].
	Values map[string]string

	// asked is one Policy.Revalidate before the provider is next asked; zero for the login's time.
	asked time.Time
	// longest is what Expires would be without Limit; zero if there is none.
	longest time.Time
	// shared is set once the session has given a grant, which then uses its upstream tokens.
	shared bool
}

// Grant is what a signed-in user has given to an OAuth client, or to an API key.
type Grant struct {
	// Client is the OAuth client's ID. A key has none.
	Client string
	// Unverified is set if the session's Name is one that the client gave itself.
	Unverified bool
	// Resource is the only API at which the token works.
	Resource string
	// From is the ID of the browser's session that gave it, which may have ended. A grant
	// uses that session's upstream tokens. A key does not, and so From is not kept for one.
	From string
}

// Basis is what a bridge needs to ask again whether a session's user may be here.
type Basis struct {
	// Stamp is the resolver's mark of the user's row.
	Stamp string
	// Linked is set if the session lasts only as long as the link that began it.
	Linked bool
	// Tenant, if set, stands for the only tenant at which the session counts.
	Tenant string
	// TenantByLogin is set if working that out needs the login's whole principal.
	TenantByLogin bool
	// Connection is for a token that came by no way in. It is the source of the
	// customer's connection that held its user's domain when it was issued.
	Connection string
}

// expireAt sets the time at which the session ends, unless its Limit is earlier.
func (s *Session) expireAt(t time.Time) {
	if s.Expires, s.longest = t, (time.Time{}); s.Limit.IsZero() {
		return
	}
	if s.longest = t; s.Limit.Before(t) {
		s.Expires = s.Limit
	}
}

// latestEnd is the latest that Expires can become by a change of Limit.
func (s *Session) latestEnd() time.Time {
	if s.longest.IsZero() {
		return s.Expires
	}
	return s.longest
}

// Origin is what a session remembers of its login.
type Origin struct {
	// Provider is the provider's name; empty for a source of the host's own.
	Provider string
	// The rest are as in [principal.UserPrincipal].
	Source        string
	Subject       string
	Via           principal.Via
	SessionID     string
	LogoutSubject string
	Tenant        principal.Tenant
	Impersonator  principal.Impersonator
}

// Absent reports whether the session came by no way in, but was made by the host.
func (o Origin) Absent() bool { return o.Provider == "" && o.Source == "" && o.Via == "" }

// Kind is how a session's secret travels. One kind's secret never works as another's.
type Kind string

// The kinds.
const (
	// KindBrowser is a signed-in browser's cookie.
	KindBrowser Kind = "browser"
	// KindHost stands for a browser's session that the host keeps. It has no cookie, and does not idle out.
	KindHost Kind = "host"
	// KindGuest is the cookie of a visitor who has values but no user.
	KindGuest Kind = "guest"
	// KindToken is a native app's opaque token.
	KindToken Kind = "token"
	// KindPair is a chain of access and refresh tokens.
	KindPair Kind = "pair"
	// KindGrant is the chain of tokens that a user has given to an OAuth client.
	KindGrant Kind = "grant"
	// KindKey is an API key.
	KindKey Kind = "key"
)

// ID returns the [Session.ID] that goes with a secret of this kind.
func (k Kind) ID(secret string) string { return k.id(secret).String() }

func (k Kind) id(secret string) (id fixedID) {
	var buf [64]byte
	sum := sha256.Sum256(append(append(buf[:0], k...), secret...))
	base64.RawURLEncoding.Encode(id[:], sum[:])
	return id
}

// idLength is the length of every ID.
const idLength = 43

// fixedID is an ID that a request can pass around without allocating.
type fixedID [idLength]byte

func fixID(text string) (id fixedID) {
	copy(id[:], text)
	return id
}

func (id fixedID) String() string { return string(id[:]) }

// View is a session as one request found it, checked and not yet decoded. It is
// small and never changes, so a middleware can leave it on a context, and each
// call builds a copy for its caller. The zero View is of the zero Session.
type View struct {
	record string
	offsets
	id fixedID
}

// User returns the session's user, for much less than the whole session costs.
func (v View) User() principal.User {
	if v.record == "" {
		return principal.User{}
	}
	return decodeUser(v.record, int(v.rolesAt))
}

// Host returns the session's Host.
func (v View) Host() string { return v.textAt(v.hostAt) }

// Resource returns the session's Grant.Resource.
func (v View) Resource() string { return v.textAt(v.grantAt) }

func (v View) textAt(at int32) string {
	if at == 0 {
		return ""
	}
	r := recordReader{record: v.record, at: int(at)}
	return r.text()
}

// HasScope reports whether a scope is among the session's Scopes.
func (v View) HasScope(scope string) bool {
	r := recordReader{record: v.record, at: int(v.rolesAt)}
	r.skipList() // the roles
	for range r.length() {
		if r.text() == scope {
			return true
		}
	}
	return false
}

// Value returns one of the session's Values, or "".
func (v View) Value(name string) string {
	r := recordReader{record: v.record, at: int(v.rolesAt)}
	r.skipList() // the roles
	r.skipList() // the scopes
	for range r.length() / 2 {
		if found, value := r.text(), r.text(); found == name {
			return value
		}
	}
	return ""
}

// Session returns the whole session.
func (v View) Session() (s Session) {
	if v.record != "" {
		s.ID = v.id.String()
		s.decode(v.record)
	}
	return s
}
