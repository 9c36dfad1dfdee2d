package bridge_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func claim[T any](name string, value T) func(map[string]any) {
	return func(claims map[string]any) { claims[name] = value }
}

func TestTicketSignsInOnce(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal()
	s.cfg.Limits.PerMinute = -1
	v, ticket := s.start(), portal.Ticket(staff)
	link := "/auth/consume?next=/private&ticket=" + ticket

	v.Send(http.MethodHead, link, "", "").Want(t, 200, "")
	for name, value := range map[string]string{"Sec-Purpose": "prefetch;prerender", "Purpose": "prefetch", "X-Moz": "prefetch", "X-Purpose": "preview"} {
		v.With(name, value).Get(link).Want(t, 412, "")
	}
	wantEqual(t, "the page", v.Follow(v.Get(link)).Body, "1 adopted")
	event := s.wantEvents("auth.login ticket")[0]
	wantEqual(t, "TicketID", event.TicketID, fmt.Sprintf("%x", sha256.Sum256([]byte(ticket)))[:12])
	wantContains(t, fmt.Sprintf("%+v", event), `"tenant_domain"`, "!"+ticket)
	var line strings.Builder
	slog.New(slog.NewJSONHandler(&line, nil)).Info("", "event", event)
	wantContains(t, line.String(), event.TicketID, "s***@example.test", "!91234567", "!staff@", "!Member")

	link = "/auth/consume?ticket=" + portal.Ticket(staff)
	var winners atomic.Int32
	rig.Together(200, func(int) {
		if reply := s.visitor().Get(link); reply.Status == 302 {
			winners.Add(1)
		} else if reply.Code() != "ticket_replayed" {
			t.Errorf("got %d %s", reply.Status, reply.Code())
		}
	})
	wantEqual(t, "winners", winners.Load(), 1)
	wantEqual(t, "sessions", len(must(s.Sessions().List(t.Context(), "1"))), 2)
}

func TestEveryTicketFailureHasItsPage(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal()
	s.users.Put(resolver.Record{User: principal.User{ID: "2", Email: "second@example.test"}})
	s.users.Put(resolver.Record{User: principal.User{ID: "3", Email: unverified.Email}, Inactive: true})
	linker := s.cfg.Resolver.(*resolver.Linker)
	s.cfg.Resolver = embedding{linker, func(ctx context.Context, p principal.UserPrincipal) (principal.User, error) {
		if p.Email == twoStep.Email {
			panic("a bug in the host")
		}
		return linker.Resolve(ctx, p)
	}}
	s.cfg.Limits.PerMinute = -1
	v := s.start()
	used := portal.Ticket(staff)
	s.visitor().Get("/auth/consume?ticket=" + used)

	v.Get("/auth/consume").Want(t, 302, "ticket_missing")
	messages := map[string]bool{}
	for code, mint := range map[string]func() string{
		"ticket_invalid":             func() string { return portal.Ticket(staff) + strings.Repeat("A", 40<<10) },
		"ticket_expired":             func() string { return portal.Ticket(staff, claim("exp", time.Now().Unix()-60)) },
		"ticket_version_unsupported": func() string { return portal.Ticket(staff, claim("v", 3)) },
		"audience_mismatch":          func() string { return portal.Ticket(staff, claim("aud", "other"), claim("tenant_system", "other")) },
		"tenant_mismatch":            func() string { return portal.Ticket(staff, claim("tenant_domain", "other.test")) },
		"ticket_replayed":            func() string { return used },
		"identity_conflict":          func() string { return portal.Ticket(staff, claim("email", "second@example.test")) },
		"user_not_found":             func() string { return portal.Ticket(newcomer) },
		"resolver_failed":            func() string { return portal.Ticket(twoStep) },
		"sso_local_user_inactive":    func() string { return portal.Ticket(unverified) },
	} {
		for languages, want := range map[string]string{"de, en;q=0.9, zh;q=0.8": "Back to the portal", "en;q=0.5, zh-CN": "返回门户"} {
			page := v.With("Accept-Language", languages).With("X-Request-Id", "trace-9").Get("/auth/consume?ticket="+mint()).Want(t, 400, code)
			wantContains(t, page.Body, want, "trace-9", portal.URL, `href="/login"`, "!a bug")
			wantEqual(t, "Referrer-Policy", page.Header.Get("Referrer-Policy"), "no-referrer")
			_, message, _ := strings.Cut(page.Body, code+`">`)
			messages[strings.Split(message, "<")[0]] = true
		}
	}
	wantEqual(t, "distinct messages", len(messages), 20)
	s.wantUser(v, "")
	s.wantRows(3)
}

func TestTicketsAreLimitedBeforeTheyAreVerified(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal()
	s.cfg.Limits.PerMinute = 2
	v := s.start()
	v.Get("/auth/consume?ticket=a").Want(t, 400, "ticket_invalid")
	v.Get("/auth/consume?ticket="+portal.Ticket(staff, claim("v", 3))).Want(t, 400, "ticket_version_unsupported")
	v.Get("/auth/consume?ticket="+portal.Ticket(staff)).Want(t, 429, "rate_limited")
	events := s.wantEvents("auth.login_failed ticket ticket_invalid", "auth.login_failed ticket ticket_version_unsupported", "auth.login_failed ticket rate_limited")
	wantContains(t, string(events[1].Principal.Claims), `"v":3`)
}

func TestTicketsAndSessionsStayOnTheirTenantsHost(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal("a.example.test", "b.example.test")
	s.cfg.BaseURL, s.cfg.TrustedProxies = "https://a.example.test", []string{"127.0.0.1"}
	var tenant principal.Tenant
	s.cfg.Resolver = resolver.Func(func(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
		tenant = p.Tenant
		return staffRow, nil
	})
	plain := s.start().With("Host", "B.example.test")
	atB := plain.With("X-Forwarded-Proto", "https")
	atA := atB.With("Host", "backend:8080").With("X-Forwarded-Host", "b.example.test, a.example.test") // the last is the proxy's own
	link := "/auth/consume?ticket=" + portal.Ticket(staff, claim("tenant_domain", "b.example.test"), claim("tenant_id", 42))

	plain.Get(link).Want(t, 400, "ticket_invalid")
	s.wantLogged("TRUSTED_PROXIES")
	atA.Get(link).Want(t, 400, "tenant_mismatch")
	reply := atB.Get(link).Want(t, 302, "")
	wantEqual(t, "Location", reply.Location(), "/")
	wantEqual(t, "the tenant", tenant, principal.Tenant{ID: "42", Domain: "b.example.test"})

	cookie := strings.Split(reply.Header.Get("Set-Cookie"), ";")[0]
	atB.With("Cookie", cookie).Get("/private").Want(t, 200, "")
	atA.With("Cookie", cookie).Get("/private").Want(t, 401, "unauthenticated")
	claimed := atB.With("Cookie", cookie).With("X-Forwarded-Host", "b.example.test")
	claimed.With("Host", "backend:8080").Get("/private").Want(t, 200, "")
	for _, host := range []string{"a.example.test", "A.example.test.:443"} { // through a proxy that lets the header by
		claimed.With("Host", host).Get("/private").Want(t, 401, "unauthenticated")
	}
}
