package scim

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/internal/uuid"
	"github.com/ssobridge/ssobridge/principal"
)

// record is a stored user or group.
type record struct {
	kind *resource.Type
	// id is empty until it is stored.
	id string
	// userID is the app's own, and address is folded. A group has neither.
	userID, address   string
	created, modified int64
	attributes        resource.Object
	// data is the attributes as they were last read.
	data []byte
	// isNew is set if this request has stored it for the first time, and settled if that left no work.
	isNew, settled bool
}

const recordColumns = "r.id, r.scope, r.user_id, r.created, r.modified, r.data"

// errStale means that another request changed a record since this one read it.
var errStale = errors.New("the resource keeps being changed by other requests")

func notFound(kind *resource.Type) error {
	return resource.Errorf(http.StatusNotFound, "", "There is no such %s.", kind.Name)
}

func taken(what string) error {
	return resource.Errorf(http.StatusConflict, "uniqueness", "That %s is taken.", what)
}

func (t tables) scope(kind *resource.Type) string { return t.connection + "/" + kind.Endpoint }

// each calls visit for the records that the rest of a query finds, but only for
// this connection's, whatever the query says.
func (t tables) each(ctx context.Context, kind *resource.Type, visit func(record) error, rest string, args ...any) error {
	return t.Each(ctx, func(rows *sql.Rows) error {
		r, err := t.scan(rows)
		if err != nil || r.kind != kind {
			return err
		}
		return visit(r)
	}, "SELECT "+recordColumns+" FROM "+t.resources+" r "+rest, args...)
}

// scan reads recordColumns. A record that is not this connection's gets no kind.
func (t tables) scan(rows *sql.Rows) (r record, err error) {
	var scope string
	err = rows.Scan(&r.id, &scope, &r.userID, &r.created, &r.modified, &r.data)
	i := slices.IndexFunc(kinds, func(kind *resource.Type) bool { return scope == t.scope(kind) })
	if err != nil || i < 0 {
		return record{}, err
	}
	if r.attributes, err = resource.Decode(r.data); err != nil {
		return r, fmt.Errorf("the data of resource %s is not a JSON object", r.id)
	}
	if r.kind = kinds[i]; r.kind == resource.User {
		address, _ := resource.Address(r.attributes) // it had one when it was stored
		r.address = principal.FoldEmail(address)
	}
	return r, nil
}

func (t tables) all(ctx context.Context, kind *resource.Type, rest string, args ...any) (found []record, err error) {
	err = t.each(ctx, kind, func(r record) error {
		found = append(found, r)
		return nil
	}, rest, args...)
	return found, err
}

func (t tables) byID(ctx context.Context, kind *resource.Type, id string) (record, error) {
	if uuid.Valid(id) {
		found, err := t.all(ctx, kind, "WHERE r.id = ?", id)
		if err != nil {
			return record{}, err
		}
		if len(found) > 0 {
			return found[0], nil
		}
	}
	return record{}, notFound(kind)
}

func (t tables) nameKey(kind *resource.Type, name string) string {
	return t.key(kind.Name, resource.Fold(name))
}

// uniqueKeys returns name_key, address_key and user_key.
func (t tables) uniqueKeys(r record) []any {
	keys := []any{t.nameKey(r.kind, resource.Text(r.attributes, r.kind.Unique)), nil, nil}
	if r.kind == resource.User {
		keys[1] = t.key("address", r.address)
	}
	if r.userID != "" {
		keys[2] = t.key("user", r.userID)
	}
	return keys
}

// duplicates returns the other records that have r's name or address.
func (t tables) duplicates(ctx context.Context, r record) ([]record, error) {
	found, err := t.all(ctx, r.kind, "WHERE r.name_key = ? OR r.address_key = ?", t.uniqueKeys(r)[:2]...)
	return slices.DeleteFunc(found, func(other record) bool { return other.id == r.id }), err
}

// mappedKeys returns what [sqldb.In] does, for the keys of the groups with some names.
func (t tables) mappedKeys(names []string) (in string, args []any) {
	keys := make([]string, len(names))
	for i, name := range names {
		keys[i] = t.key("mapped", name)
	}
	return sqldb.In(keys)
}

// lookupKeys returns the keys, beside its unique ones, that find r.
func (t tables) lookupKeys(r record) (keys []string) {
	for _, id := range resource.Texts(r.attributes, "externalId") {
		keys = append(keys, t.key(r.kind.Name, "externalId", id))
	}
	for _, email := range resource.Texts(r.attributes, "emails", "value") {
		keys = append(keys, t.key(r.kind.Name, "email", resource.Fold(email)))
	}
	if name := resource.Fold(resource.Text(r.attributes, "userName")); tenancy.BeforeSoftDelete(name) != name {
		keys = append(keys, t.key(r.kind.Name, "email", tenancy.BeforeSoftDelete(name))) // a login still names them so
	}
	for _, name := range groupNames(r) {
		keys = append(keys, t.key("mapped", name))
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// save stores r in place of old, which is zero for a new one. It holds the
// row's lock until the transaction ends.
func (t tables) save(ctx context.Context, old, r record) (_ record, err error) {
	if r.data, err = json.Marshal(r.attributes); err != nil {
		return r, err
	}
	r.modified = t.now.UnixMilli()
	if old.id == "" {
		r = t.begin(r)
		err = t.run(ctx, t.insertRecord(r))
	} else {
		// Counting the write makes MySQL count the row, even if nothing else differs.
		err = unlessStale(t.Affected(ctx, "UPDATE "+t.resources+
			" SET name_key = ?, address_key = ?, user_key = ?, user_id = ?, modified = ?, writes = writes + 1, data = ?"+
			" WHERE id = ? AND data = ? AND user_id = ?", append(t.uniqueKeys(r), r.userID, r.modified, r.data, r.id, old.data, old.userID)...))
	}
	if sqldb.IsUniqueViolation(err) {
		return r, taken(uniqueWords(r.kind))
	}
	if err != nil {
		return r, err
	}
	return r, t.saveKeys(ctx, old, r)
}

// begin gives a new record its ID and its times.
func (t tables) begin(r record) record {
	r.id, r.created, r.modified, r.isNew = t.newID(), t.now.UnixMilli(), t.now.UnixMilli(), true
	return r
}

func (t tables) insertRecord(r record) []sqldb.Insert {
	return inserts(t.resources+" (name_key, address_key, user_key, id, scope, user_id, created, modified, writes, data)",
		[][]any{append(t.uniqueKeys(r), r.id, t.scope(r.kind), r.userID, r.created, r.modified, 1, r.data)})
}

func (t tables) insertKeys(r record) []sqldb.Insert {
	var rows [][]any
	for _, key := range t.lookupKeys(r) {
		rows = append(rows, []any{key, r.id})
	}
	return inserts(t.keys+" (lookup_key, resource_id)", rows)
}

func uniqueWords(kind *resource.Type) string {
	if kind == resource.User {
		return "userName or email address"
	}
	return kind.Unique
}

func (t tables) saveKeys(ctx context.Context, old, r record) error {
	if old.id != "" {
		if slices.Equal(t.lookupKeys(r), t.lookupKeys(old)) {
			return nil
		}
		if _, err := t.Exec(ctx, "DELETE FROM "+t.keys+" WHERE resource_id = ?", r.id); err != nil {
			return err
		}
	}
	return t.run(ctx, t.insertKeys(r))
}

// lock holds r's row until the transaction ends.
func (t tables) lock(ctx context.Context, r record) error {
	return unlessStale(t.Affected(ctx, "UPDATE "+t.resources+" SET writes = writes + 1 WHERE id = ? AND data = ? AND user_id = ?",
		r.id, r.data, r.userID))
}

// delete removes records of this connection's, and their memberships.
func (t tables) delete(ctx context.Context, ids ...string) error {
	return sqldb.InBatches(ids, func(in string, args []any) error {
		for _, from := range []string{
			t.resources + " WHERE id", t.keys + " WHERE resource_id", t.members + " WHERE group_id", t.members + " WHERE member_id",
		} {
			if _, err := t.Exec(ctx, "DELETE FROM "+from+in, args...); err != nil {
				return err
			}
		}
		return nil
	})
}

func unlessStale(affected int64, err error) error {
	if err == nil && affected == 0 {
		return errStale
	}
	return err
}
