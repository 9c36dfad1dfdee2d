package account_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

const (
	// inTable keeps its links in the link table, and inColumn on the user's row.
	inTable  = "https://idp.example.test"
	inColumn = principal.SourceAuthServer
	rounds   = 5
)

// app is two instances on one users table, which has no unique key but its own.
type app struct {
	*testing.T
	dirs [2]*sqldir.Directory
	at   [2]*resolver.Linker
}

func eachApp(t *testing.T, linkTable bool, test func(a *app)) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		a := &app{T: t}
		_, err := db.DB.ExecContext(t.Context(), "CREATE TABLE users (id VARCHAR(36) PRIMARY KEY, email VARCHAR(255), name VARCHAR(255), ven_user_id VARCHAR(36))")
		a.must(err)
		for i := range a.at {
			a.dirs[i], err = sqldir.New(db.Open(t), sqldir.Config{})
			a.must(err)
			a.at[i] = resolver.NewLinker(a.dirs[i], resolver.Policy{SyncProfile: true})
		}
		if linkTable {
			a.must(a.dirs[0].Migrate(t.Context()))
		}
		test(a)
	})
}

func (a *app) must(err error) {
	a.Helper()
	if err != nil {
		a.Fatal(err)
	}
}

func login(source, subject, email string) principal.UserPrincipal {
	return principal.UserPrincipal{
		Source: source, Subject: subject, Via: principal.ViaSSO, Email: email, EmailVerified: true,
		May: principal.MayLink | principal.MayAdopt | principal.MayProvision,
	}
}

// signUp makes a user who has one way in.
func (a *app) signUp(source, name string) resolver.Account {
	a.Helper()
	user, err := a.at[0].Resolve(a.Context(), login(source, name, name+"@example.test"))
	a.must(err)
	return resolver.Account{UserID: user.ID, Sources: []string{inTable, inColumn, principal.SourceLocal}}
}

func (a *app) wantLogin(p principal.UserPrincipal, id string, code principal.Code) principal.User {
	a.Helper()
	user, err := a.at[1].Resolve(a.Context(), p)
	if user.ID != id || principal.CodeOf(err) != code || (err == nil) != (code == "") {
		a.Errorf("%s at %s is %q, %v; want %q, %q", p.Subject, p.Source, user.ID, err, id, code)
	}
	return user
}

// race runs a call on each instance at once, and returns the winner. The loser
// must get the code; with none, both must succeed.
func (a *app) race(code principal.Code, call func(ctx context.Context, i int) error) int {
	a.Helper()
	var errs [2]error
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() { errs[i] = call(a.Context(), i) })
	}
	wg.Wait()
	winner := slices.Index(errs[:], nil)
	if winner < 0 || principal.CodeOf(errs[1-winner]) != code || (errs[1-winner] == nil) != (code == "") {
		a.Fatalf("got %v; want a success, and the code %q", errs, code)
	}
	return winner
}

func TestRacingConnectsOfOneIdentityGiveOneLink(t *testing.T) {
	eachApp(t, true, func(a *app) {
		for n := range rounds {
			for source, first := range map[string]string{inTable: inColumn, inColumn: inTable} {
				name := fmt.Sprint(len(source), "-", n)
				users, p := [2]resolver.Account{a.signUp(first, "a"+name), a.signUp(first, "b"+name)}, login(source, "shared"+name, "hobby@other.test")
				winner := a.race(principal.ErrIdentityConflict, func(ctx context.Context, i int) error { return a.at[i].Connect(ctx, users[i], p) })
				if user := a.wantLogin(p, users[winner].UserID, ""); user.Email == p.Email {
					a.Error("the connected identity moved the account to its address")
				}
			}
		}
	})
}

func TestRacingDisconnectsLeaveOneWayIn(t *testing.T) {
	eachApp(t, true, func(a *app) {
		for n := range rounds {
			name := fmt.Sprint("user", n)
			user := a.signUp(inTable, name)
			as := func(source string) principal.UserPrincipal { return login(source, name, name+"@example.test") }
			a.must(a.at[0].Connect(a.Context(), user, as(inColumn)))
			winner := a.race(principal.ErrLastWayIn, func(ctx context.Context, i int) error { return a.at[i].Disconnect(ctx, user, user.Sources[i]) })
			gone, left := user.Sources[winner], user.Sources[1-winner]
			if ways, err := a.at[0].WaysIn(a.Context(), user); err != nil || !slices.Equal(ways, []string{left}) {
				a.Errorf("the ways in are %q, %v", ways, err)
			}

			// Then the same the other way round, so that both kinds of link are disconnected.
			for range 2 {
				a.wantLogin(as(left), user.UserID, "")
				a.wantLogin(as(gone), "", principal.ErrIdentityConflict)
				a.must(a.at[0].Connect(a.Context(), user, as(gone)))
				a.must(a.at[0].Disconnect(a.Context(), user, left))
				gone, left = left, gone
			}
		}
	})
}

func TestAnAliasIsStoredAndDisconnected(t *testing.T) {
	eachApp(t, true, func(a *app) {
		for source, first := range map[string]string{inTable: inColumn, inColumn: inTable} {
			name := fmt.Sprint("user", len(source))
			user := a.signUp(first, name)
			web, native := login(source, "web", name+"@example.test"), login(source, "native", name+"@example.test")
			web.Alias = principal.Identity{Source: "tenant", Subject: "oid"}
			native.Alias = web.Alias
			a.wantLogin(web, user.UserID, "")
			a.wantLogin(native, user.UserID, "")
			a.must(a.at[0].Disconnect(a.Context(), user, source))
			a.wantLogin(native, "", principal.ErrIdentityConflict)
		}
	})
}

func TestAHostWithNoLinkTableNeedsNone(t *testing.T) {
	eachApp(t, false, func(a *app) {
		user := a.signUp(inColumn, "kim")
		renamed := login(inColumn, "kim", "renamed@example.test")
		renamed.Alias = principal.Identity{Source: "tenant", Subject: "oid"}
		if got := a.wantLogin(renamed, user.UserID, ""); got.Email != renamed.Email {
			a.Errorf("the email is %q", got.Email)
		}
		link := resolver.Link{UserID: user.UserID, Source: inColumn, Subject: "new"}
		a.must(a.at[0].Relink(a.Context(), link))
		a.must(a.at[0].Unlink(a.Context(), link))
		a.wantLogin(renamed, user.UserID, "")
	})
}

func TestADirectorysCreateThatRacesTheFirstLoginMakesOneRow(t *testing.T) {
	eachApp(t, true, func(a *app) {
		for n := range rounds {
			p := login(inTable, fmt.Sprint("s", n), fmt.Sprint(n, "@example.test"))
			calls := [2]principal.UserPrincipal{p, p}
			calls[1].May &^= principal.MayLink
			a.race("", func(ctx context.Context, i int) error { _, err := a.at[i].Resolve(ctx, calls[i]); return err })
		}
		if all, err := a.dirs[0].Find(a.Context(), resolver.Query{Limit: 100}); err != nil || len(all) != rounds {
			a.Errorf("%d users, %v", len(all), err)
		}
	})
}

func TestRacingEditsGiveAnAddressToOneUser(t *testing.T) {
	eachApp(t, true, func(a *app) {
		users := [2]resolver.Account{a.signUp(inTable, "a"), a.signUp(inTable, "b")}
		for n := range rounds {
			a.race(principal.ErrIdentityConflict, func(ctx context.Context, i int) error {
				_, err := a.at[i].Edit(ctx, resolver.Edit{UserID: users[i].UserID, Email: new(fmt.Sprint(n, "@example.test"))})
				return err
			})
		}
	})
}
