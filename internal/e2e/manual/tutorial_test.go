//go:build unix

package manual_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var codeBlock = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")

// block is a fenced piece of code in a page.
type block struct{ language, code string }

// firstBlocks returns a page's blocks from before a heading, or all of them if it has no such heading.
func firstBlocks(t *testing.T, page, heading string) (blocks []block) {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("../../../docs", page))
	testkit.Check(t, err)
	text, _, _ := strings.Cut(string(content), "\n"+heading+"\n")
	for _, match := range codeBlock.FindAllStringSubmatch(text, -1) {
		blocks = append(blocks, block{match[1], match[2]})
	}
	return blocks
}

// The examples of the clients' pages run just before the tutorial stops its gateway.
func TestTheTutorialLeadsFromAnEmptyDatabaseToASyncedApp(t *testing.T) {
	ts := testkit.RequireTypeScript(t)
	db := testkit.SharedCluster(t).NewEmptyDatabase(t)
	gatewayURL, err := url.Parse(db.URL(testkit.Authenticator))
	testkit.Check(t, err)
	password, _ := gatewayURL.User.Password()
	// These stand for the first block, in which readers put their own values.
	sh := startShell(t, ts.SearchPath(), testkit.Env{
		"CLONE": cloneOfClient(t, ts), "OWNER_URL": db.URL(testkit.Owner), "GATEWAY_URL": gatewayURL.String(), "GATEWAY_PASSWORD": password,
	})
	tutorial := firstBlocks(t, "tutorial.md", "the end")
	sh.follow(tutorial[1 : len(tutorial)-1])

	guide := firstBlocks(t, "client.md", "## Promises")
	if !slices.Contains(tutorial, guide[0]) {
		t.Fatalf("the guide installs the client otherwise than the tutorial:\n%s", guide[0].code)
	}
	sh.follow(guide[1:])

	sh.follow(firstBlocks(t, "replica.md", "## Flags"))
	checkout, err := filepath.Abs("../../..")
	testkit.Check(t, err)
	sh.run("CLONE='" + checkout + "'")
	sh.follow(firstBlocks(t, "go-client.md", "## Opening a file")[1:])

	// The kit starts a stock client only for a gateway. The page then points it at the tutorial's.
	stock := testkit.NewDatabase(t).Serve().StockClient(testkit.NewUser("unused"), "SELECT 1")
	variable := func(name string) string { return strings.TrimSpace(sh.run("echo $" + name)) }
	ownValues := strings.NewReplacer("TOKEN", variable("SYNCGATE_TOKEN"), "http://127.0.0.1:8080", variable("SYNCGATE_URL"))
	for _, b := range firstBlocks(t, "stock-client.md", "## Licence") {
		stock.Exec(ownValues.Replace(strings.TrimSpace(b.code)))
	}

	sh.follow(tutorial[len(tutorial)-1:])
	db.Expect("SELECT owner, title FROM notes", "alice|Buy milk today", "alice|Feed the cat", "alice|Open the till", "alice|Water the plants", "alice|Wind the clock")
}

// cloneOfClient returns a folder that has the client as a new clone has it. In the checkout, "npm ci" would delete the
// packages that other tests are using.
func cloneOfClient(t *testing.T, ts testkit.TypeScript) string {
	t.Helper()
	clone, source := t.TempDir(), os.DirFS(ts.Dir)
	target := filepath.Join(clone, "clients", "typescript")
	testkit.Check(t, fs.WalkDir(source, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || strings.HasSuffix(path, ".tgz"):
			return err
		case path == "node_modules" || path == "dist":
			return fs.SkipDir
		case entry.IsDir():
			return os.MkdirAll(filepath.Join(target, path), 0o755)
		}
		content, err := fs.ReadFile(source, path)
		return errors.Join(err, os.WriteFile(filepath.Join(target, path), content, 0o600))
	}))
	return clone
}

// follow runs sh blocks, and saves each js block under the name in its first line. A text block quotes the output before it.
func (s shell) follow(blocks []block) {
	s.t.Helper()
	var output string
	for _, b := range blocks {
		switch b.language {
		case "sh":
			output = s.run(b.code)
		case "js":
			name, _, _ := strings.Cut(strings.TrimPrefix(b.code, "// "), "\n")
			s.run("cat > " + name + " <<'END-OF-FILE'\n" + b.code + "END-OF-FILE")
		default:
			for line := range strings.Lines(b.code) {
				if !strings.Contains("\n"+output, "\n"+line) {
					s.t.Fatalf("the page promises %q, but the output was:\n%s", line, output)
				}
			}
		}
	}
}

// shell is a bash that has the built program on its PATH, and ends at the first command that fails.
type shell struct {
	t      *testing.T
	input  io.Writer
	output *bufio.Scanner
}

func startShell(t *testing.T, searchPath string, env testkit.Env) shell {
	t.Helper()
	for _, program := range []string{"bash", "psql", "openssl", "sqlite3"} {
		if _, err := exec.LookPath(program); err != nil {
			testkit.Missing(t, program)
		}
	}
	program := testkit.Command(t, env)
	bash := exec.CommandContext(t.Context(), "bash", "-e")
	bash.Dir, bash.Env = t.TempDir(), program.Env
	bash.Env = append(bash.Env, "PATH="+filepath.Dir(program.Path)+":"+searchPath)
	// Its own group, so that a failed test also ends the gateway in the background.
	bash.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	bash.Cancel = func() error { return syscall.Kill(-bash.Process.Pid, syscall.SIGKILL) }
	input, err := bash.StdinPipe()
	testkit.Check(t, err)
	output, err := bash.StdoutPipe()
	testkit.Check(t, err)
	bash.Stderr = bash.Stdout
	testkit.Check(t, bash.Start())
	t.Cleanup(func() { _ = bash.Wait() })
	sh := shell{t, input, bufio.NewScanner(output)}
	// The gateway shares the pipe, so the pipe's end would not show that the shell has gone.
	sh.run("trap 'echo " + shellEnded + "' EXIT")
	return sh
}

const blockEnded, shellEnded = "END-OF-BLOCK", "END-OF-SHELL"

func (s shell) run(script string) string {
	s.t.Helper()
	_, err := fmt.Fprintf(s.input, "%s\necho %s\n", script, blockEnded)
	testkit.Check(s.t, err)
	var output strings.Builder
	for s.output.Scan() && s.output.Text() != shellEnded {
		if s.output.Text() == blockEnded {
			return output.String()
		}
		output.WriteString(s.output.Text() + "\n")
	}
	s.t.Fatalf("these commands failed:\n%s\nThey printed:\n%s", script, &output)
	return ""
}
