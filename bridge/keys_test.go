package bridge_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

var keyPattern = regexp.MustCompile(`sbk_[A-Za-z0-9_-]{43}`)

func askForKey(v *visitor.Visitor) visitor.Reply {
	return v.Send(http.MethodPost, "/auth/account/keys", "application/json", `{"name":"Backups","scope":"read","days":30}`)
}

func (s *site) newKey(v *visitor.Visitor) string {
	s.t.Helper()
	return askForKey(v).Want(s.t, 200, "").Field("key")
}

func (s *site) editStaff(edit func(*resolver.Record)) {
	row := must(s.users.Find(s.t.Context(), resolver.Query{ID: "1"}))[0]
	edit(&row)
	s.users.Put(row)
}

type listedAccess struct {
	ID, Name, Resource string
	ClientID           string `json:"client_id"`
	Unverified         bool
	Scopes             []string
	LastUsed           *time.Time `json:"last_used"`
}

func listedIn(v *visitor.Visitor, field string) (all []listedAccess) {
	if err := json.Unmarshal([]byte(v.Get("/auth/account").Field(field)), &all); err != nil {
		panic(err)
	}
	return all
}

func TestTheAccountPageListsAndRevokes(t *testing.T) {
	for _, account := range []bool{true, false} {
		t.Run(fmt.Sprint("Config.Account ", account), func(t *testing.T) {
			s := newSite(t)
			s.withOIDC()
			s.cfg.Account = account
			s.startAPI()
			wantEqual(t, "a visitor goes to", s.visitor().Browser().Get("/auth/account").Location(), "/login?next=%2Fauth%2Faccount")
			v, colleague := s.signedIn("oidc", staff), s.signedIn("oidc", newcomer)
			browser := v.Browser()
			agent := s.grantTo(v, s.register("<b>Agent</b>"))
			s.events = nil

			once := valueIn(t, browser.Get("/auth/account"), "once")
			form := []string{"once", once, "name", "<i>Backups", "scope", "read", "scope", "write", "days", "7"}
			shown := browser.Form("/auth/account/keys", form...).Want(t, 200, "")
			wantEqual(t, "Cache-Control", shown.Header.Get("Cache-Control"), "no-store")
			key := keyPattern.FindString(shown.Body)
			wantContains(t, browser.Get("/auth/account").Body,
				"&lt;b&gt;Agent", "!<b>", "Unverified", "&lt;i&gt;Backups", "Read your notes · Change your notes", "Never used", "!"+key)
			wantEqual(t, "last use", listedIn(v, "keys")[0].LastUsed, nil)
			wantEqual(t, "the key", s.visitor().Bearer(key).Get("/api/write").Body, "1 [read write] staff")
			wantContains(t, browser.Get("/auth/account").Body, "!Never used")
			wantContains(t, v.Get("/auth/account").Body, "!"+key)

			keys, clients := listedIn(v, "keys"), listedIn(v, "clients")
			if k, c := keys[0], clients[0]; k.LastUsed == nil || k.Resource != s.url+"/api" || c.ClientID != agent.id || !c.Unverified {
				t.Errorf("listed %+v and %+v", k, c)
			}
			colleague.JSON("/auth/account/revoke", "id", keys[0].ID).Want(t, 404, "not_found")
			v.With("Sec-Fetch-Site", "cross-site").JSON("/auth/account/revoke", "id", keys[0].ID).Want(t, 403, "forbidden")
			s.visitor().Bearer(key).Get("/api").Want(t, 200, "")

			s.clock.Advance(30 * time.Minute) // taking access away needs no fresh login
			v.JSON("/auth/account/revoke", "id", clients[0].ID).Want(t, 200, "")
			for range 2 {
				chinese := browser.With("Accept-Language", "zh")
				page := chinese.Follow(chinese.Form("/auth/account/revoke", "id", keys[0].ID))
				wantContains(t, page.Body, "该访问权限已撤销", "API 密钥", "!Backups")
			}
			agent.wantAlive(false)
			s.visitor().Bearer(key).Get("/api").Want(t, 401, "token_invalid")
			events := s.wantEvents("auth.key.created sso", "auth.grant.revoked sso", "auth.key.revoked sso")
			wantEqual(t, "the detail", events[0].Detail, "<i>Backups")
		})
	}
}

func TestAKeysFormThatIsSentTwiceMakesOne(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.startAPI()
	browser := s.signedIn("oidc", staff).Browser()
	form := []string{"once", valueIn(t, browser.Get("/auth/account"), "once"), "name", "Backups", "scope", "read", "days", "7"}
	var shown [2]string
	rig.Together(2, func(i int) { shown[i] = keyPattern.FindString(browser.Form("/auth/account/keys", form...).Body) })
	wantEqual(t, "the second click's key", shown[1], shown[0])
	for _, r := range s.store.Added() { // the reply that is kept for a second click expires
		if r.Anonymous {
			wantEqual(t, "Delete", s.store.Delete(t.Context(), r.Key), nil)
		}
	}
	wantContains(t, browser.Follow(browser.Form("/auth/account/keys", form...)).Want(t, 200, "").Body, "made earlier", "!"+shown[0])
	wantEqual(t, "the browser and its keys", len(must(s.Sessions().List(t.Context(), "1"))), 2)
	s.visitor().Bearer(shown[0]).Get("/api").Want(t, 200, "")
}

func TestWhatAKeyMustSay(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.cfg.AppTokens.KeyLife = 60 * 24 * time.Hour
	s.startAPI()
	v := s.signedIn("oidc", staff)
	for _, body := range []string{
		`"name":" \u200b"`, fmt.Sprintf(`"name":"%061d"`, 0), `"scope":""`, `"scope":"read admin"`, `"scope":["read"]`,
		`"resource":"/other"`, `"resource":"/mcp","scope":"write"`, `"days":null`, `"days":-1`, `"days":61`, `"days":1.5`,
		`"days":213504`, `"days":1e99`,
	} {
		body = `{"name":"k","scope":"read","days":60,` + body + "}"
		v.Send(http.MethodPost, "/auth/account/keys", "application/json", body).Want(t, 400, "invalid_request")
	}
	wantEqual(t, "keys", len(listedIn(v, "keys")), 0)
	again := v.Browser().Form("/auth/account/keys", "name", "Kept", "days", "7").Want(t, 400, "invalid_request")
	wantContains(t, again.Body, "Choose at least one", `value="Kept"`, `value="7" selected`, `value="60"`, `!value="90"`)

	key := s.visitor().Bearer(v.JSON("/auth/account/keys", "name", "k", "scope", "read", "days", "60", "resource", "/mcp").Field("key"))
	key.Get("/api").Want(t, 401, "token_invalid")
	s.clock.Advance(s.cfg.AppTokens.KeyLife - time.Minute)
	key.Get("/mcp").Want(t, 200, "")
	s.clock.Advance(time.Minute)
	key.Get("/mcp").Want(t, 401, "token_invalid")
}

func TestAKeyNeedsAFreshLogin(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.startAPI()
	v := s.signedIn("oidc", staff)
	s.clock.Advance(11 * time.Minute)
	askForKey(v).Want(t, 401, "reauthentication_required")
	browser := v.Browser()
	wantContains(t, browser.Get("/auth/account").Body, `href="/auth/account/keys"`, "!key-form")
	atProvider := browser.Get(browser.Get("/auth/account/keys").Next()).Next()
	back := browser.Get(browser.Get(atProvider + "&login_hint=staff").Next())
	wantEqual(t, "the login ends at", back.Location(), "/auth/account#keys")
	wantContains(t, browser.Follow(back).Body, "key-form")
	s.newKey(v)
}

func TestWhoCanMakeNoKey(t *testing.T) {
	t.Run("an unverified row", func(t *testing.T) {
		s := newSite(t)
		s.withPasswords()
		s.editStaff(func(r *resolver.Record) { r.EmailUnverified = true })
		s.startAPI()
		v := s.visitor()
		v.JSON("/auth/login", "email", staff.Email, "password", "local "+goodPassword).Want(t, 200, "")
		askForKey(v).Want(t, 403, "email_unverified")
		s.editStaff(func(r *resolver.Record) { r.EmailUnverified = false })
		s.newKey(v)
	})
	t.Run("an impersonator", func(t *testing.T) {
		s := newSite(t)
		s.withUpstream(func(p *principal.UserPrincipal) { p.Impersonator.Subject = "admin" })
		s.startAPI()
		v := s.byUpstream()
		askForKey(v).Want(t, 403, "forbidden")
		wantContains(t, v.Browser().Get("/auth/account").Body, "API keys", "!/auth/account/keys")
	})
	t.Run("a user who has fifty", func(t *testing.T) {
		s := newSite(t)
		s.withOIDC()
		s.startAPI()
		v := s.signedIn("oidc", staff)
		rig.Together(60, func(int) { askForKey(v) })
		for range 50 - len(listedIn(v, "keys")) {
			s.newKey(v)
		}
		askForKey(v).Want(t, 403, "forbidden")
		wantEqual(t, "keys", len(listedIn(v, "keys")), 50)
	})
}

func TestAKeyEndsWithTheWayInThatMadeIt(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.withPasswords()
	s.cfg.Account = true
	s.startAPI()
	v, byPassword := s.signedIn("oidc", staff), s.visitor()
	byPassword.JSON("/auth/login", "email", staff.Email, "password", "local "+goodPassword).Want(t, 200, "")
	ended, other := s.newKey(v), s.newKey(byPassword)
	byPassword.JSON("/auth/oidc/disconnect").Want(t, 200, "")
	s.visitor().Bearer(ended).Get("/api").Want(t, 401, "token_invalid")
	s.visitor().Bearer(other).Get("/api").Want(t, 200, "")

	s.users.Put(resolver.Record{User: staffRow, EmailUnverified: true, PasswordHash: "a squatter's"})
	s.signedIn("oidc", staff) // a reclaim
	s.visitor().Bearer(other).Get("/api").Want(t, 401, "token_invalid")
}

func TestTheHostsRuleHoldsForKeysAndGrants(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	var refuses, needsToken atomic.Bool
	admit := func(_ context.Context, p principal.UserPrincipal, _ principal.User) error {
		if needsToken.Load() && p.Tokens.AccessToken == "" {
			return errors.New("the provider's API said 401")
		} else if refuses.Load() && p.Email == staff.Email {
			return principal.Refuse("No.")
		}
		return nil
	}
	s.cfg.Resolver = resolver.NewLinker(s.users, resolver.Policy{Admit: admit})
	s.startAPI()
	v := s.signedIn("oidc", staff)
	needsToken.Store(true)
	wantContains(t, askForKey(v).Want(t, 403, "forbidden").Body, "cannot check an API key")
	wantEqual(t, "keys", len(listedIn(v, "keys")), 0)
	c := s.grant(v)
	needsToken.Store(false)
	key := s.newKey(v)
	signOut(v)

	// The login's principal moves to a new key with the API key, or the rule could not be asked.
	restart := func(keys ...string) {
		next := otherSite(t)
		next.cfg.Store, next.cfg.Resolver, next.cfg.Now, next.cfg.Keys = s.store, s.cfg.Resolver, s.clock.Now, rig.Keys(keys...)
		next.cfg.BaseURL = s.cfg.BaseURL
		next.startAPI()
		c.s = next
		s.clock.Advance(time.Minute)
	}
	for _, keys := range [][]string{{"two", "one"}, {"two"}} {
		restart(keys...)
		c.s.visitor().Bearer(key).Get("/api").Want(t, 200, "")
		c.wantAlive(true)
	}
	refuses.Store(true)
	s.clock.Advance(time.Minute)
	c.s.visitor().Bearer(key).Get("/api").Want(t, 401, "token_invalid")
	c.wantAlive(false)
}

func TestTheHostManagesKeysInCode(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	server := s.startAPI()
	s.mux.HandleFunc("POST /keys", func(w http.ResponseWriter, r *http.Request) {
		key, _, err := server.CreateKey(w, r, oauthserver.KeyRequest{Name: "CI", Scopes: []string{"read"}, Life: time.Hour})
		if err != nil {
			s.Fail(w, r, err)
		} else {
			fmt.Fprint(w, string(key))
		}
	})
	v := s.signedIn("oidc", staff)
	s.visitor().Form("/keys").Want(t, 401, "unauthenticated")
	v.With("Sec-Fetch-Site", "cross-site").Form("/keys").Want(t, 403, "forbidden")
	key := s.visitor().Bearer(v.Form("/keys").Body)
	s.grant(v)
	grants, keys, err := server.List(t.Context(), "1")
	if err != nil || len(grants) != 1 || grants[0].Name != "Notes CLI" || len(keys) != 1 || !keys[0].LastUsed.IsZero() {
		t.Fatalf("listed %+v and %+v, with %v", grants, keys, err)
	}
	s.events = nil
	for _, live := range must(s.Sessions().List(t.Context(), "1")) {
		wantEqual(t, "another user's Revoke", server.Revoke(t.Context(), "2", live.ID), nil)
	}
	key.Get("/api").Want(t, 200, "")
	for _, live := range must(s.Sessions().List(t.Context(), "1")) {
		wantEqual(t, "Revoke", server.Revoke(t.Context(), "1", live.ID), nil)
	}
	key.Get("/api").Want(t, 401, "token_invalid")
	s.wantUser(v, staff.Email)
	told := slices.ContainsFunc(s.events, func(e bridge.Event) bool { return e.Type == bridge.EventKeyRevoked })
	wantEqual(t, "a key's event", told, true)
	s.clock.Advance(11 * time.Minute)
	v.Form("/keys").Want(t, 401, "reauthentication_required")
}

func TestKeysAndGrantsAreWordedInChinese(t *testing.T) {
	var words map[string]string
	wantEqual(t, "Unmarshal", json.Unmarshal(must(os.ReadFile("oauthserver/account/words/zh-Hans.json")), &words), nil)
	for path, pattern := range map[string]string{
		"oauthserver/account/access.html": `[{(]t "([^"]+)"`, "oauthserver/grants.go": `notice\w+ += "([^"]+)"`,
		"oauthserver/keys.go": `fault\w+ += "([^"]+)"`, "internal/login/grant.go": `(?:Refuse\(|Message: )"([^"]+)"`,
	} {
		found := regexp.MustCompile(pattern).FindAllStringSubmatch(string(must(os.ReadFile(path))), -1)
		wantEqual(t, path+" has texts", len(found) > 0, true)
		for _, match := range found {
			if stock := match[1] == "Your account" || match[1] == "Go to the home page"; words[match[1]] == "" && !stock {
				t.Errorf("%q has no Chinese", match[1])
			}
		}
	}
}
