// Package testkit gives tests real PostgreSQL, a gateway in front of it, and devices that sync through it.
//
// A package that uses it calls [Main] from its TestMain. Then a test reads:
//
//	db := testkit.NewDatabase(t)
//	db.Exec(testkit.NotesSchema)
//	db.Enable("notes")
//	phone := db.Serve().Model(testkit.NewUser("a"), testkit.OverConnect)
//	phone.Put("notes", "n1", testkit.Cells{"owner": "a", "body": "milk"})
//	phone.Sync()
//	db.Expect("TABLE notes", "n1|a|milk")
//
// Every object belongs to the test that made it, fails that test on an error, and is cleaned up with it.
// Methods whose names start with Try return the error instead, and may be called from other goroutines.
package testkit

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds every wait, so that a hang fails its own test rather than the whole run.
const patience = time.Minute

// NotesSchema is a table whose rows are private to their owners.
const NotesSchema = `
	CREATE TABLE notes (id text PRIMARY KEY, owner text, body text);
	CREATE INDEX ON notes (owner);
	ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
	CREATE POLICY own ON notes USING (owner = auth.user_id());
	GRANT SELECT, INSERT, UPDATE, DELETE ON notes TO authenticated;`

// scratch is the directory for what a test binary's tests share. Main sets it.
var scratch string

// Main runs a package's tests, then removes what they shared.
func Main(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "syncgate-test-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	if err := stopSharedCluster(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	_ = os.RemoveAll(scratch)
	os.Exit(code)
}

func requireMain(t testing.TB) {
	t.Helper()
	if scratch == "" {
		t.Fatal("this package needs: func TestMain(m *testing.M) { testkit.Main(m) }")
	}
}

// Missing skips a test that needs something this machine lacks. Where CI is set, it fails the test instead.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}

// FindProgram returns the path of the first of some programs that is on PATH. If none is, the test is [Missing] it.
func FindProgram(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, strings.Join(names, " or ")+" on PATH")
	return ""
}

// Eventually waits until condition holds.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Check fails the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// transcript collects output that is written while a test reads it.
type transcript struct {
	mu   sync.Mutex
	text []byte
}

// newTranscript returns a transcript whose end is shown if the test fails.
func newTranscript(t testing.TB, title string) *transcript {
	const shownBytes = 4096
	log := &transcript{}
	t.Cleanup(func() {
		if text := log.String(); t.Failed() && text != "" {
			t.Logf("%s:\n%s", title, text[max(0, len(text)-shownBytes):])
		}
	})
	return log
}

func (l *transcript) Write(data []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, data...)
	return len(data), nil
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.text)
}
