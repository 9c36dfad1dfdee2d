package connection

import (
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
)

func TestNewReportsEveryMistake(t *testing.T) {
	_, err := New(nil, Config{Dialect: "oracle", Table: "a b", Timeout: 5, CachedProviders: -1, AllowNetworks: []netip.Prefix{{}}})
	for _, name := range []string{"db", "Dialect", "Table", "Timeout", "CachedProviders", "AllowNetworks"} {
		if err == nil || !strings.Contains(err.Error(), "connection: "+name+" ") {
			t.Errorf("%s is not in %v", name, err)
		}
	}
}

func TestParseDomain(t *testing.T) {
	for typed, want := range map[string]string{
		"Acme.TEST": "acme.test", " @acme.test. ": "acme.test", "bücher.test": "xn--bcher-kva.test", "1.example": "1.example",
		"": "", "test": "", ".test": "", "a..test": "", "*.acme.test": "", "a@acme.test": "", "acme.test/x": "", "acme.test:443": "",
		"10.0.0.1": "", "-a.test": "", "a b.test": "", "a.test\x00": "", strings.Repeat("a", 64) + ".test": "",
	} {
		if got, err := parseDomain(typed); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: %q, %v", typed, got, err)
		}
	}
}

func TestAPersonalGoogleAccountIsNotTheCustomers(t *testing.T) {
	w := customerProvider{r: &record{ID: "acme", Domains: []string{"acme.test"}, Provider: providerRecord{Issuer: googleIssuer}}}
	given := principal.UserPrincipal{Subject: "1", Email: "kim@acme.test", EmailVerified: true}
	if _, err := w.restrict(given); principal.CodeOf(err) != principal.ErrForbidden {
		t.Errorf("with no hd: %v", err)
	}
	given.Tenant.Domain = "acme.test"
	if _, err := w.restrict(given); err != nil {
		t.Error(err)
	}
}

func TestOnlyAddressesInTheDomainsArePassedOn(t *testing.T) {
	w := customerProvider{r: &record{ID: "acme", Domains: []string{"acme.test"}}}
	p, err := w.restrict(principal.UserPrincipal{
		Email: "kim@home.test", OtherEmails: []string{"kim@acme.test", "lou@globex.test", "k@acme.test"},
		Alias: principal.Identity{Source: "connection:globex", Subject: "lou"},
	})
	if err != nil || p.Email != "kim@acme.test" || !slices.Equal(p.OtherEmails, []string{"k@acme.test"}) || p.Alias != (principal.Identity{}) {
		t.Errorf("%q, %q, %v, %v", p.Email, p.OtherEmails, p.Alias, err)
	}
}

func TestEveryTextIsInChineseAndNoneIsLeftOver(t *testing.T) {
	read := func(patterns ...string) (all string) {
		for _, pattern := range patterns {
			names, _ := filepath.Glob(pattern)
			for _, name := range names {
				text, err := os.ReadFile(name)
				if err != nil {
					t.Fatal(err)
				}
				all += string(text)
			}
		}
		return all
	}
	var words map[string]string
	if err := json.Unmarshal([]byte(read("web/words/zh-Hans.json")), &words); err != nil {
		t.Fatal(err)
	}
	source := read("web/*.html", "setup*.go", "draft.go", "testlogin.go", "vendor.go", "store.go")
	texts := regexp.MustCompile(`(?:[{( ]t|Text:|Text =|said:|unusable :?=|unanswered :=|LoginID:|DirectoryID =|ErrForbidden,|ErrStateMismatch,|Where:|Tip:|Return:|Entity:|Details:|Email:|personal:)\s+"([^"]+)"`).FindAllStringSubmatch(source, -1)
	if len(texts) < 100 {
		t.Fatalf("found only %d texts", len(texts))
	}
	for _, text := range texts {
		if chinese := words[text[1]]; chinese == "" || strings.Contains(chinese, "{1}") != strings.Contains(text[1], "{1}") {
			t.Errorf("%q is %q in Chinese", text[1], chinese)
		}
	}
	for english := range words {
		if !strings.Contains(source, `"`+english+`"`) {
			t.Errorf("nothing says %q", english)
		}
	}
}
