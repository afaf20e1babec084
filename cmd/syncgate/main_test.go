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

func TestAFlagWithoutAValueIsAnError(t *testing.T) {
	env := testkit.Env{"SYNCGATE_URL": "http://127.0.0.1:1", "SYNCGATE_TOKEN": "another user's"}
	for _, args := range []string{"pull --token", "push - --token", "watch --url", "schema --token", "pull --state", "rejections drop --all --subject", "devices list --subject"} {
		words := strings.Fields(args)
		fail(t, env, words[len(words)-1]+" is empty", append(words, "")...)
	}
}

func TestInputThatNeverEndsIsRefused(t *testing.T) {
	secret := testkit.Env{"SYNCGATE_JWT_SECRET": testkit.Secret}
	fail(t, testkit.Env{"SYNCGATE_JWT_SECRET_FILE": "/dev/zero"}, "SYNCGATE_JWT_SECRET_FILE: /dev/zero has over 1048576 bytes", "token")
	fail(t, testkit.Env{"SYNCGATE_DATABASES_FILE": "/dev/zero"}, "which is the limit", "migrate", "--all-databases")
	fail(t, nil, "which is the limit", "dev", "--dir", t.TempDir(), "--schema", "/dev/zero")
	for _, args := range []string{"whoami", "payload inspect -"} {
		zeros, err := os.Open("/dev/zero")
		testkit.Check(t, err)
		defer zeros.Close()
		cmd := testkit.Command(t, secret, strings.Fields(args)...)
		cmd.Stdin = zeros
		output, _ := cmd.CombinedOutput()
		expectText(t, string(output), "standard input has over")
	}

	// A pipe that stays open and silent must not keep Ctrl-C from working. A write larger than its buffer shows that it is being read.
	cmd := testkit.Command(t, secret, "whoami")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	pipe, err := cmd.StdinPipe()
	testkit.Check(t, errors.Join(err, cmd.Start()))
	_, err = pipe.Write(make([]byte, 100<<10))
	testkit.Check(t, errors.Join(err, cmd.Process.Signal(os.Interrupt)))
	if cmd.Wait() == nil || !strings.Contains(stderr.String(), "standard input has not ended") {
		t.Errorf("after Ctrl-C it said: %s", &stderr)
	}
}
