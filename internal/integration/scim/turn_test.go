package scim_test

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
)

func TestOneCustomersStuckCallsLeaveThePoolToOthers(t *testing.T) {
	a := newApp(t, testserver.NewDatabase(t, testserver.Postgres))
	pool := a.db.Open(t)
	pool.SetMaxOpenConns(8)
	a.instances[0] = a.addInstance(pool)
	acme, other := a.customer("acme"), a.customer("other")
	kim := acme.user("kim@acme.test")
	other.user("lee@other.test")

	lock, err := a.db.DB.Begin()
	require(t, err)
	defer func() { _ = lock.Rollback() }()
	_, err = lock.Exec("UPDATE ssobridge_connections_scim SET writes = writes + 1 WHERE id = $1", kim)
	require(t, err)
	var calls sync.WaitGroup
	for i := range 30 {
		calls.Go(func() {
			if got := acme.patch("/Users/"+kim, set("title", fmt.Sprintf("'%d'", i))); got.Status != 200 {
				t.Errorf("a call that waited got %d", got.Status)
			}
		})
	}
	const waiting = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
	for len(a.rows(waiting)) < 2 {
		time.Sleep(10 * time.Millisecond)
	}
	a.login("lee@other.test")
	other.user("ann@other.test")
	if stuck := len(a.rows(waiting)); stuck != 2 {
		t.Errorf("%d of the pool's 8 connections are stuck, want 2", stuck)
	}
	require(t, lock.Rollback())
	calls.Wait()
}
