package workload

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
)

// The rows of the SCIM server.
var (
	SCIMCreate = Row{"scim-create", "SCIM: create a user among 100,000 on PostgreSQL", testserver.Postgres, []Side{
		{ours, scimSide(100_000, 0, scimCreate)}, {"1,000 users", scimSide(1000, 0, scimCreate)},
	}}
	SCIMFind = Row{"scim-find", "SCIM: find one by `userName`, `externalId` or email, likewise", testserver.Postgres, []Side{
		{ours, scimSide(100_000, 0, scimFind)}, {"1,000 users", scimSide(1000, 0, scimFind)},
	}}
	SCIMDeactivate = Row{"scim-deactivate", "SCIM: deactivate one, likewise", testserver.Postgres, []Side{
		{ours, scimSide(100_000, 0, scimDeactivate)}, {"1,000 users", scimSide(1000, 0, scimDeactivate)},
	}}
	SCIMMember = Row{"scim-member", "SCIM: add a member to a group of 50,000, and remove them", testserver.Postgres, []Side{
		{ours, scimSide(51_000, 50_000, scimMember)}, {"10 members", scimSide(51_000, 10, scimMember)},
	}}
)

// scimSide does some work in a directory of users, the first of whom are a
// group's members. Only one of its steps may run at a time.
func scimSide(users, members int, work func(context.Context, *scimDirectory) error) func(*Rig) (Worker, error) {
	return func(rig *Rig) (Worker, error) {
		d, err := rig.scimDirectory(rig.size(users), min(members, rig.size(users)-1))
		return func() Step {
			return func() error {
				d.steps++
				return work(context.Background(), d)
			}
		}, err
	}
}

// scimCreate takes its users out again now and then, so that the tables keep their size.
func scimCreate(ctx context.Context, d *scimDirectory) error {
	p := person(d.users + d.steps)
	id, err := d.client.CreateUser(ctx, bridgetest.Account{ID: p.ID, Email: p.Email, Name: p.Name})
	if d.created = append(d.created, id); err != nil || len(d.created) < 50 {
		return err
	}
	ids := d.created
	d.created = nil
	var rows int
	err = d.db.QueryRow(`WITH keys AS (DELETE FROM `+scimTable+`_keys WHERE resource_id = ANY($1)),
		resources AS (DELETE FROM `+scimTable+` WHERE id = ANY($1)),
		gone AS (DELETE FROM users WHERE id >= $2 RETURNING id) SELECT COUNT(*) FROM gone`, ids, firstID+d.users).Scan(&rows)
	if err == nil && rows != len(ids) {
		err = fmt.Errorf("creating %d users made %d rows", len(ids), rows)
	}
	return err
}

func scimFind(ctx context.Context, d *scimDirectory) error {
	n := d.next()
	p := person(n)
	filter := []string{
		"userName eq " + strconv.Quote(p.Email), "externalId eq " + strconv.Quote(p.ID), `emails[type eq "work"].value eq ` + strconv.Quote(p.Email),
	}[d.steps%3]
	var list struct{ Resources []struct{ ID string } }
	err := d.client.Do(ctx, http.MethodGet, "/Users?filter="+url.QueryEscape(filter), nil, &list)
	if err == nil && (len(list.Resources) != 1 || list.Resources[0].ID != subject(n)) {
		err = fmt.Errorf("%s found %v", filter, list.Resources)
	}
	return err
}

func scimDeactivate(ctx context.Context, d *scimDirectory) error {
	n := d.next()
	if err := d.client.SetActive(ctx, subject(n), false); err != nil {
		return err
	}
	if d.ended != person(n).ID {
		return fmt.Errorf("deactivating person %d ended the sessions of user %q", n, d.ended)
	}
	return nil
}

func scimMember(ctx context.Context, d *scimDirectory) error {
	n := d.next()
	for _, change := range []struct {
		send func(context.Context, string, ...string) error
		role string
	}{{d.client.AddMembers, "member"}, {d.client.RemoveMembers, ""}} {
		if err := change.send(ctx, d.group, subject(n)); err != nil {
			return err
		}
		var role string
		if err := d.db.QueryRow("SELECT COALESCE(role, '') FROM users WHERE id = $1", firstID+n).Scan(&role); err != nil || role != change.role {
			return fmt.Errorf("person %d has the role %q, not %q: %w", n, role, change.role, err)
		}
	}
	return nil
}
