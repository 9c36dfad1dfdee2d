package workload

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// distance is what a database in another zone adds to each round trip.
const distance = 2 * time.Millisecond

// firstLogins signs in someone new at each step, to a table with no unique
// key but its ID. Any number of its steps may run at once.
func firstLogins(rig *Rig) (Worker, error) {
	ctx := context.Background()
	server, err := rig.server(testserver.Postgres)
	if err != nil {
		return nil, err
	}
	relay, err := server.Relay(distance)
	if err != nil {
		return nil, err
	}
	rig.onClose(relay.Close)
	db, err := rig.postgresThrough(relayDialer(relay))
	if err != nil {
		return nil, err
	}
	users, err := sqldir.New(db, sqldir.Config{LinkColumns: map[string]string{principal.SourceAuthServer: sqldir.Absent}})
	if err != nil {
		return nil, err
	}
	if err := execAll(db, `CREATE TABLE users (id BIGSERIAL PRIMARY KEY, email VARCHAR(255), phone VARCHAR(32), name VARCHAR(255), role TEXT,
		is_active BOOLEAN DEFAULT true, deleted_at TIMESTAMP)`); err != nil {
		return nil, err
	}
	if err := users.Migrate(ctx); err != nil {
		return nil, err
	}
	indexes, err := users.Indexes(ctx)
	if err != nil {
		return nil, err
	}
	if err := execAll(db, indexes...); err != nil {
		return nil, err
	}
	b, err := newBridge(bridge.Config{Resolver: resolver.NewLinker(users, resolver.Policy{})})
	var people atomic.Int64
	return func() Step {
		w, r := &reply{header: http.Header{}}, newRequest(rig)
		return func() error {
			n := int(people.Add(1))
			want := person(n)
			clear(w.header)
			r.Header.Del("Cookie")
			result, err := b.Login(w, r, principal.UserPrincipal{
				Source: loginIssuer, Subject: subject(n), Via: principal.ViaSSO, Email: want.Email, EmailVerified: true, Name: want.Name,
				May: principal.MayLink | principal.MayAdopt | principal.MayProvision,
			}, bridge.LoginOptions{})
			if err != nil {
				return err
			}
			got := result.User
			if id, _ := strconv.Atoi(got.ID); id == 0 || got.Outcome.Match != principal.MatchProvisioned || got.Email != want.Email || got.Name != want.Name {
				return fmt.Errorf("got user %+v, want a new one like %+v", got, want)
			}
			return nil
		}
	}, err
}
