package workload

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// How many tokens take turns. The larger number is five times what the bridge
// remembers, so each is forgotten before it comes again.
const (
	seenBefore = regulars
	firstSight = 50_000
)

const (
	accessSecret = "a secret that is only for measuring with"
	appCode      = "crm"
)

// accessTokens have the claims that the auth server gives a password login.
func accessTokens(n int) ([]visit, error) {
	now := time.Now()
	return newVisits(n, func(i int) (string, error) {
		user := person(i)
		token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{
			"iss": "ven-auth", "aud": []string{"ven-platform"}, "sub": subject(i), "uid": subject(i), "jti": "a" + user.ID + subjectEnd,
			"iat": now.Unix(), "nbf": now.Unix(), "exp": now.Add(time.Hour).Unix(),
			"email": user.Email, "first_name": "Staff", "last_name": "Member", "display_name": user.Name,
			"roles": user.Roles, "permissions": []string{"leads.read", "leads.write"},
			"token_type": "access", "session_id": "f" + user.ID + subjectEnd, "auth_provider": "local",
			"app_id": "00000001" + subjectEnd, "app_code": appCode,
		}).SignedString([]byte(accessSecret))
		return "Bearer " + token, err
	})
}

func ourBearer(tokens int) func(*Rig) (Worker, error) {
	return func(rig *Rig) (Worker, error) {
		server, err := client.New(client.Config{URL: "https://auth.example.test", AppCode: appCode, AccessSecret: accessSecret})
		if err != nil {
			return nil, err
		}
		cfg, resolved := bridge.Config{Providers: []bridge.Provider{server}}, 0
		if tokens == firstSight {
			cfg.Limits.CachedBearers = rig.size(firstSight) / 5 // the default, at full size
			cfg.Resolver = resolver.Func(func(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
				resolved++
				return userOf(p), nil
			})
		}
		b, err := newBridge(cfg)
		if err != nil {
			return nil, err
		}
		visits, err := accessTokens(rig.size(tokens))
		worker := traffic{header: "Authorization", visits: visits, guard: b.RequireBearer, user: admitted(b)}.worker(rig)
		if tokens == firstSight {
			worker = mostlyResolving(worker, &resolved)
		}
		return worker, err
	}
}

// mostlyResolving fails if the cache answers more than one request in a
// hundred. Only one of its steps may run at a time.
func mostlyResolving(worker Worker, resolved *int) Worker {
	requests := 0
	return func() Step {
		step := worker()
		return func() error {
			err := step()
			if requests++; err == nil && requests-*resolved > requests/100 {
				return errors.New("tokens meant to be new were found in the cache")
			}
			return err
		}
	}
}

// accessClaims are those that an app needs for the same checks and user.
type accessClaims struct {
	jwt.RegisteredClaims
	TokenType   string   `json:"token_type"`
	UserID      string   `json:"uid"`
	AppCode     string   `json:"app_code"`
	Email       string   `json:"email"`
	Name        string   `json:"display_name"`
	Roles       []string `json:"roles"`
	Permissions []string `json:"permissions"`
}

func jwtBearer(tokens int) func(*Rig) (Worker, error) {
	return func(rig *Rig) (Worker, error) {
		parser := jwt.NewParser(jwt.WithValidMethods([]string{"HS256"}), jwt.WithIssuer("ven-auth"), jwt.WithAudience("ven-platform"),
			jwt.WithExpirationRequired(), jwt.WithIssuedAt(), jwt.WithLeeway(30*time.Second))
		var key any = []byte(accessSecret)
		keyfunc := func(*jwt.Token) (any, error) { return key, nil }
		guard := userGuard(func(r *http.Request) (principal.User, bool) {
			var c accessClaims
			_, err := parser.ParseWithClaims(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), &c, keyfunc)
			return principal.User{ID: idOf(c.Subject), Email: c.Email, Name: c.Name, Roles: c.Roles},
				err == nil && c.TokenType == "access" && c.UserID == c.Subject && c.AppCode == appCode
		})
		visits, err := accessTokens(rig.size(tokens))
		return traffic{header: "Authorization", visits: visits, guard: guard, user: guardedUser}.worker(rig), err
	}
}
