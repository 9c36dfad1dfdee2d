package sqldir

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// write is one change on its way to the table.
type write struct {
	view
	change resolver.Change
	now    time.Time
	// values are those known before the transaction.
	values catalog.Values
	// roles are those that the role column is given; nil if it is left alone.
	roles []string
	// verifiesAtInsert is set if the statement that adds the user also shows that no one is in their way.
	verifiesAtInsert bool
}

func (d *Directory) newWrite(ctx context.Context, c resolver.Change) (w write, err error) {
	w = write{change: c, now: time.Now(), values: catalog.Values{}}
	if w.view, err = d.viewFor(ctx, c.Principal, c.Source); err != nil {
		return w, err
	}
	if w.App.BarePhones && mapping.Deref(c.Phone) != "" && !strings.HasPrefix(*c.Phone, "+") {
		w.change.Phone = nil // it would be read back as another country's
	}
	if c.Before.User.ID == "" {
		w.values = w.InitialValues(w.now)
		if err := w.CheckNewUser(w.change); err != nil {
			return w, err
		}
	}
	var keys map[string]string
	if c.Roles != nil {
		keys, err = d.roleKeys(ctx, w.view)
	}
	if err == nil && !mapping.ContainsFold(slices.Collect(maps.Keys(c.Columns)), w.Role.Name) {
		w.roles, err = w.SetRoles(w.values, c, keys)
	}
	if err = cmp.Or(err, w.Apply(w.values, w.change, w.now)); err == nil && c.Subject != nil {
		err = w.SetLink(w.values, c, w.linkTable.AppSubject(*c.Subject))
	}
	return w, d.failure(cmp.Or(err, w.SetColumns(w.values, c.Columns)))
}

// roleKeys reads the table of roles, if there is one.
func (d *Directory) roleKeys(ctx context.Context, v view) (keys map[string]string, err error) {
	if !v.RoleTable.Exists() {
		return nil, nil
	}
	err = d.db.Read(ctx, func(c sqldb.Conn) error {
		rows, err := v.RoleTable.Read(ctx, c, v.RoleQuery())
		keys = v.RoleKeys(rows)
		return err
	})
	return keys, err
}

// sequenceTries gets past the odd key that was entered by hand.
const sequenceTries = 4

// Create implements [resolver.Directory].
func (d *Directory) Create(ctx context.Context, c resolver.Change) (stored resolver.Record, err error) {
	ctx, cancel := context.WithTimeout(ctx, d.cfg.Timeout)
	defer cancel()
	c.Before = resolver.Record{}
	w, err := d.newWrite(ctx, c)
	if err != nil {
		return stored, err
	}
	id := w.NewID()
	if !w.ID.Fits(id) {
		return stored, fmt.Errorf("sqldir: %s: a new key of %d characters does not fit the column %s. %s", w.TableName, len(id),
			w.ID.Name, mapping.NewIDFix)
	}
	err = cmp.Or(w.values.SetText(w.Tenant, w.TenantKey), w.SetPassword(w.values, c, nil))
	if err == nil && id != "" {
		err = w.values.SetText(w.ID, id)
	}
	if err != nil {
		return stored, d.failure(err)
	}
	// A hook is asked only about a change that has been verified.
	w.verifiesAtInsert = w.Dialect == sqldb.Postgres && d.cfg.BeforeCreate == nil && len(w.values) > 0
	for try := 1; ; try++ {
		var behind bool
		stored, err = d.save(ctx, w, func(ctx context.Context, conn sqldb.Conn, _ catalog.Row) (string, error) {
			v, err := d.newRow(ctx, conn, w)
			if err != nil {
				return "", err
			}
			var key catalog.Column // PostgreSQL and SQLite can return any key, as they stored it
			if id == "" || w.Dialect != sqldb.MySQL {
				key = w.ID
			}
			made, err := w.insert(ctx, conn, v, key)
			behind = id == "" && w.KeyTaken(err)
			return cmp.Or(made, id), w.ExplainUnset(v, err)
		})
		switch {
		case w.verifiesAtInsert && errors.Is(err, errHasRival):
			w.verifiesAtInsert, try = false, try-1
		case !behind:
			return stored, err
		case try == sequenceTries:
			return stored, fmt.Errorf("sqldir: %s: %s. %s", w.TableName, mapping.SequenceProblem, w.SequenceFix())
		}
	}
}

// errHasRival is from an insert that found another user. Only the whole verification can tell whether they are in the way.
var errHasRival = fmt.Errorf("%w: another user may have that link, email or phone", resolver.ErrConflict)

func (w write) insert(ctx context.Context, conn sqldb.Conn, v catalog.Values, key catalog.Column) (string, error) {
	if !w.verifiesAtInsert {
		return w.Insert(ctx, conn, v, key)
	}
	rivals, _ := w.tenantPlaces(w.searches())
	id, err := w.InsertUnless(ctx, conn, v, key, rivals)
	if errors.Is(err, sql.ErrNoRows) {
		return "", errHasRival
	}
	return id, err
}

// newRow completes a new user's values, inside the transaction.
func (d *Directory) newRow(ctx context.Context, conn sqldb.Conn, w write) (catalog.Values, error) {
	v := maps.Clone(w.values)
	if d.cfg.BeforeCreate != nil {
		given := map[string]any{}
		maps.Copy(given, w.change.Columns)
		if err := d.cfg.BeforeCreate(ctx, conn.Tx(), w.change.Principal.Clone(), given); err != nil {
			return nil, err
		}
		if err := w.SetColumns(v, given); err != nil {
			return nil, err
		}
	}
	err := w.setUsername(ctx, conn, v)
	w.SetCopies(v)
	return v, err
}

// setUsername gives a new user a name that no one has, unless a hook did.
func (w write) setUsername(ctx context.Context, conn sqldb.Conn, v catalog.Values) error {
	if !w.Username.Writable() || v[w.Username] != nil {
		return nil
	}
	name := w.PlainUsername(w.change)
	where := w.Username.In(name)
	if folded := w.Columns.First("lower_name normalized_user_name"); folded.Exists() {
		where = folded.In(name, strings.ToUpper(name))
	}
	taken, err := w.Read(ctx, conn, catalog.Selection{Columns: catalog.Columns{w.ID}, Where: where, Tail: " LIMIT 1"})
	v.Set(w.Username, mapping.FreeUsername(name, len(taken) > 0))
	return err
}

// Update implements [resolver.Directory].
func (d *Directory) Update(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, d.cfg.Timeout)
	defer cancel()
	id := c.Before.User.ID
	if id == "" {
		return resolver.Record{}, errNoSuchUser
	}
	if c.Reclaim {
		if err := d.seekLinkTable(ctx); err != nil {
			return resolver.Record{}, err
		}
	}
	w, err := d.newWrite(ctx, c)
	if err != nil {
		return resolver.Record{}, err
	}
	elsewhere := c.Subject != nil || c.Email != nil && w.Emails.Exists()
	if len(w.values) == 0 && !elsewhere && !c.Reclaim && (c.PasswordHash == "" || !w.Password.Exists()) {
		if c.AddGeneration {
			return d.addGeneration(ctx, w)
		}
		return c.Before, nil // the table has no place for what changed
	}
	return d.save(ctx, w, func(ctx context.Context, conn sqldb.Conn, before catalog.Row) (string, error) {
		return id, w.updateRow(ctx, conn, before)
	})
}

// addGeneration writes nothing else. An account that may only read goes on without one.
func (d *Directory) addGeneration(ctx context.Context, w write) (stored resolver.Record, err error) {
	err = d.db.Write(ctx, func(conn sqldb.Conn) error {
		if _, err := w.verify(ctx, conn, nil); err != nil {
			return err
		}
		stored, err = w.setLinks(ctx, conn, w.change.Before.User.ID, "")
		return err
	})
	if sqldb.IsDenied(err) {
		w.linkTable.Refused()
		return w.change.Before, nil
	}
	return stored, d.failure(err)
}

var errNoSuchUser = fmt.Errorf("%w: there is no such user", resolver.ErrConflict)

func (w write) updateRow(ctx context.Context, conn sqldb.Conn, before catalog.Row) error {
	c, v, id := w.change, maps.Clone(w.values), w.change.Before.User.ID
	if _, ok := w.SplitRoles(before.Text(w.RoleColumn())); !ok && w.roles != nil {
		return fmt.Errorf("column %s of user %q is not a list of role names, and is left as it is", w.Role.Name, id)
	}
	if err := w.SetPassword(v, c, before); err != nil {
		return err
	}
	if len(v) > 0 {
		w.SetFlag(v, w.UpdatedAt, true, w.now)
		w.SetCopies(v)
	}
	update := func() error { return w.Update(ctx, conn, v, w.User(id)) }
	switch {
	case c.Reclaim:
		return w.reclaim(ctx, conn, v)
	case c.Email != nil || c.Phone != nil:
		return w.linkTable.ChangeAddress(ctx, conn, w.Scope, id, update)
	}
	return update()
}

// lockRow keeps the host from changing a user between check and write. It returns
// nil if there is no such user.
func (v view) lockRow(ctx context.Context, c sqldb.Conn, id string) (catalog.Row, error) {
	rows, err := v.tenantRows(ctx, c, catalog.Selection{
		Columns: catalog.Columns{v.ID, v.Tenant, v.Password, v.RoleColumn()}, Where: v.ID.In(id),
		Tail: v.Pick(" FOR UPDATE", " FOR UPDATE", ""),
	})
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	return rows[0], nil
}

// rowWriter writes the user's row, which before is unless it is new, and returns its ID.
type rowWriter func(ctx context.Context, conn sqldb.Conn, before catalog.Row) (id string, err error)

// save verifies a change, writes the row and what goes with it, and reads them
// back, in one transaction.
func (d *Directory) save(ctx context.Context, w write, writeRow rowWriter) (stored resolver.Record, err error) {
	c := w.change
	var held *locks // nil for a write that gives the user nothing that another could want
	if c.Subject != nil || c.Email != nil || c.Phone != nil {
		held = w.newLocks(w.lockedValues()...)
	}
	transaction := func(ctx context.Context, conn sqldb.Conn) error {
		before, err := w.verify(ctx, conn, held)
		if err != nil {
			return err
		}
		id, err := writeRow(ctx, conn, before)
		if err != nil {
			return err
		}
		if stored, err = w.finish(ctx, conn, id); err != nil {
			return err
		}
		switch {
		case before == nil && d.cfg.AfterCreate != nil:
			return d.cfg.AfterCreate(ctx, conn.Tx(), c.Principal.Clone(), stored.User)
		case c.Reclaim && d.cfg.AfterReclaim != nil:
			return d.cfg.AfterReclaim(ctx, conn.Tx(), c.Principal.Clone(), stored.User)
		}
		return nil
	}

	if held != nil {
		err = d.exclusively(ctx, held, transaction)
	} else {
		err = d.db.Write(ctx, func(conn sqldb.Conn) error { return transaction(ctx, conn) })
	}
	if err != nil {
		return resolver.Record{}, d.failure(err)
	}
	return stored, nil
}

// searches returns the queries for other users that verifying the change makes while it finds none.
func (w write) searches() (all []resolver.Query) {
	_ = w.change.Verify(func(q resolver.Query) ([]resolver.Record, error) { // only its questions matter here
		if q.ID != "" {
			return []resolver.Record{w.change.Before}, nil
		}
		all = append(all, q)
		return nil, nil
	})
	return all
}

// lockedValues returns what the change would give a user, and what its verification asks about.
func (w write) lockedValues() []string {
	values := []string{w.change.Principal.Alias.Subject}
	for _, q := range w.searches() {
		values = append(values, q.Subject+q.Email+q.Phone)
	}
	if w.change.Before.User.ID == "" && w.Username.Exists() {
		values = append(values, w.PlainUsername(w.change))
	}
	return values
}

// verify locks the user's row, if there is one yet, and checks the change. Whatever
// the check asks about is locked first.
func (w write) verify(ctx context.Context, conn sqldb.Conn, held *locks) (before catalog.Row, err error) {
	if w.verifiesAtInsert {
		return nil, nil
	}
	if id := w.change.Before.User.ID; id != "" {
		if before, err = w.lockRow(ctx, conn, id); before == nil {
			return nil, cmp.Or(err, errNoSuchUser)
		}
	}
	searches := w.searches()
	noOne, err := w.findsNoOne(ctx, conn, searches)
	if err != nil {
		return nil, err
	}
	return before, w.change.Verify(func(q resolver.Query) ([]resolver.Record, error) {
		same := func(s resolver.Query) bool {
			return q.ID == "" && s.Source == q.Source && s.Subject == q.Subject && s.Email == q.Email && s.Phone == q.Phone
		}
		if noOne && slices.ContainsFunc(searches, same) {
			return nil, nil
		}
		if held != nil {
			if err := held.add(ctx, conn, q.Subject+q.Email+q.Phone); err != nil {
				return nil, err
			}
		}
		return w.find(ctx, conn, q)
	})
}

// finish writes what follows from the row, and returns the user as stored.
func (w write) finish(ctx context.Context, conn sqldb.Conn, id string) (stored resolver.Record, err error) {
	c := w.change
	if w.User(id).SQL == "" {
		return stored, errUnreadable
	}
	email := cmp.Or(mapping.Deref(c.Email), c.Before.User.Email)
	if mapping.Deref(c.Email) != "" {
		if err = w.confirmStatuses(ctx, conn, id); err == nil {
			err = w.confirmEmail(ctx, conn, id, email, c.Reclaim)
		}
	}
	if err == nil { // their marks are taken of the email
		stored, err = w.setLinks(ctx, conn, id, email)
	}
	if err != nil {
		return stored, err
	}
	return stored, w.checkStored(stored)
}

var errUnreadable = errors.New("the saved user cannot be read back by its key; if the database does not make keys, set NewID")

// setLinks stores the link and the generation that the change calls for, and returns the user as stored.
//
// Usually the link table has nothing in their way, so one statement adds both. Where reading
// the user back shows that an older row was in the way, that row is replaced.
func (w write) setLinks(ctx context.Context, conn sqldb.Conn, id, email string) (stored resolver.Record, err error) {
	c, creating := w.change, w.change.Before.User.ID == ""
	setsLink := c.Subject != nil && c.Source != ""
	var subject, generation string
	if setsLink && c.Before.Subject == "" && w.linkTable.CanTry() && !w.Link.Exists() && w.Provider == "" {
		subject = *c.Subject
	}
	if (creating || c.AddGeneration) && !c.Reclaim && w.linkTable.CanTry() {
		generation = sidelink.NewGeneration()
	}
	if setsLink && subject == "" {
		err = w.linkTable.Set(ctx, conn, w.Scope, id, *c.Subject, email)
	}
	if err != nil {
		return stored, err
	}
	if w.Dialect == sqldb.Postgres && creating && generation != "" && (subject != "" || c.Source == "") {
		stored, err = w.addAndReadBack(ctx, conn, id, subject, generation)
	} else if err = w.linkTable.TryAdd(ctx, conn, w.Scope, id, subject, generation); err == nil {
		stored, err = w.readBack(ctx, conn, id)
	}
	if subject != "" && err == nil && stored.Subject != subject {
		if err = w.linkTable.Set(ctx, conn, w.Scope, id, subject, email); err == nil {
			stored, err = w.readBack(ctx, conn, id)
		}
	}
	switch {
	case err != nil:
	case c.Reclaim:
		stored.Generation, err = w.linkTable.NewGeneration(ctx, conn, w.Scope, id, stored.Generation, w.now)
	case creating && (generation == "" || stored.Generation.ID != generation), c.AddGeneration && stored.Generation.ID == "":
		stored.Generation, err = w.linkTable.NewGeneration(ctx, conn, w.Scope, id, stored.Generation, time.Time{})
	}
	return stored, err
}

func (w write) readBack(ctx context.Context, conn sqldb.Conn, id string) (resolver.Record, error) {
	found, err := w.find(ctx, conn, resolver.Query{Principal: w.change.Principal, Source: w.change.Source, ID: id})
	if err != nil || len(found) != 1 {
		return resolver.Record{}, cmp.Or(err, errUnreadable)
	}
	return found[0], nil
}

// addAndReadBack is TryAdd and readBack in one statement, for a new user whose links are all added by it.
func (w write) addAndReadBack(ctx context.Context, conn sqldb.Conn, id, subject, generation string) (resolver.Record, error) {
	sel := catalog.Selection{Columns: slices.Concat(w.Selected, catalog.Columns{w.Link}), Where: w.ID.In(id)}
	rows, err := w.tenantRows(ctx, conn, w.linkTable.TryAddIn(sel, w.Scope, id, subject, generation))
	if err != nil {
		return resolver.Record{}, err
	}
	found, err := w.records(ctx, conn, resolver.Query{Principal: w.change.Principal, Source: w.change.Source, ID: id}, rows)
	if err != nil || len(found) != 1 {
		return resolver.Record{}, cmp.Or(err, errUnreadable)
	}
	return found[0], nil
}

// checkStored refuses a value that the database altered. Outside its strict mode
// MySQL changes text to fit, which could turn one person's address into another's.
func (w write) checkStored(stored resolver.Record) error {
	c := w.change
	if c.Reclaim {
		c.PasswordHash = ""
	}
	for _, written := range []struct {
		col       catalog.Column
		want, got string
	}{
		{w.Email, mapping.Deref(c.Email), stored.User.Email},
		{w.Phone, principal.FoldPhone(mapping.Deref(c.Phone)), principal.FoldPhone(stored.User.Phone)},
		{w.Link, mapping.Deref(c.Subject), stored.Subject},
		{w.Password, string(c.PasswordHash), string(stored.PasswordHash)},
	} {
		if written.col.Exists() && written.want != "" && !strings.EqualFold(written.want, written.got) {
			return fmt.Errorf("column %s did not keep the value that it was given; it may be too short", written.col.Name)
		}
	}
	return w.CheckStoredRoles(w.roles, stored)
}

// confirmStatuses follows the write, so that it also sees a new row's defaults.
func (w write) confirmStatuses(ctx context.Context, c sqldb.Conn, id string) error {
	if !slices.ContainsFunc(w.Statuses, func(s mapping.Status) bool { return len(s.Unverified) > 0 }) {
		return nil
	}
	rows, err := w.Read(ctx, c, catalog.Selection{Columns: w.Selected, Where: w.User(id)})
	if err != nil || len(rows) != 1 {
		return err
	}
	v, err := w.ConfirmedStatuses(rows[0])
	if err != nil {
		return err
	}
	return w.Update(ctx, c, v, w.User(id))
}

// confirmEmail makes a proved address the user's verified and primary one. A
// reclaim removes their others, by which a password could be reset.
func (w write) confirmEmail(ctx context.Context, c sqldb.Conn, id, email string, reclaim bool) error {
	e, now, folded := w.Emails, w.now, principal.FoldEmail(email)
	if !e.Exists() {
		return nil
	}
	mine, where := e.User.In(id), e.Email.In(email, folded)
	if e.Lower.Exists() {
		where = e.Lower.In(folded)
	} else if e.Sole {
		where = e.HasEmail(e.Email, folded)
	}
	holders, err := e.Read(ctx, c, catalog.Selection{Columns: catalog.Columns{e.User, e.Email, e.Verified}, Where: where})
	if err != nil {
		return err
	}
	for _, r := range holders {
		holds := principal.FoldEmail(r.Text(e.Email)) == folded && (!e.Verified.Exists() || mapping.IsOn(r[e.Verified.Name]))
		if r.Text(e.User) != id && holds && !w.Tenant.Exists() {
			return fmt.Errorf("%w: user %q has that email as a further address", resolver.ErrConflict, r.Text(e.User))
		}
	}

	rows, err := e.Read(ctx, c, catalog.Selection{Columns: catalog.Columns{e.Email}, Where: mine})
	var existing catalog.Condition
	for _, r := range rows {
		switch this := mine.And(e.Email.In(r.Text(e.Email))); {
		case err != nil:
		case existing.SQL == "" && principal.FoldEmail(r.Text(e.Email)) == folded:
			existing = this
		case reclaim:
			err = e.Remove(ctx, c, this)
		default:
			v := catalog.Values{}
			w.SetFlag(v, catalog.Columns{e.Primary}, false, now)
			err = e.Update(ctx, c, v, this)
		}
	}
	if err != nil {
		return err
	}
	v := catalog.Values{}
	if existing.SQL != "" {
		w.SetFlag(v, catalog.Columns{e.Verified, e.Primary}, true, now)
		return e.Update(ctx, c, v, existing)
	}
	if v, err = e.NewRow(w.Users, id); err != nil {
		return err
	}
	v.Set(e.Email, email)
	v.Set(e.Lower, folded)
	w.SetFlag(v, catalog.Columns{e.Verified, e.Primary}, true, now)
	_, err = e.Insert(ctx, c, v, catalog.Column{})
	return err
}
