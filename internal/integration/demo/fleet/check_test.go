package fleet_test

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
)

// publicURL is only named: nothing calls it.
const publicURL = "https://app.example.test"

var finding = regexp.MustCompile(`(?m)^(error|warning|info): .*(\nsqldir\.Config\{(\n\t.*)+\n\})?(\n  fix: .*)?`)

// wantFindings runs -check. Each pattern must match a finding, and each error
// or warning must have a fix and match a pattern.
func wantFindings(t *testing.T, env []string, wantExit int, patterns ...string) {
	t.Helper()
	output, exit := demo.Run(t, env, "-check")
	if exit != wantExit {
		t.Errorf("the exit code is %d, want %d", exit, wantExit)
	}
	found := finding.FindAllString(output, -1)
	unexpected := slices.DeleteFunc(slices.Clone(found), func(f string) bool { return strings.HasPrefix(f, "info:") })
	for _, f := range unexpected {
		if !strings.Contains(f, "\n  fix: ") {
			t.Errorf("no fix for %s", f)
		}
	}
	for _, pattern := range patterns {
		matches := regexp.MustCompile("(?s)^" + pattern).MatchString
		if !slices.ContainsFunc(found, matches) {
			t.Errorf("no finding matches %s", pattern)
		}
		unexpected = slices.DeleteFunc(unexpected, matches)
	}
	for _, f := range unexpected {
		t.Errorf("unexpected %s", f)
	}
	if rest := strings.TrimSpace(finding.ReplaceAllString(output, "")); rest != "" && (wantExit == 0 || strings.Contains(rest, "\n")) {
		t.Errorf("stray output: %s", rest)
	}
	if t.Failed() {
		t.Log(output)
	}
}

func TestCheckPassesAGoodSetUp(t *testing.T) {
	t.Parallel()
	for _, kind := range sharedStores {
		t.Run(string(kind), func(t *testing.T) {
			wantFindings(t, newFleet(t, storeOf(t, kind)).env("APP_URL="+appURL+"/shop/"), 0,
				`info: store: a write and a read took`,
				`info: users table: using the columns id, email`,
				`info: AUTH_SERVER_URL: the auth server answers; social providers: apple, google`,
				`info: oidc: .*discovery works`,
				`info: oidc: .*1 usable signing key`,
				`info: sbiam: .*is reachable`,
				`info: IDP_JWKS_URL: .*1 usable signing key`,
				`info: SSO_PORTAL_PUBLIC_KEY: accepts a 2048-bit RSA key whose SHA-256 is [0-9a-f]{64}`,
				`info: oidc: register the callback URL `+appURL+`/shop/auth/callback$`,
				`info: oidc: .*post-logout URL `+appURL+`/shop/login .*back-channel logout URL `+appURL+`/shop/auth/backchannel-logout$`,
				`info: idp: register the callback URL `+appURL+`/shop/auth/idp/callback$`,
				`info: \w+: register the consume URL `+appURL+`/shop/auth/consume$`)
		})
	}
}

func TestCheckFindsEverythingAtOnce(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.SQLite))
	if _, err := f.db.DB.ExecContext(t.Context(), "CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT, name TEXT)"); err != nil {
		t.Fatal(err)
	}
	f.authFront.set(func(w http.ResponseWriter, c call) {
		w.Header().Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
		c.pass(w)
	})
	f.oidcFront.set(answer(http.StatusOK, "application/json", `{"issuer":"https://other.example.test"}`))
	f.parichayFront.set(reset)
	f.idpFront.set(answer(http.StatusOK, "application/json", `{"keys":[]}`))
	weakKey := strings.Repeat("changeme", 4)
	wantFindings(t, f.env(
		"APP_URL="+publicURL, "APP_KEY="+weakKey, "APP_PREVIOUS_KEYS="+weakKey, "TRUSTED_PROXIES=0.0.0.0/0", "AUTH_RATE_LIMIT=off",
		"AUTH_SERVER_URL="+f.authFront.URL, "AUTH_TRUST_EMAIL=true", "IDP_AUDIENCE_DEMO=demo", "SSO_PORTAL_URL="), 1,
		`error: APP_KEY: .*not random.*fix: .*openssl rand`,
		`warning: APP_PREVIOUS_KEYS: .*current key`,
		`error: TRUSTED_PROXIES: 0.0.0.0/0 .*fix: list only`,
		`warning: AUTH_RATE_LIMIT: the limit is off`,
		`warning: store: .*not shared.*fix: use PostgreSQL`,
		`error: .*ven_user_id.*fix: .*ALTER TABLE`,
		`warning: users table: an index is missing.*fix: Run: CREATE .*INDEX.*email`,
		`error: AUTH_SERVER_URL: .*prefix.*fix: set AUTH_SERVER_URL to `+f.authFront.URL+`/api/v1$`,
		`error: AUTH_SERVER_URL: clock skew.*fix: run NTP`,
		`warning: AUTH_TRUST_EMAIL: `,
		`error: oidc: .*OIDC_ISSUER.*advertised as "https://other.example.test"`,
		`error: sbiam: .*SBIAM_BASE_URL.*fix: .*reach`,
		`error: sbiam: browsers are sent to 127.0.0.1.*fix: .*public address`,
		`error: IDP_JWKS_URL: .*no usable signing key`,
		`error: IDP_AUDIENCE_DEMO: it will never match.*fix: unset it`,
		`error: SSO_EXPECTED_HOSTS: .*fix: add app.example.test`,
		`warning: SSO_PORTAL_URL: `,
		`info: oidc: register the callback URL `+publicURL+`/auth/callback$`)
}

func TestCheckWarningsAloneExitZero(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.Postgres))
	wantFindings(t, []string{"APP_URL=" + publicURL, "APP_KEY=" + f.key, "DATABASE_URL=" + f.db.URL, "AUTH_MODE=local"}, 0,
		`warning: TRUSTED_PROXIES: no proxy is trusted.*fix: list your load balancer`)
	if n := f.count(t, "users"); n != 0 {
		t.Errorf("an app with a public URL was given %d sample users", n)
	}
	wantFindings(t, f.env("APP_KEY="), 0, `warning: APP_KEY: it is not set`)
}

func TestCheckWhenThingsAreDown(t *testing.T) {
	t.Parallel()
	t.Run("Redis and the upstreams", func(t *testing.T) {
		f := newFleet(t, testserver.New(t, testserver.Redis))
		f.redis.Kill()
		f.authFront.set(hang)
		f.oidcFront.set(func(w http.ResponseWriter, c call) {
			if c.URL.Path == "/keys" {
				reset(w, c)
			}
			c.pass(w)
		})
		wantFindings(t, f.env(), 1,
			`error: store: Redis does not answer`,
			`error: store: a record could not be written and read back`,
			`error: AUTH_SERVER_URL: the auth server cannot be reached`,
			`error: oidc: .*/keys.*fix: .*reach the key set`)
	})
	t.Run("the database", func(t *testing.T) {
		f := newFleet(t, storeOf(t, testserver.Postgres))
		env := f.env("DATABASE_URL=" + strings.Replace(f.db.URL, "/test", "/absent", 1))
		wantFindings(t, env, 1, `error: DATABASE_URL: .*does not exist`, `error: store: the database does not answer`, `error: .*database "absent\d+" does not exist`)
		if output, exit := demo.Run(t, env); exit != 1 || !strings.Contains(output, "DATABASE_URL") {
			t.Errorf("the start ended with %d and %q", exit, output)
		}
	})
}

func TestWrongSettingsStopTheStart(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.SQLite))
	const secret = "hunter2"
	// Each case's variables are wrong, so each must have one line, and nothing else any.
	for name, wrong := range map[string][]string{
		"all at once": {
			"LOG_LEVEL=loud", "ADDR=8080", "APP_KEY=" + secret, "APP_PREVIOUS_KEYS=base64:!" + secret, "TRUSTED_PROXIES=everyone",
			"DATABASE_URL=oracle://app:" + secret + "@127.0.0.1/app", "REDIS_URL=memcached://:" + secret + "@127.0.0.1",
			"AUTH_MODE=both", "AUTH_RATE_LIMIT=1,000", "AUTH_BRIDGE_ENABLED=maybe", "AUTH_BRIDGE_ON_TRASHED=keep", "AUTH_BRIDGE_ID_COLUMN=a b",
			"AUTH_BRIDGE_GUARD=Front Desk", "JWT_ACCESS_SECRET=" + secret, "AUTH_APP_CODE=", "OIDC_CLIENT_ID=",
			"SSO_PORTAL_PUBLIC_KEY=" + secret, "SSO_EXPECTED_HOST=" + appURL, "IDP_CLIENT_SECRET_DEMO=",
		},
		"unreadable values are not also missing": {
			`APP_URL="` + appURL, `APP_KEY=base64:!` + secret, `JWT_ACCESS_SECRET="` + secret, "OIDC_CLIENT_ID=web # live",
			"SSO_SYSTEM_CODE=null", "IDP_CLIENT_SECRET_DEMO=${SECRET}", "AUTH_SERVER_URL=\xff",
		},
		"plain HTTP":             {"APP_URL=http://app.example.test", "OIDC_ISSUER=http://idp.example.test", "AUTH_SERVER_URL=http://auth.example.test"},
		"a URL with no scheme":   {"APP_URL=localhost:8080"},
		"a URL that cannot be":   {"APP_URL=http://[", "AUTH_BRIDGE_ROUTE_PREFIX=%zz"},
		"a PostgreSQL option":    {"DATABASE_URL=" + strings.Replace(testserver.NewDatabase(t, testserver.Postgres).URL, "=disable", "=sometimes", 1)},
		"an app's name":          {"IDP_APP=my shop"},
		"no app's name":          {"IDP_APP="},
		"an address that is had": {"ADDR=" + f.authFront.Listener.Addr().String()},
	} {
		t.Run(name, func(t *testing.T) {
			var variables []string
			for _, pair := range wrong {
				variable, _, _ := strings.Cut(pair, "=")
				variables = append(variables, variable)
			}
			if output := wantRefusal(t, f.env(wrong...), variables...); strings.Contains(output, secret) {
				t.Errorf("a secret was repeated:\n%s", output)
			}
		})
	}
	t.Run("the only provider is wrong", func(t *testing.T) {
		wantRefusal(t, []string{"AUTH_MODE=sso", "OIDC_ISSUER=" + f.oidcFront.URL}, "OIDC_CLIENT_ID")
	})
	t.Run("a public app has no key", func(t *testing.T) {
		wantRefusal(t, []string{"AUTH_MODE=local", "APP_URL=" + publicURL}, "APP_KEY")
	})
	t.Run("the fakes would be public", func(t *testing.T) {
		wantRefusal(t, []string{"APP_KEY=" + f.key, "APP_URL=" + publicURL}, "APP_URL")
	})
}

// wantRefusal checks that the start fails with a line for each variable, and no other.
func wantRefusal(t *testing.T, env []string, variables ...string) (output string) {
	t.Helper()
	output, exit := demo.Run(t, env)
	lines := strings.Split(strings.TrimSpace(output), "\n")
	if exit != 1 || len(lines) != len(variables) {
		t.Errorf("got exit code %d and %d lines, want 1 and %d", exit, len(lines), len(variables))
	}
	for _, variable := range variables {
		if !slices.ContainsFunc(lines, regexp.MustCompile(`\b`+variable+`\b`).MatchString) {
			t.Errorf("no line names %s", variable)
		}
	}
	if t.Failed() {
		t.Log(output)
	}
	return output
}
