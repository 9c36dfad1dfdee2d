package pages_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

func newRenderer(t *testing.T, cfg pages.Config) *pages.Renderer {
	t.Helper()
	problems := &setting.Problems{}
	p := pages.New(problems, cfg)
	if err := problems.Err(); err != nil {
		t.Fatal(err)
	}
	return p
}

func asking(language string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header.Set("Accept-Language", language)
	return r
}

// matches returns the pattern's group, wherever it is in the files.
func matches(t *testing.T, glob, pattern string) (found []string) {
	t.Helper()
	paths, _ := filepath.Glob(glob)
	for _, path := range paths {
		source, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(source), -1) {
			found = append(found, match[1])
		}
	}
	if len(found) == 0 {
		t.Fatalf("no %s in %s", pattern, glob)
	}
	return found
}

func TestChineseIsComplete(t *testing.T) {
	texts := append(matches(t, "stock/*.html", `[{(]t "([^"]+)"`), matches(t, "../account/*.go", `notice\w+ += "([^"]+)"`)...)
	texts = append(texts, matches(t, "language.go", `l\.Text\("([^"]+)"`)...)
	for _, glob := range []string{"../*/*.go", "../../../client/saml/response.go", "../../../resolver/match.go"} {
		texts = append(texts, matches(t, glob, `[mM]essage(?::| =) +"([^"]+)"`)...)
	}
	for _, code := range matches(t, "../../../principal/code.go", `Code = "(\w+)"`) {
		texts = append(texts, principal.Code(code).Message())
	}
	chinese, places := newRenderer(t, pages.Config{}).Language(asking("zh")), regexp.MustCompile(`\{\d\}`)
	for _, text := range texts {
		if got := chinese.Text(text); got == text || len(places.FindAllString(got, -1)) != len(places.FindAllString(text, -1)) {
			t.Errorf("%q is %q in Chinese", text, got)
		}
	}
}

func TestAcceptLanguageChooses(t *testing.T) {
	p := newRenderer(t, pages.Config{Words: map[string]map[string]string{"pt": {}, "pt-BR": {}, "zh-Hant": {}}})
	for header, want := range map[string]string{
		"": "en", "*": "en", "de": "en", "zh": "zh-Hans", "ZH-cn": "zh-Hans", "zh-TW": "zh-Hant", "zh-Hant-HK": "zh-Hant", "pt-br": "pt-BR", "pt-PT": "pt",
		"de, zh;q=0.8, en;q=0.7": "zh-Hans", "zh;q=0.5, en": "en", "en, zh": "en", "zh;q=0": "en", "zh;q=x": "en", strings.Repeat("de,", 99) + "zh": "en",
	} {
		if got := p.Language(asking(header)).Tag; got != want {
			t.Errorf("%q chose %s, want %s", header, got, want)
		}
	}
	if got := newRenderer(t, pages.Config{Languages: []string{"zh-Hans"}}).Language(asking("en")).Tag; got != "zh-Hans" {
		t.Errorf("chose %s, which is not offered", got)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for want, cfg := range map[string]pages.Config{
		"Pages.Words":          {Words: map[string]map[string]string{"French": {}}},
		"Pages.Languages":      {Languages: []string{"fr"}},
		"Pages.FrameAncestors": {FrameAncestors: []string{"https://a.test; script-src *"}},
	} {
		problems := &setting.Problems{}
		pages.New(problems, cfg)
		if err := problems.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want it to name %s", err, want)
		}
	}
}

func TestOurScriptTakesNothingFromTheHosts(t *testing.T) {
	for csp, want := range map[string]string{
		"":                           "script-src 'sha256-",
		"script-src 'self'":          "script-src 'self' 'sha256-",
		"default-src 'self'":         "script-src 'self' 'sha256-",
		"script-src-elem a.test":     "script-src-elem a.test 'sha256-",
		"script-src 'unsafe-inline'": "script-src 'unsafe-inline';",
	} {
		w := httptest.NewRecorder()
		newRenderer(t, pages.Config{CSP: csp}).Show(w, asking(""), pages.Page{Template: "onward", Data: "/", Script: "fragment", Images: []string{"https://a;sandbox/x"}})
		if got := w.Header().Get("Content-Security-Policy"); !strings.Contains(got, want) || strings.Contains(got, "sandbox") {
			t.Errorf("%q gave %q, want %q in it", csp, got, want)
		}
	}
}

func TestAnotherPackageDrawsInTheSameLayout(t *testing.T) {
	stock := newRenderer(t, pages.Config{Brand: pages.Brand{Name: "Acme"}, Words: map[string]map[string]string{"zh-Hans": {"Two": "贰"}, "ar": {}}})
	own, err := stock.With(fstest.MapFS{
		"own.html":           {Data: []byte(`{{define "own"}}{{template "wide" (t "One")}}{{t "Two"}}|{{t "Password"}}|{{t "Hi {1}" .}}{{template "bottom"}}{{end}}`)},
		"own.css":            {Data: []byte(".own{}")},
		"words/zh-Hans.json": {Data: []byte(`{"One": "一", "Two": "二"}`)},
	})
	if err != nil {
		t.Fatal(err)
	}
	for language, want := range map[string][]string{"zh": {"<title>一 · Acme<", "贰|密码|Hi &lt;b&gt;", ".own{}"}, "ar": {`dir="rtl"`}} {
		w := httptest.NewRecorder()
		own.Show(w, asking(language), pages.Page{Template: "own", Data: "<b>"})
		for _, part := range want {
			if !strings.Contains(w.Body.String(), part) {
				t.Errorf("want %q in %s", part, w.Body)
			}
		}
	}
	if _, err := stock.With(fstest.MapFS{"words/en.json": {Data: []byte("[")}}); err == nil || !strings.Contains(err.Error(), "words/en.json") {
		t.Errorf("a broken catalogue gave %v", err)
	}
}
