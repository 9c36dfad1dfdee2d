package session

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

// A stored session is its format version, then the fields in the order that
// encode writes them. A number is a varint; a text is its length and bytes; a
// list is its length and items. The manager ends it with its key's stamp. Every
// request reads one, so it is read as a string, and the texts are slices of that.
//
// With flagProof, flagBasis, flagLogoutSubject and flagGrant, more fields follow the lists. A record
// that an earlier release wrote lacks those flags, and has zero for those fields.
const recordVersion = 1

const (
	flagRemember = 1 << iota
	flagRestored
	flagReclaimed
	flagProof
	flagBasis
	flagLinked
	flagTenantByLogin
	flagLogoutSubject
	flagGrant
	flagUnverified
	flagShared
)

var (
	errCorrupt      = errors.New("the stored session is damaged")
	errNewerVersion = errors.New("the stored session was written by a newer version")
)

// texts lists the session's plain text fields in stored order, which skim and
// decodeUser count on.
func (s *Session) texts() [20]*string {
	u, o := &s.User, &s.Origin
	return [...]*string{
		(*string)(&s.Kind), &u.ID, &u.Email, &u.Phone, &u.Name, (*string)(&u.Outcome.Match),
		&o.Provider, &o.Source, &o.Subject, (*string)(&o.Via), &o.SessionID,
		&o.Tenant.ID, &o.Tenant.Domain, &o.Tenant.Slug, &o.Tenant.Name,
		&o.Impersonator.Subject, &o.Impersonator.Email,
		&s.Host, &s.Name, &s.Addr,
	}
}

func (s *Session) encode() []byte {
	var flags int64
	for bit, set := range [...]bool{ // in the order of the flags
		s.Remember, s.User.Outcome.Restored, s.User.Outcome.Reclaimed,
		!s.Proof.Time.IsZero() || s.Proof.ACR != "" || len(s.Proof.AMR) > 0 || !s.asked.IsZero(),
		s.Basis != Basis{} || !s.Limit.IsZero(), s.Basis.Linked, s.Basis.TenantByLogin, s.Origin.LogoutSubject != "",
		s.Grant != Grant{}, s.Grant.Unverified, s.shared,
	} {
		if set {
			flags |= 1 << bit
		}
	}
	b := append(make([]byte, 0, 256), recordVersion)
	for _, n := range [...]int64{flags, s.Created.UnixMilli(), s.LastSeen.UnixMilli(), s.Expires.UnixMilli()} {
		b = binary.AppendVarint(b, n)
	}
	for _, text := range s.texts() {
		b = appendText(b, *text)
	}
	var values []string
	for _, name := range slices.Sorted(maps.Keys(s.Values)) {
		values = append(values, name, s.Values[name])
	}
	for _, list := range [...][]string{s.User.Roles, s.Scopes, values} {
		b = appendList(b, list)
	}
	if flags&flagProof != 0 {
		b = appendList(appendText(appendTime(appendTime(b, s.asked), s.Proof.Time), s.Proof.ACR), s.Proof.AMR)
	}
	if flags&flagBasis != 0 {
		b = appendText(appendText(appendText(b, s.Basis.Stamp), s.Basis.Tenant), s.Basis.Connection)
		b = appendTime(appendTime(b, s.Limit), s.longest)
	}
	if flags&flagLogoutSubject != 0 {
		b = appendText(b, s.Origin.LogoutSubject)
	}
	if flags&flagGrant != 0 {
		b = appendText(appendText(appendText(b, s.Grant.Resource), s.Grant.Client), s.Grant.From)
	}
	return b
}

func appendList(b []byte, list []string) []byte {
	b = binary.AppendVarint(b, int64(len(list)))
	for _, text := range list {
		b = appendText(b, text)
	}
	return b
}

// appendTime writes a time that may be zero.
func appendTime(b []byte, t time.Time) []byte {
	if t.IsZero() {
		return binary.AppendVarint(b, 0)
	}
	return binary.AppendVarint(b, t.UnixMilli())
}

func appendText(b []byte, text string) []byte {
	return append(binary.AppendVarint(b, int64(len(text))), text...)
}

// terms are the parts of a session that say whether it is good for a request.
type terms struct {
	kind                              Kind
	provider, host                    string
	remember                          bool
	created, lastSeen, expires, asked time.Time
}

func (s *Session) terms() *terms {
	return &terms{s.Kind, s.Origin.Provider, s.Host, s.Remember, s.Created, s.LastSeen, s.Expires, s.asked}
}

// offsets are where parts of a record start. grantAt is 0 if it has no grant.
type offsets struct{ hostAt, rolesAt, grantAt int32 }

// skim checks a whole record and reads its terms, without allocating.
func (t *terms) skim(record string) (at offsets, err error) {
	switch {
	case record == "" || record[0] < recordVersion:
		return at, errCorrupt
	case record[0] > recordVersion:
		return at, errNewerVersion
	}
	r := recordReader{record: record, at: 1}
	flags := r.number()
	t.remember, t.asked = flags&flagRemember != 0, time.Time{}
	t.created, t.lastSeen, t.expires = time.UnixMilli(r.number()), time.UnixMilli(r.number()), time.UnixMilli(r.number())
	t.kind = Kind(r.text())
	r.skip(5) // the user
	t.provider = r.text()
	r.skip(10) // the rest of the origin
	at.hostAt = r.offset()
	t.host = r.text()
	r.skip(2) // the name and address
	at.rolesAt = r.offset()
	r.skipList() // the roles
	r.skipList() // the scopes
	values := r.skipList()
	if flags&flagProof != 0 {
		t.asked, _, _, _ = r.time(), r.time(), r.text(), r.skipList()
	}
	if flags&flagBasis != 0 {
		r.skip(3)
		r.skipNumbers(2)
	}
	if flags&flagLogoutSubject != 0 {
		r.skip(1)
	}
	if flags&flagGrant != 0 {
		at.grantAt = r.offset()
		r.skip(3)
	}
	if r.damaged || values%2 != 0 {
		return at, errCorrupt
	}
	return at, nil
}

// decode reads a record that skim has passed.
func (s *Session) decode(record string) {
	r := recordReader{record: record, at: 1}
	flags := r.number()
	s.Remember, s.shared, s.User.Outcome = flags&flagRemember != 0, flags&flagShared != 0, outcomeOf(flags)
	s.Created, s.LastSeen, s.Expires = time.UnixMilli(r.number()), time.UnixMilli(r.number()), time.UnixMilli(r.number())
	for _, text := range s.texts() {
		*text = r.text()
	}
	s.User.Roles, s.Scopes, s.Values = r.list(), r.list(), r.pairs()
	if flags&flagProof != 0 {
		s.asked, s.Proof = r.time(), principal.Proof{Time: r.time(), ACR: r.text(), AMR: r.list()}
	}
	if flags&flagBasis != 0 {
		s.Basis = Basis{Stamp: r.text(), Tenant: r.text(), Connection: r.text()}
		s.Basis.Linked, s.Basis.TenantByLogin = flags&flagLinked != 0, flags&flagTenantByLogin != 0
		s.Limit, s.longest = r.time(), r.time()
	}
	if flags&flagLogoutSubject != 0 {
		s.Origin.LogoutSubject = r.text()
	}
	if flags&flagGrant != 0 {
		s.Grant = Grant{Resource: r.text(), Client: r.text(), From: r.text(), Unverified: flags&flagUnverified != 0}
	}
}

// decodeUser is decode for the user alone.
func decodeUser(record string, rolesAt int) (u principal.User) {
	r := recordReader{record: record, at: 1}
	u.Outcome = outcomeOf(r.number())
	r.skipNumbers(3) // the times
	r.skip(1)        // the kind
	u.ID, u.Email, u.Phone, u.Name, u.Outcome.Match = r.text(), r.text(), r.text(), r.text(), principal.Match(r.text())
	r.at = rolesAt
	u.Roles = r.list()
	return u
}

func outcomeOf(flags int64) principal.Outcome {
	return principal.Outcome{Restored: flags&flagRestored != 0, Reclaimed: flags&flagReclaimed != 0}
}

// recordReader reads the parts of a stored session in turn. It stays within the
// record whatever that holds, and notes any damage.
type recordReader struct {
	record  string
	at      int
	damaged bool
}

func (r *recordReader) offset() int32 { return int32(r.at) } //nolint:gosec // no store holds a record of 2 GiB

func (r *recordReader) number() int64 {
	n, size := binary.Varint([]byte(r.record[r.at:min(r.at+binary.MaxVarintLen64, len(r.record))]))
	if size <= 0 {
		r.damaged = true
		return 0
	}
	r.at += size
	return n
}

// skipNumbers passes over varints, each of which ends at a byte below 0x80.
func (r *recordReader) skipNumbers(n int) {
	at := r.at
	for ; n > 0 && at < len(r.record); at++ {
		if r.record[at] < 0x80 {
			n--
		}
	}
	r.at = at
}

func (r *recordReader) time() time.Time {
	if millis := r.number(); millis != 0 {
		return time.UnixMilli(millis)
	}
	return time.Time{}
}

func (r *recordReader) length() int {
	n := r.number()
	if n < 0 || n > int64(len(r.record)-r.at) {
		r.damaged = true
		return 0
	}
	return int(n)
}

// shortLength is length for what most are: below 64, and so one byte that holds
// twice the number. It saves a request a call for each of some thirty texts.
func shortLength(record string, at int) (n int, ok bool) {
	if at >= len(record) {
		return 0, false
	}
	n = int(record[at] / 2)
	return n, record[at]&0x81 == 0 && n < len(record)-at
}

func (r *recordReader) text() string {
	n, ok := shortLength(r.record, r.at)
	if ok {
		r.at++
	} else {
		n = r.length()
	}
	r.at += n
	return r.record[r.at-n : r.at]
}

func (r *recordReader) skip(texts int) {
	for range texts {
		if n, ok := shortLength(r.record, r.at); ok {
			r.at += 1 + n
		} else {
			r.text()
		}
	}
}

// skipList returns how many texts it passed over.
func (r *recordReader) skipList() int {
	n := r.length()
	r.skip(n)
	return n
}

func (r *recordReader) list() []string {
	n := r.length()
	if n == 0 {
		return nil
	}
	list := make([]string, n)
	for i := range list {
		list[i] = r.text()
	}
	return list
}

// pairs reads a list of names, each with its value after it.
func (r *recordReader) pairs() map[string]string {
	n := r.length() / 2
	if n == 0 {
		return nil
	}
	pairs := make(map[string]string, n)
	for range n {
		name := r.text()
		pairs[name] = r.text()
	}
	return pairs
}
