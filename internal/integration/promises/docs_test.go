package promises_test

import (
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

// squeeze drops blank lines and indentation, and evens out spaces.
func squeeze(code string) string {
	var lines []string
	for line := range strings.Lines(code) {
		if words := strings.Fields(line); len(words) > 0 {
			lines = append(lines, strings.Join(words, " "))
		}
	}
	return "\n" + strings.Join(lines, "\n") + "\n"
}

func TestGoSnippetsAreCutFromCodeThatCompiles(t *testing.T) {
	var compiled strings.Builder
	for name, source := range files(t, ".go") {
		if strings.HasPrefix(name, "examples/") || strings.HasPrefix(path.Base(name), "example") {
			compiled.WriteString(squeeze(source))
		}
	}
	snippets := 0
	for name, page := range files(t, ".md") {
		for _, block := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(page, -1) {
			if snippets++; !strings.Contains(compiled.String(), squeeze(block[1])) {
				t.Errorf("%s has a snippet that is in no example:\n%s", name, block[1])
			}
		}
	}
	if snippets == 0 {
		t.Error("found no snippets")
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	pages := files(t, ".md")
	for name, page := range pages {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`).FindAllStringSubmatch(page, -1) {
			target := name
			if link[1] != "" {
				target = path.Join(path.Dir(name), link[1])
			}
			if _, err := os.Stat(path.Join(root, target)); err != nil || (link[2] != "" && !hasHeading(pages[target], link[2][1:])) {
				t.Errorf("%s links to %s%s", name, link[1], link[2])
			}
		}
		if strings.HasPrefix(name, "docs/") && !strings.Contains(pages["README.md"], "("+name+")") {
			t.Errorf("the README does not list %s", name)
		}
	}
}

func TestCodeNamesOnlyPagesThatExist(t *testing.T) {
	pages, mentions := files(t, ".md"), 0
	for name, source := range files(t, ".go") {
		for _, page := range regexp.MustCompile(`\bdocs/[a-z-]+\.md`).FindAllString(source, -1) {
			if mentions++; pages[page] == "" {
				t.Errorf("%s names %s, which does not exist", name, page)
			}
		}
	}
	if mentions == 0 {
		t.Error("found no mention of a page")
	}
}

func hasHeading(page, anchor string) bool {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(page, -1) {
		if strings.ReplaceAll(regexp.MustCompile(`[^a-z0-9 _-]`).ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestReferenceHasEveryName(t *testing.T) {
	reference := files(t, "reference.md")["docs/reference.md"]
	sources := files(t, ".go")
	for _, kind := range []struct {
		// pattern finds a name in each file that has mark.
		pattern, mark string
		least         int
	}{
		{`"((?:APP|AUTH|JWT|OIDC|SAML|SBIAM|SSO|IDP|TRUSTED)_[A-Z_]+)"`, `setting\.(New)?Env`, 80},
		{`Code = "([a-z_]+)"`, `package principal`, 36},
		{`EventType = "([a-z_.]+)"`, `package login`, 9},
		{`Cookie += "([a-z]+)"`, `package (web|redirect)\n`, 2},
	} {
		names, mark, found := regexp.MustCompile(kind.pattern), regexp.MustCompile(kind.mark), 0
		for file, source := range sources {
			if strings.HasSuffix(file, "_test.go") || strings.Contains(file, "bridgetest/") || !mark.MatchString(source) {
				continue
			}
			for _, match := range names.FindAllStringSubmatch(source, -1) {
				if found++; !strings.Contains(reference, "`"+match[1]+"`") && !strings.Contains(reference, "`"+match[1]+"_{APP}`") {
					t.Errorf("%s, from %s, is not in the reference", match[1], file)
				}
			}
		}
		if found < kind.least {
			t.Errorf("%s found only %d names", kind.pattern, found)
		}
	}
}

func TestArchitectureNamesEveryPackage(t *testing.T) {
	page := files(t, "architecture.md")["docs/architecture.md"]
	for dir := range strings.Lines(run(t, root, nil, "go", "list", "./...")) {
		if name := path.Base(strings.TrimSpace(dir)); !regexp.MustCompile("[`/]" + name + "`").MatchString(page) {
			t.Errorf("package %s is not in the architecture", strings.TrimSpace(dir))
		}
	}
}
