package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
)

func TestLookupOfAnyLength(t *testing.T) {
	var accounts []bridgetest.Account
	var emails, ids []string
	for i := range 450 {
		a := bridgetest.Account{ID: fmt.Sprint("id-", i), Email: fmt.Sprintf("user%d@example.test", i)}
		accounts = append(accounts, a)
		if i < 250 {
			emails = append(emails, a.Email)
		}
		if i >= 150 {
			ids = append(ids, a.ID)
		}
	}
	server := newServer(t, bridgetest.AuthServerConfig{Accounts: accounts})
	c := newClient(t, server.Config())
	if users, err := c.Admin(login(t, c, admin).Tokens.AccessToken).Lookup(t.Context(), emails, ids); err != nil || len(users) != 450 {
		t.Errorf("got %d users, %v; want each of 450 once", len(users), err)
	}
	_, err := c.Admin(login(t, c, member).Tokens.AccessToken).Lookup(t.Context(), emails, nil)
	wantCode(t, err, principal.ErrForbidden)
}

func TestSubjectsLeavesOutWhatIsInDoubt(t *testing.T) {
	c := clientOf(t, answer(http.StatusOK, `{"count":6,"users":[
		{"id":"1","email":"Good@example.test","email_verified":true},
		{"id":"2","email":"unverified@example.test"},
		{"id":"3","email":"twice@example.test","email_verified":true},
		{"id":"4","email":"twice@example.test","email_verified":true},
		{"id":"5","email":"rené@example.test","email_verified":true},
		{"id":"6","email":"","email_verified":true}]}`))
	got, err := c.Admin("token").Subjects(t.Context(),
		[]string{"GOOD@example.test ", "good@example.test", "unverified@example.test", "twice@example.test", "rene@example.test", ""})
	if want := map[string]string{"good@example.test": "1"}; err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestLookupWaitsOutTheRateLimit(t *testing.T) {
	t.Parallel()
	var calls atomic.Int32
	c := clientOf(t, func(w http.ResponseWriter, _ *http.Request) {
		if call := calls.Add(1); call != 2 {
			w.Header().Set("Retry-After", map[int32]string{1: "1", 3: "60"}[call])
			w.WriteHeader(http.StatusTooManyRequests)
		}
		_, _ = io.WriteString(w, `{"count":1,"users":[{"id":"1"}]}`)
	})
	if users, err := c.Admin("token").Lookup(t.Context(), nil, []string{"1"}); err != nil || len(users) != 1 {
		t.Errorf("got %v, %v", users, err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := c.Admin("token").Lookup(ctx, nil, []string{"1"}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want the wait cut short", err)
	}
}

func TestRegisterAndUseAMachineClient(t *testing.T) {
	c := newClient(t, newServer(t, bridgetest.AuthServerConfig{}).Config())
	a := c.Admin(login(t, c, admin).Tokens.AccessToken)
	app, err := a.RegisterApp(t.Context(), client.App{Code: "bare", Name: "Bare", DefaultOrganizationID: "o", DefaultRoleCode: "r"})
	if err != nil || app.DefaultRoleCode != "r" {
		t.Errorf("an app without lists: got %+v, %v", app, err)
	}
	secret, err := a.CreateMachineClient(t.Context(),
		client.MachineClient{ClientID: "billing", Name: "Billing", Scopes: []string{"read", "write"}})
	if err != nil {
		t.Fatal(err)
	}
	source := c.ServiceTokens("billing", secret, "read")
	first, err := source.Token()
	if err != nil {
		t.Fatal(err)
	}
	if again, _ := source.Token(); again.AccessToken != first.AccessToken {
		t.Error("the token was not reused")
	}
	if service, err := c.VerifyService(t.Context(), first.AccessToken); err != nil || fmt.Sprint(service.Scopes) != "[read]" {
		t.Errorf("got %+v, %v", service, err)
	}
	_, err = c.ServiceTokens("billing", secret, "delete").Token()
	wantCode(t, err, principal.ErrForbidden)
}
