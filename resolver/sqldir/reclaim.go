package sqldir

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/links"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// removal is what one reclaim took from a user. It is stored, so every later release must read it.
type removal struct {
	// Password says that it disabled the hash, which stays in its column.
	Password bool `json:"password,omitempty"`
	// Factor has the user's own columns of a second factor, and FactorRows their rows by table.
	Factor     catalog.Copy              `json:"factor,omitempty"`
	FactorRows map[string][]catalog.Copy `json:"factor_rows,omitempty"`
	// Phone is the number that it removed, and NewPhone the one that it put there, if any.
	Phone    string `json:"phone,omitempty"`
	NewPhone string `json:"new_phone,omitempty"`
	// Links has the subjects by source. AppLinks and Emails are rows of those tables.
	Links    map[string]string `json:"links,omitempty"`
	AppLinks []catalog.Copy    `json:"app_links,omitempty"`
	Emails   []catalog.Copy    `json:"emails,omitempty"`
	// NewSource and NewSubject are the link that it stored, if that took the place of one of Links.
	NewSource  string `json:"new_source,omitempty"`
	NewSubject string `json:"new_subject,omitempty"`
}

// needsRoom reports whether anything would be lost if the removal were not stored.
func (r removal) needsRoom() bool {
	return len(r.Factor)+len(r.FactorRows)+len(r.Phone)+len(r.Links)+len(r.AppLinks)+len(r.Emails) > 0
}

// reclaim writes the values to the locked row. It takes away the links and the second
// factor of whoever registered it, and keeps a copy of all that the reclaim removes.
func (w write) reclaim(ctx context.Context, c sqldb.Conn, v catalog.Values) error {
	id := w.change.Before.User.ID
	earlier, _, err := w.readRemovals(ctx, c, id)
	if err != nil {
		return err
	}
	r, err := w.copyWaysIn(ctx, c)
	if err != nil {
		return err
	}
	_, r.Password = v[w.Password]
	if err := w.removeFactor(ctx, c, v, &r); err != nil {
		return err
	}
	if r.needsRoom() && !w.linkTable.Readable {
		return fmt.Errorf("there is no table %s to keep the phone, links or second factor that a reclaim takes from user %q. %s",
			w.linkTable.TableName, id, links.MigrateFix)
	}
	if err := w.linkTable.RemoveAll(ctx, c, w.Scope, id); err != nil {
		return err
	}
	if err := w.Update(ctx, c, v, w.User(id)); err != nil {
		return err
	}
	return w.storeRemovals(ctx, c, id, append(earlier, r), 0)
}

// copyWaysIn copies the phone, links and further addresses that the reclaim is about to remove.
func (w write) copyWaysIn(ctx context.Context, c sqldb.Conn) (r removal, err error) {
	before, id := w.change.Before, w.change.Before.User.ID
	if w.change.Phone != nil && !before.PhoneUnverified {
		r.Phone, r.NewPhone = before.User.Phone, *w.change.Phone
	}
	if r.Links, r.AppLinks, err = w.allLinks(ctx, c, id); err != nil {
		return r, err
	}
	if before.Subject != "" {
		r.NewSource, r.NewSubject = w.change.Source, mapping.Deref(w.change.Subject)
	}
	if e, kept := w.Emails, principal.FoldEmail(mapping.Deref(w.change.Email)); kept != "" {
		r.Emails, err = e.Copies(ctx, c, e.Columns, e.User.In(id))
		r.Emails = slices.DeleteFunc(r.Emails, func(row catalog.Copy) bool { return principal.FoldEmail(row.Text(e.Email)) == kept })
	}
	return r, err
}

// allLinks returns the user's subjects by source, and their rows in the app's own table of links.
func (v view) allLinks(ctx context.Context, c sqldb.Conn, id string) (subjects map[string]string, inApp []catalog.Copy, err error) {
	sources, err := v.linkTable.Sources(ctx, c, v.Scope, id)
	if err != nil {
		return nil, nil, err
	}
	subjects = map[string]string{}
	for _, source := range slices.DeleteFunc(sources, sidelink.IsAboutRow) {
		if subject, err := v.subjectAt(ctx, c, source, id); err != nil {
			return nil, nil, err
		} else if subject != "" {
			subjects[source] = subject
		}
	}
	inApp, err = links.CopyAppLinks(ctx, c, v.Scope, id)
	return subjects, inApp, err
}

// hasLink reports whether any identity can sign in as the user.
func (v view) hasLink(ctx context.Context, c sqldb.Conn, id string) (bool, error) {
	subjects, inApp, err := v.allLinks(ctx, c, id)
	for source, subject := range subjects {
		if sidelink.IsIdentity(source, subject) {
			return true, nil
		}
	}
	return len(inApp) > 0, err
}

func (v view) subjectAt(ctx context.Context, c sqldb.Conn, source, id string) (string, error) {
	found, err := v.find(ctx, c, resolver.Query{Source: source, ID: id})
	if len(found) == 0 {
		return "", err
	}
	return found[0].Subject, nil
}

// removeFactor adds to v what clears the user's own columns, and deletes their rows in TwoFactorTables.
func (w write) removeFactor(ctx context.Context, c sqldb.Conn, v catalog.Values, r *removal) error {
	id := w.change.Before.User.ID
	own, err := w.Copies(ctx, c, w.FactorColumns(), w.User(id))
	if err != nil {
		return err
	}
	if len(own) == 1 && w.ClearFactor(v, own[0], w.now) {
		r.Factor = own[0]
	}
	r.FactorRows = map[string][]catalog.Copy{}
	for _, table := range w.FactorTables {
		rows, err := table.Copies(ctx, c, table.Columns, table.User.In(id))
		if err == nil && len(rows) > 0 {
			r.FactorRows[table.TableName] = rows
			err = table.Remove(ctx, c, table.User.In(id))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A user's removals are kept as links, so that they go with the row and need no table of
// their own. Their JSON, in base64, is cut into parts that fit a subject, at the sources
// "#reclaimed:0", "#reclaimed:1" and so on. A random start keeps each subject unique.
const (
	partStart  = 12
	partLength = 240
)

func partSource(n int) string { return sidelink.ReclaimedPrefix + strconv.Itoa(n) }

// readRemovals returns them oldest first, and the number of parts that they are in.
func (v view) readRemovals(ctx context.Context, c sqldb.Conn, id string) (all []removal, parts int, err error) {
	var text strings.Builder
	for ; v.linkTable.Readable; parts++ {
		part, err := v.subjectAt(ctx, c, partSource(parts), id)
		if err != nil {
			return nil, 0, err
		} else if len(part) <= partStart {
			break
		}
		text.WriteString(part[partStart:])
	}
	if parts == 0 {
		return nil, 0, nil
	}
	raw, err := base64.RawStdEncoding.DecodeString(text.String())
	if err != nil || json.Unmarshal(raw, &all) != nil {
		return nil, 0, fmt.Errorf("what reclaims took from user %q cannot be read; delete their rows in %s whose source begins with %s",
			id, v.linkTable.TableName, sidelink.ReclaimedPrefix)
	}
	return all, parts, nil
}

// storeRemovals replaces those that were in that many parts.
func (v view) storeRemovals(ctx context.Context, c sqldb.Conn, id string, all []removal, oldParts int) error {
	raw, err := json.Marshal(all)
	if err != nil || !v.linkTable.Readable {
		return err
	}
	var subjects []string
	if len(all) > 0 {
		for part := range slices.Chunk(base64.RawStdEncoding.AppendEncode(nil, raw), partLength) {
			subjects = append(subjects, rand.Text()[:partStart]+string(part))
		}
	}
	for n, subject := range append(subjects, make([]string, max(oldParts-len(subjects), 0))...) {
		if err := v.linkTable.Set(ctx, c, v.At(partSource(n)), id, subject, ""); err != nil {
			return err
		}
	}
	return nil
}

// UndoReclaim gives a user back what their last reclaim took: the password, second factor,
// phone, links and further addresses. Call it once you know that whoever registered the row
// is its user. The tenant is theirs, where the table has tenants. It reports whether there
// was a reclaim to undo; another call undoes the one before.
//
// What the user has got since stays, such as a new password. So does the link that reclaimed the
// row, unless it took the place of another. If another user has one of the links or addresses by
// now, it changes nothing, and fails with identity_conflict. Sessions and tokens are not brought back.
func (d *Directory) UndoReclaim(ctx context.Context, userID string, tenant principal.Tenant) (undone bool, err error) {
	err = d.restore(ctx, userID, tenant, func(ctx context.Context, c sqldb.Conn, u *restoration) error {
		last := removal{Password: true} // an earlier release kept only that
		if undone = len(u.removals) > 0 || u.hash != ""; len(u.removals) > 0 {
			last, u.removals = u.removals[len(u.removals)-1], u.removals[:len(u.removals)-1]
		}
		for _, step := range []func(context.Context, sqldb.Conn, removal) error{u.password, u.phone, u.links, u.emails} {
			if err := step(ctx, c, last); err != nil {
				return err
			}
		}
		return nil
	})
	return undone && err == nil, err
}

// RestorePassword is [Directory.UndoReclaim] for the password alone, with the second factor
// that guarded it. It reports whether there was a password to give back.
func (d *Directory) RestorePassword(ctx context.Context, userID string, tenant principal.Tenant) (restored bool, err error) {
	err = d.restore(ctx, userID, tenant, func(ctx context.Context, c sqldb.Conn, u *restoration) error {
		if restored = u.hash != ""; !restored {
			return nil
		}
		for i, r := range slices.Backward(u.removals) {
			if r.Password {
				u.removals[i].Password, u.removals[i].Factor, u.removals[i].FactorRows = false, nil, nil
				return u.password(ctx, c, r)
			}
		}
		return u.password(ctx, c, removal{Password: true})
	})
	return restored && err == nil, err
}

// restoration is a locked user, to whom removals are being given back.
type restoration struct {
	view
	user resolver.Record
	// hash is the disabled password as it was before; empty if the row has none.
	hash     string
	removals []removal
	held     *locks
}

// restore runs fn in a transaction, and stores the removals that it leaves.
func (d *Directory) restore(ctx context.Context, id string, tenant principal.Tenant,
	fn func(context.Context, sqldb.Conn, *restoration) error,
) error {
	ctx, cancel := context.WithTimeout(ctx, d.cfg.Timeout)
	defer cancel()
	if err := d.seekLinkTable(ctx); err != nil {
		return err
	}
	v, err := d.viewFor(ctx, principal.UserPrincipal{Tenant: tenant}, "")
	if err != nil {
		return err
	}
	held := v.newLocks()
	return d.failure(d.exclusively(ctx, held, func(ctx context.Context, c sqldb.Conn) error {
		row, err := v.lockRow(ctx, c, id)
		if err != nil {
			return err
		}
		found, err := v.find(ctx, c, resolver.Query{ID: id})
		if err != nil || row == nil || len(found) == 0 {
			return cmp.Or(err, principal.Errorf(principal.ErrNoLocalAccount, "no user has the ID %.64q", id))
		}
		removals, parts, err := v.readRemovals(ctx, c, id)
		if err != nil {
			return err
		}
		u := &restoration{v, found[0], v.RestoredHash(row.Text(v.Password)), removals, held}
		if err := fn(ctx, c, u); err != nil {
			return err
		}
		return v.storeRemovals(ctx, c, id, u.removals, parts)
	}))
}

// password gives back the password and the second factor, unless the user has newer ones.
func (u *restoration) password(ctx context.Context, c sqldb.Conn, r removal) error {
	v := catalog.Values{}
	if !u.user.TwoFactor {
		v = u.ValuesOf(r.Factor)
		for _, table := range u.FactorTables {
			for _, row := range r.FactorRows[table.TableName] {
				if _, err := table.Insert(ctx, c, table.ValuesOf(row), catalog.Column{}); err != nil {
					return err
				}
			}
		}
	}
	if r.Password && u.hash != "" {
		v.Set(u.Password, u.hash)
	}
	return u.Update(ctx, c, v, u.User(u.user.User.ID))
}

func (u *restoration) phone(ctx context.Context, c sqldb.Conn, r removal) error {
	id, now := u.user.User.ID, principal.FoldPhone(u.user.User.Phone)
	if r.Phone == "" || u.user.User.Phone != "" && now != principal.FoldPhone(r.NewPhone) {
		return nil
	}
	if folded := principal.FoldPhone(r.Phone); folded != "" {
		if err := u.checkFree(ctx, c, resolver.Query{Phone: folded}, "phone"); err != nil {
			return err
		}
	}
	v := catalog.Values{}
	if err := u.Apply(v, resolver.Change{Phone: &r.Phone}, time.Now()); err != nil {
		return err
	}
	return u.linkTable.ChangeAddress(ctx, c, u.Scope, id, func() error { return u.Update(ctx, c, v, u.User(id)) })
}

func (u *restoration) links(ctx context.Context, c sqldb.Conn, r removal) error {
	id := u.user.User.ID
	if err := u.removeNewLink(ctx, c, r); err != nil {
		return err
	}
	for _, link := range r.AppLinks {
		if holder, err := links.RestoreAppLink(ctx, c, u.Scope, id, link); err != nil {
			return err
		} else if holder != "" {
			return u.taken("link", holder)
		}
	}
	for source, subject := range r.Links {
		// A source at which the user has a newer link keeps that, with its alias.
		main := sidelink.MainSource(source)
		now, err := u.subjectAt(ctx, c, main, id)
		if err != nil {
			return err
		} else if now != "" && (now != r.Links[main] || source == main) {
			continue
		}
		if err := u.checkFree(ctx, c, resolver.Query{Source: source, Subject: subject}, "link at "+source); err != nil {
			return err
		}
		s, v := u.At(source), catalog.Values{}
		if err := s.SetLink(v, resolver.Change{Before: u.user}, u.linkTable.AppSubject(subject)); err != nil {
			return err
		}
		if err := u.Update(ctx, c, v, u.User(id)); err != nil {
			return err
		}
		if err := u.linkTable.Set(ctx, c, s, id, subject, u.user.User.Email); err != nil {
			return err
		}
	}
	return nil
}

// removeNewLink removes the reclaim's own link, if that still has the place of an earlier one.
func (u *restoration) removeNewLink(ctx context.Context, c sqldb.Conn, r removal) error {
	if r.NewSubject == "" {
		return nil
	}
	id, s := u.user.User.ID, u.At(r.NewSource)
	if now, err := u.subjectAt(ctx, c, r.NewSource, id); err != nil || now != r.NewSubject {
		return err
	}
	v := catalog.Values{}
	if err := v.SetText(s.Link, ""); err != nil {
		return err
	}
	for _, suffix := range []string{sidelink.AliasSuffix, sidelink.ConnectedSuffix, ""} {
		if err := u.linkTable.Set(ctx, c, u.At(r.NewSource+suffix), id, "", ""); err != nil {
			return err
		}
	}
	return u.Update(ctx, c, v, u.User(id))
}

func (u *restoration) emails(ctx context.Context, c sqldb.Conn, r removal) error {
	e, id := u.Emails, u.user.User.ID
	for _, row := range r.Emails {
		holders, err := e.Read(ctx, c, catalog.Selection{Columns: catalog.Columns{e.User}, Where: e.Email.In(row.Text(e.Email))})
		switch {
		case err != nil:
			return err
		case slices.ContainsFunc(holders, func(holder catalog.Row) bool { return holder.Text(e.User) == id }):
			continue
		case len(holders) > 0 && !u.Tenant.Exists():
			return u.taken("further address", holders[0].Text(e.User))
		}
		v := e.ValuesOf(row)
		u.SetFlag(v, catalog.Columns{e.Primary}, false, time.Now())
		if _, err := e.Insert(ctx, c, v, catalog.Column{}); err != nil {
			return err
		}
	}
	return nil
}

// checkFree locks a subject or a phone as a login would, and refuses one that another user has.
func (u *restoration) checkFree(ctx context.Context, c sqldb.Conn, q resolver.Query, what string) error {
	if err := u.held.add(ctx, c, q.Subject+q.Phone); err != nil {
		return err
	}
	found, err := u.find(ctx, c, q)
	for _, r := range found {
		if q.Matches(r) && r.User.ID != u.user.User.ID && (q.Subject != "" || !r.Deleted && !r.PhoneUnverified) {
			return u.taken(what, r.User.ID)
		}
	}
	return err
}

func (u *restoration) taken(what, holder string) error {
	return principal.Errorf(principal.ErrIdentityConflict, "user %q now has the %s that user %q had; take it from them first",
		holder, what, u.user.User.ID)
}
