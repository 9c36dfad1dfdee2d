package apps_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func TestTheExamplesForPgxpoolAndGORM(t *testing.T) {
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: []bridgetest.Account{{ID: "pat", Email: "pat@example.test"}}})
	defer fake.Close()
	for name, want := range map[string]string{"pgxpool": "before you: 0", "gorm": "workspace 1"} {
		t.Run(name, func(t *testing.T) {
			dir, cfg := t.TempDir(), fake.Config()
			build := exec.Command("go", "build", "-o", dir, "./"+name)
			build.Dir = "../../../../examples"
			if out, err := build.CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
			v := visitor.New(t, visitor.Serve(t, filepath.Join(dir, name), "DATABASE_URL="+testserver.NewDatabase(t, testserver.Postgres).URL,
				"OIDC_ISSUER="+cfg.Issuer, "OIDC_CLIENT_ID="+cfg.ClientID, "OIDC_CLIENT_SECRET="+cfg.ClientSecret)).Browser()
			if reply := v.Follow(v.Get("/auth/oidc/redirect?login_hint=pat")); !strings.Contains(reply.Body, want) {
				t.Errorf("want %q in %d %.500s", want, reply.Status, reply.Body)
			}
		})
	}
}
