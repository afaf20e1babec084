package main_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// result is how a run of the built program ended.
type result struct {
	stdout, stderr string
	code           int
}

func run(t *testing.T, env testkit.Env, args ...string) result {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := testkit.Command(t, env, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); !exited {
		testkit.Check(t, err)
	}
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func succeed(t *testing.T, env testkit.Env, args ...string) result {
	t.Helper()
	r := run(t, env, args...)
	if r.code != 0 {
		t.Fatalf("syncgate %q: %+v", args, r)
	}
	return r
}

// fail checks that a command exits with 1 and names the cause.
func fail(t *testing.T, env testkit.Env, cause string, args ...string) {
	t.Helper()
	if r := run(t, env, args...); r.code != 1 || !strings.Contains(r.stderr, cause) {
		t.Errorf("syncgate %q: %+v; want exit status 1 and %q", args, r, cause)
	}
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	testkit.Check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestAMistakeFailsAndNamesItsCause(t *testing.T) {
	secret := testkit.Env{"SYNCGATE_JWT_SECRET": testkit.Secret}
	for _, c := range []struct {
		args, cause string
		env         testkit.Env
	}{
		{"serv", `unknown command "serv"`, nil},
		{"tables enabel notes", `unknown command "enabel"`, nil},
		{"tables enable", "at least 1 arg", nil},
		{"migrate --bootstap", "see syncgate migrate --help", nil},
		{"migrate", "set SYNCGATE_DATABASE_URL", nil},
		{"tables list", "set SYNCGATE_DATABASE_URL", nil},
		{"serve", "set SYNCGATE_DATABASE_URL", secret},
		{"token", "set SYNCGATE_JWT_SECRET", nil},
		{"token", "needs at least 32", testkit.Env{"SYNCGATE_JWT_SECRET": "short"}},
		{"token --claim team", "not name=value", secret},
	} {
		fail(t, c.env, c.cause, strings.Fields(c.args)...)
	}
}
