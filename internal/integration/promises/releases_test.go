package promises_test

import (
	"errors"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// releases are the commits that were released, oldest first.
var releases = []string{"b4f53ff31b1d01d5425eff6e4f77b1c6805fe2e7", "ea5f512e67a08fd5503ee1bed48fc93a1115de76"}

// releasedFiles returns the git object of each file in a release, by its path.
// In a clone without that commit the test is skipped, or with CI=true fails.
func releasedFiles(t *testing.T, release string) map[string]string {
	t.Helper()
	if exec.Command("git", "cat-file", "-e", release).Run() != nil && os.Getenv("CI") != "true" {
		t.Skip("this needs a clone with its history")
	}
	objects := map[string]string{}
	for line := range strings.Lines(run(t, root, nil, "git", "ls-tree", "-r", release)) {
		about, name, _ := strings.Cut(strings.TrimSpace(line), "\t")
		objects[name] = strings.Fields(about)[2]
	}
	return objects
}

// standIns declare what the released package examples take from the tests beside them. They are compiled, and never run.
var standIns = map[string]string{
	"bridge": `package bridge_test
		func must[T any](value T, _ error) T { return value }`,
	"bridge/access": `package access_test
		import "` + module + `/bridge/access"
		var rule func(role string, action access.Action, key string, rows access.Row) access.Rule
		var controlOf func(...access.Rule) *access.Control`,
	"resolver": `package resolver_test
		import "` + module + `/principal"
		var signIn func(subject, email string) principal.UserPrincipal`,
	"internal/integration/apps": `package apps_test
		import ("context"; "` + module + `/principal")
		var tenantOfDomain func(context.Context, string) (principal.Tenant, error)`,
	"internal/integration/promises": `package promises_test
		func must[T any](value T, _ error) T { return value }`,
}

// The last release's examples module and package examples are compiled against the working tree.
func TestReleasedExamplesBuild(t *testing.T) {
	dir, today := t.TempDir(), must(filepath.Abs(root))
	write := func(name, text string) {
		file := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	for name, object := range releasedFiles(t, releases[len(releases)-1]) {
		if strings.HasPrefix(name, "examples/") {
			write(name, run(t, root, nil, "git", "cat-file", "blob", object))
		} else if isExample, _ := path.Match("example*_test.go", path.Base(name)); isExample {
			write("examples/packages/"+name, run(t, root, nil, "git", "cat-file", "blob", object))
		}
	}
	for folder, text := range standIns {
		write("examples/packages/"+folder+"/standins_test.go", text)
	}
	examples := filepath.Join(dir, "examples")
	run(t, examples, []string{"GOWORK=off"}, "go", "mod", "edit", "-dropreplace", module)
	env := []string{"GOWORK=" + filepath.Join(dir, "go.work")}
	run(t, dir, env, "go", "work", "init", examples, today, filepath.Join(today, "internal/integration"))

	// With -export, go list compiles each package and its tests, and links nothing.
	built := run(t, examples, env, "go", "list", "-buildvcs=false", "-export", "-test", "./...")
	for _, want := range []string{"/examples/demo\n", "/packages/bridge_test ", "/packages/internal/integration/promises_test "} {
		if !strings.Contains(built, want) {
			t.Errorf("%q is not among what was compiled:\n%s", want, built)
		}
	}
}

// Fixtures are compared by content, so one may move to another folder.
func TestReleasedFixturesAreUnchanged(t *testing.T) {
	isFixture := regexp.MustCompile(`/testdata/(.*\bv\d+\.|vectors\.json$)`)
	fixtures := map[string]string{} // from the git object to its first path
	for _, release := range releases {
		for name, object := range releasedFiles(t, release) {
			if isFixture.MatchString(name) {
				fixtures[object] = name
			}
		}
	}
	// These are recorded from a release's build afterwards, so they count from the commit that added them.
	added := run(t, root, nil, "git", "log", "--format=", "--raw", "--no-abbrev", "--no-renames", "--diff-filter=A",
		"--", "internal/integration/formats/testdata")
	for line := range strings.Lines(added) {
		if fields := strings.Fields(line); len(fields) == 6 {
			fixtures[fields[3]] = fields[5]
		}
	}
	if len(fixtures) < 20 {
		t.Fatalf("the history has only these fixtures: %v", fixtures)
	}

	hash := []string{"hash-object", "--"}
	for name := range files(t, "") {
		if strings.Contains(name, "/testdata/") {
			hash = append(hash, name)
		}
	}
	present := run(t, root, nil, "git", hash...)
	for object, name := range fixtures {
		if !strings.Contains(present, object) {
			t.Errorf("%s was changed or deleted; this prints it as it was: git show %s", name, object)
		}
	}
}
