package promises_test

import (
	"slices"
	"strings"
	"testing"
)

// mayImport lists, for each public package, the others that it may depend on,
// directly or through internal ones. All may use principal.
var mayImport = map[string]string{
	"principal":            "",
	"session":              "",
	"session/apptoken":     "session",
	"session/gorillastore": "session",
	"session/redisstore":   "session",
	"session/sqlstore":     "session",
	"session/storetest":    "session",
	"resolver":             "",
	"resolver/password":    "resolver",
	"resolver/sqldir":      "resolver",
	"ticket":               "session",
	"client":               "",
	"client/idp":           "session",
	"client/oidc":          "",
	"bridge":               "resolver session session/apptoken",
	"client/saml":          "",
	"bridge/connection":    "bridge client/oidc client/saml resolver session session/apptoken",
	"bridge/scim":          "bridge bridge/connection client/oidc client/saml resolver session session/apptoken",
	"bridge/oauthserver":   "bridge resolver session session/apptoken",
	"bridge/access":        "",
	"bridge/bridgetest":    "bridge client client/idp client/oidc client/saml resolver session session/apptoken ticket",
}

func TestImportsPointOneWay(t *testing.T) {
	seen := 0
	for line := range strings.Lines(run(t, root, nil, "go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, "./...")) {
		paths := strings.Fields(line)
		name := strings.TrimPrefix(paths[0], module+"/")
		if strings.Contains(name, "internal/") {
			continue
		}
		allowed, known := mayImport[name]
		if seen++; !known {
			t.Errorf("package %s has no place in the list", name)
		}
		for _, path := range paths[1:] {
			dep, ours := strings.CutPrefix(path, module+"/")
			if ours && dep != "principal" && !strings.Contains(dep, "internal/") && !slices.Contains(strings.Fields(allowed), dep) {
				t.Errorf("%s depends on %s", name, dep)
			}
		}
	}
	if seen != len(mayImport) {
		t.Errorf("saw %d public packages, want %d", seen, len(mayImport))
	}
}

// bridgeLayers are the packages under bridge/internal. Each may import only those on later lines.
var bridgeLayers = []string{
	"tenancy start",
	"password sealed ticket native account bearer logout",
	"redirect",
	"login",
	"provider",
	"web",
	"pages",
}

func TestTheBridgesOwnImportsPointDown(t *testing.T) {
	const prefix = module + "/bridge/internal/"
	layer := func(path string) int {
		return slices.IndexFunc(bridgeLayers, func(names string) bool {
			return slices.Contains(strings.Fields(names), strings.TrimPrefix(path, prefix))
		})
	}
	for line := range strings.Lines(run(t, root, nil, "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./bridge/internal/...")) {
		paths := strings.Fields(line)
		if layer(paths[0]) < 0 {
			t.Errorf("%s has no place in the list", paths[0])
		}
		for _, path := range paths[1:] {
			if strings.HasPrefix(path, prefix) && layer(path) <= layer(paths[0]) {
				t.Errorf("%s imports %s", paths[0], path)
			}
		}
	}
}

func TestSourceKeepsToItsBounds(t *testing.T) {
	var jwx []string
	for path, source := range files(t, ".go") {
		if strings.HasSuffix(path, "_test.go") || strings.HasPrefix(path, "internal/integration/") {
			continue
		}
		if strings.Contains(source, `"github.com/lestrrat-go/jwx/`) {
			jwx = append(jwx, path)
		}
		if strings.HasPrefix(path, "examples/") && strings.Contains(source, `"`+module+"/internal/") {
			t.Errorf("%s uses more than the public API", path)
		}
		if strings.Contains(source, "\nfunc init()") {
			t.Errorf("%s has an init", path)
		}
	}
	if len(jwx) != 1 || !strings.Contains(jwx[0], "internal/") {
		t.Errorf("jwx is imported by %v; one internal file may", jwx)
	}
}
