package main_test

import (
	"encoding/json"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// paste runs one of the guide's curl commands, and returns the reply without spaces between its tokens.
func paste(t *testing.T, tokens, command string) string {
	t.Helper()
	reply := shell(t, "curl", tokens+command)
	compact, err := json.Marshal(json.RawMessage(reply))
	if err != nil {
		t.Fatalf("the reply is not JSON: %s", reply)
	}
	return string(compact)
}

func expectEmptyPage(t *testing.T, reply string) {
	t.Helper()
	if !strings.Contains(reply, `"cursor"`) || strings.Contains(reply, `"changes"`) {
		t.Errorf("got %s; want an empty page", reply)
	}
}

func TestDevsGuideSyncsAPrivateRowThatSurvivesARestart(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "it's new")
	first := startDev(t, dir)
	tokens, commands := first.commands()
	expectText(t, first.runReplicas(), "laptop.db is in sync.\nn0|alice|Water the plants\n")
	expectText(t, paste(t, tokens, commands[0]), `"appliedRows":"1"`)
	expectText(t, paste(t, tokens, commands[1]), `"title":{"text":"Buy milk"}`)
	expectEmptyPage(t, paste(t, tokens, commands[2]))
	testkit.Check(t, first.stop(syscall.SIGTERM))

	// The tokens of the first run must still work.
	second := startDev(t, dir)
	_, commands = second.commands()
	expectText(t, paste(t, tokens, commands[1]), `"title":{"text":"Buy milk"}`)
	expectEmptyPage(t, paste(t, tokens, commands[2]))
	testkit.Check(t, second.stop(syscall.SIGINT))
}

func TestDevKeepsItsDataAndLeavesNoProcessWhenKilled(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	killed := startDev(t, dir)
	tokens, commands := killed.commands()
	expectText(t, paste(t, tokens, commands[0]), `"appliedRows":"1"`)
	_ = killed.stop(syscall.SIGKILL)

	_, commands = startDev(t, dir).commands()
	expectText(t, paste(t, tokens, commands[1]), "Buy milk")
}

func TestStoppingGoRunStopsDev(t *testing.T) {
	t.Parallel()
	goRun := exec.CommandContext(t.Context(), "go", append([]string{"run", "."}, devArgs(t.TempDir())...)...)
	_ = awaitGuide(t, goRun).stop(syscall.SIGTERM)
}

func TestDevLoadsASchemaFileOnceAndIgnoresTheShellsDeployment(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	fail(t, nil, "broken.sql, line 2", devArgs(dir, "--schema", writeFile(t, "broken.sql", "CREATE TABLE notes ();\nCREATE TABEL x ();"))...)

	schema := writeFile(t, "app.sql", testkit.NotesSchema+"CREATE TABLE keyless (line text); INSERT INTO notes VALUES ('n1', 'alice', 'seeded');")
	deployment := testkit.Env{"SYNCGATE_DATABASE_URL": "not a URL", "SYNCGATE_JWT_SECRET": "short", "SYNCGATE_ALLOWED_ROLES": "staff"}
	for range 2 {
		dev := awaitGuide(t, testkit.Command(t, deployment, devArgs(dir, "--schema", schema)...))
		expectText(t, dev.guide, "Synced tables: notes\n")
		expectText(t, dev.runReplicas(), "laptop.db is in sync.")
		tokens, commands := dev.commands()
		expectText(t, paste(t, tokens, commands[0]), `"name":"notes"`, "CREATE TABLE")
		expectText(t, paste(t, tokens, commands[1]), `"body":{"text":"seeded"}`)
		testkit.Check(t, dev.stop(syscall.SIGTERM))
	}
}

func TestDevLoadsTheOutputOfPgDump(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema + "INSERT INTO notes VALUES ('n1', 'alice', '')")
	dump := func(flags ...string) string {
		return writeFile(t, "dump.sql", db.DumpForPsql(flags...))
	}
	dir := t.TempDir()
	fail(t, nil, "dump with --schema-only or --inserts", devArgs(dir, "--schema", dump())...)
	fail(t, nil, "dump with -N auth -N syncgate", devArgs(dir, "--schema", dump("--schema-only"))...)
	// Each dump has another key in its \restrict line, and is the same schema all the same.
	for range 2 {
		dev := startDev(t, dir, "--schema", dump("--schema-only", "--schema=public"))
		expectText(t, dev.guide, "Synced tables: notes\n")
		testkit.Check(t, dev.stop(syscall.SIGTERM))
	}
}

func TestDevExplainsAnAddressThatItCannotUse(t *testing.T) {
	t.Parallel()
	// The missing schema stops it before it listens, even if the check of the address were lost.
	dir := t.TempDir()
	fail(t, nil, "loopback only", devArgs(dir, "--listen", ":0", "--schema", filepath.Join(dir, "missing.sql"))...)

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	defer taken.Close()
	fail(t, nil, "choose another address with --listen", devArgs(dir, "--listen", taken.Addr().String())...)
}
