package ticket_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/ticket"
)

var _ interface {
	bridge.TicketProvider
	principal.Checker
} = (*ticket.Verifier)(nil)

const (
	host  = "shop.example.test"
	other = "other.example.test:8443"
	epoch = 1_800_000_000
)

var member = bridgetest.Account{Phone: "15912340001", Email: "member@example.test", Name: "Member User"}

func now() time.Time { return time.Unix(epoch, 0) }

func newPortal(t testing.TB) *bridgetest.Portal {
	portal := bridgetest.NewPortal(bridgetest.PortalConfig{ConsumeURL: "https://" + host + "/auth/consume", SystemCode: "shop", Now: now})
	t.Cleanup(portal.Close)
	return portal
}

func newVerifier(t testing.TB, cfg ticket.Config) *ticket.Verifier {
	t.Helper()
	v, err := ticket.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

type claims = map[string]any

// absent, as a claim's value, takes the claim out.
type absent struct{}

func with(changes claims) func(claims) {
	return func(c claims) {
		maps.Copy(c, changes)
		maps.DeleteFunc(c, func(_ string, v any) bool { return v == absent{} })
	}
}

func TestClaims(t *testing.T) {
	portal := newPortal(t)
	cfg := portal.Config()
	cfg.ExpectedHosts = []string{"Shop.Example.Test", other}
	v := newVerifier(t, cfg)
	const (
		invalid = principal.ErrTicketInvalid
		expired = principal.ErrTicketExpired
	)
	type row struct {
		changes claims
		want    principal.Code
	}
	rows := []row{
		{claims{}, ""},
		{claims{"iat": epoch + 5, "nbf": epoch + 5}, ""},
		{claims{"iat": epoch + 6}, invalid},
		{claims{"nbf": epoch + 6}, invalid},
		{claims{"nbf": nil}, ""},
		{claims{"nbf": "1"}, invalid},
		{claims{"exp": epoch - 4}, ""},
		{claims{"exp": epoch - 5}, expired},
		{claims{"exp": 0}, expired},
		{claims{"exp": epoch + 600}, ""},
		{claims{"exp": epoch + 601}, invalid},
		{claims{"exp": 1<<63 - 1, "iat": -1 << 63}, invalid},
		{claims{"aud": []string{"shop"}}, invalid},
		{claims{"jti": strings.Repeat("A", 32)}, invalid},
		{claims{"jti": strings.Repeat("a", 31)}, invalid},
		{claims{"jti": strings.Repeat("a", 16) + "g" + strings.Repeat("a", 15)}, invalid},
		{claims{"tenant_system": "staff"}, invalid},
		{claims{"v": 0}, principal.ErrTicketVersionUnsupported},
		{claims{"v": 3}, principal.ErrTicketVersionUnsupported},
		{claims{"email": absent{}, "name": nil}, ""},
		{claims{"email": 7}, invalid},
		{claims{"name": true}, invalid},
		{claims{"phone": absent{}}, invalid},
		{claims{"phone": "15912340002"}, invalid},
		{claims{"v": 1, "sub": member.Email, "phone": absent{}}, ""},
		{claims{"v": 1}, invalid},
		{claims{"v": 1, "sub": member.Email, "email": absent{}}, invalid},
		{claims{"iss": "other"}, invalid},
		{claims{"aud": "staff", "tenant_system": "staff"}, principal.ErrAudienceMismatch},
		{claims{"tenant_domain": "SHOP.example.test"}, ""},
		{claims{"tenant_domain": "unlisted.example.test"}, principal.ErrTenantMismatch},
		{claims{"tenant_domain": host + ":443"}, principal.ErrTenantMismatch},
		{claims{"tenant_domain": other}, principal.ErrTenantMismatch}, // listed, but not where it arrived

		// With two faults, the earlier check gives the code.
		{claims{"iat": epoch + 60, "exp": epoch - 60}, invalid},
		{claims{"exp": epoch - 60, "jti": 7, "v": 3}, expired},
		{claims{"jti": 7, "v": 3}, invalid},
		{claims{"v": 3, "phone": absent{}, "iss": "other"}, principal.ErrTicketVersionUnsupported},
		{claims{"iss": "other", "aud": "staff", "tenant_system": "staff"}, invalid},
		{claims{"aud": "staff", "tenant_system": "staff", "tenant_domain": other}, principal.ErrAudienceMismatch},
	}
	for _, name := range []string{"iss", "aud", "sub", "tenant_domain", "tenant_system", "jti"} {
		for _, value := range []any{absent{}, " ", 7} {
			rows = append(rows, row{claims{name: value}, invalid})
		}
	}
	for name, good := range map[string]int{"tenant_id": 1, "v": 2, "iat": epoch, "exp": epoch + 60} {
		for _, value := range []any{absent{}, nil, fmt.Sprint(good), json.Number(fmt.Sprint(good, ".5"))} {
			rows = append(rows, row{claims{name: value}, invalid})
		}
	}
	for _, row := range rows {
		var used rig.Ledger
		_, err := v.Consume(t.Context(), &used, portal.Ticket(member, with(row.changes)), "shop.EXAMPLE.test")
		if principal.CodeOf(err) != row.want || (len(used.Marks) == 1) != (row.want == "") {
			t.Errorf("%v: got %v and %d marks, want %q", row.changes, err, len(used.Marks), row.want)
		}
		if refusal, ok := errors.AsType[*principal.Error](err); ok && !json.Valid([]byte(refusal.Claims)) {
			t.Errorf("%v: the refusal has no claims", row.changes)
		}
	}
}

func TestUnsignedTicketsTellNothing(t *testing.T) {
	portal := newPortal(t)
	v := newVerifier(t, portal.Config())
	good := portal.Ticket(member)
	parts := strings.Split(good, ".")
	resign := func(method jwt.SigningMethod, key any) string {
		c := jwt.MapClaims{}
		_, _, _ = jwt.NewParser().ParseUnverified(good, c)
		signed, _ := jwt.NewWithClaims(method, c).SignedString(key)
		return signed
	}
	for name, bad := range map[string]string{
		"missing":                 "",
		"two parts":               parts[0] + "." + parts[1],
		"four parts":              good + ".x",
		"another's claims":        parts[0] + "." + strings.Split(portal.Ticket(member), ".")[1] + "." + parts[2],
		"alg none":                resign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType),
		"HS256 by the public key": resign(jwt.SigningMethodHS256, []byte(portal.Config().PublicKeys)),
		"another key, expired":    newPortal(t).Ticket(member, with(claims{"exp": 1})),
		"oversized":               portal.Ticket(member, with(claims{"name": strings.Repeat("x", 32<<10)})),
	} {
		want := principal.ErrTicketInvalid
		if bad == "" {
			want = principal.ErrTicketMissing
		}
		var used rig.Ledger
		_, err := v.Consume(t.Context(), &used, bad, host)
		refusal, _ := errors.AsType[*principal.Error](err)
		if refusal == nil || refusal.Code != want || refusal.Claims != "" || used.Marks != nil || strings.Contains(err.Error(), parts[1]) {
			t.Errorf("%s: got %#v and %d marks", name, err, len(used.Marks))
		}
	}
}

func TestPrincipal(t *testing.T) {
	portal := newPortal(t)
	cfg := portal.Config()
	v := newVerifier(t, cfg)
	p, err := v.Consume(t.Context(), &rig.Ledger{}, portal.Ticket(member, with(claims{"tenant_id": 9007199254740993})), host)
	name, _ := p.Claims.Lookup("name")
	if err != nil || p.May != principal.MayAdopt || p.Via != principal.ViaTicket || !p.EmailVerified || !p.PhoneVerified ||
		p.Name != member.Name || name != member.Name || p.Tenant != (principal.Tenant{ID: "9007199254740993", Domain: host}) {
		t.Errorf("got %+v, %v", p, err)
	}
	if info := v.Info(); info.Source != "" || info.HomeURL != portal.URL || fmt.Sprint(info.Hosts) != "["+host+"]" {
		t.Errorf("got %+v", info)
	}

	cfg.CreateMissing = true
	v = newVerifier(t, cfg)
	for typed, want := range map[string]string{
		"159-1234-0001": "15912340001", "(415) 555-0123": "4155550123", "+852-9123-4567": "+852 91234567",
		"+1 (415) 555-0123": "+1 4155550123", "+85291234567": "+85291234567", "12345": "", "letters": "",
	} {
		p, err := v.Consume(t.Context(), &rig.Ledger{}, portal.Ticket(bridgetest.Account{Phone: typed}), host)
		if usable := want != ""; err != nil || p.Phone != want || p.PhoneVerified != usable || p.May.Has(principal.MayProvision) != usable {
			t.Errorf("%s: got %+v, %v", typed, p, err)
		}
	}
}

func TestWithoutExpectedHostsOnlyLoopbackPasses(t *testing.T) {
	portal := newPortal(t)
	cfg := portal.Config()
	cfg.ExpectedHosts = nil
	v := newVerifier(t, cfg)
	for at, want := range map[string]principal.Code{
		"127.0.0.1:8080": "", "localhost": "", "[::1]:80": "",
		host: principal.ErrTenantMismatch, "localhost.example.test": principal.ErrTenantMismatch,
	} {
		if _, err := v.Consume(t.Context(), &rig.Ledger{}, portal.Ticket(member, with(claims{"tenant_domain": at})),
			at); principal.CodeOf(err) != want {
			t.Errorf("%s: got %v, want %q", at, err, want)
		}
	}
}

func TestMarks(t *testing.T) {
	portal := newPortal(t)
	v := newVerifier(t, portal.Config())
	id := strings.Repeat("a", 32)
	for _, left := range []int{-4, 120, 600} {
		var used rig.Ledger
		_, _ = v.Consume(t.Context(), &used, portal.Ticket(member, with(claims{"jti": id, "exp": epoch + left})), host)
		mark := used.Marks[0]
		if mark.Key != "ticket:"+id || mark.Anonymous || mark.TTL < time.Minute || mark.TTL <= time.Duration(left+5)*time.Second {
			t.Errorf("with %d s left, got %+v", left, mark)
		}
	}
	for _, broken := range []session.Ledger{&rig.Ledger{Err: errors.New("down")}, nil} {
		if _, err := v.Consume(t.Context(), broken, portal.Ticket(member), host); !errors.Is(err, principal.ErrStoreUnavailable) {
			t.Errorf("got %v, want store_unavailable", err)
		}
	}
}

func TestOneOf200RacersWins(t *testing.T) {
	portal := newPortal(t)
	v, used, once := newVerifier(t, portal.Config()), session.NewMemoryStore(session.MemoryConfig{}), portal.Ticket(member)
	var won, replayed atomic.Int32
	var racers sync.WaitGroup
	for range 200 {
		racers.Go(func() {
			if _, err := v.Consume(t.Context(), used, once, host); err == nil {
				won.Add(1)
			} else if errors.Is(err, principal.ErrTicketReplayed) {
				replayed.Add(1)
			}
		})
	}
	racers.Wait()
	if won.Load() != 1 || replayed.Load() != 199 {
		t.Errorf("%d won and %d were replays", won.Load(), replayed.Load())
	}
}

func TestKeyRotation(t *testing.T) {
	portal := newPortal(t)
	before, old := newVerifier(t, portal.Config()), portal.Ticket(member)
	portal.RotateKey()
	during := newVerifier(t, portal.Config())
	for _, signed := range []string{old, portal.Ticket(member)} {
		if _, err := during.Consume(t.Context(), &rig.Ledger{}, signed, host); err != nil {
			t.Error(err)
		}
	}
	if _, err := before.Consume(t.Context(), &rig.Ledger{}, portal.Ticket(member), host); !errors.Is(err, principal.ErrTicketInvalid) {
		t.Errorf("got %v for a key that is not listed", err)
	}
}
