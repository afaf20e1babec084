//go:build unix

package manual_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var codeBlock = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")

// The sh blocks run in one shell and the sql blocks in one stock client. A text block quotes the output before it.
func TestTheTutorialLeadsFromAnEmptyDatabaseToASyncedApp(t *testing.T) {
	page, err := os.ReadFile("../../../docs/tutorial.md")
	testkit.Check(t, err)
	blocks := codeBlock.FindAllStringSubmatch(strings.ReplaceAll(string(page), "127.0.0.1:8080", freeAddress(t)), -1)

	// The kit starts a client only for a gateway. The tutorial then points it at its own.
	app := testkit.NewDatabase(t).Serve().StockClient(testkit.NewUser("unused"), "SELECT 1")
	db := testkit.SharedCluster(t).NewEmptyDatabase(t)
	gatewayURL, err := url.Parse(db.URL(testkit.Authenticator))
	testkit.Check(t, err)
	password, _ := gatewayURL.User.Password()
	// These stand for the first block, in which readers put their own values.
	sh := startShell(t, testkit.Env{"OWNER_URL": db.URL(testkit.Owner), "GATEWAY_URL": gatewayURL.String(), "GATEWAY_PASSWORD": password})

	var output string
	for _, block := range blocks[1:] {
		switch language, code := block[1], block[2]; language {
		case "sh":
			output = sh.run(code)
		case "sql":
			code = strings.ReplaceAll(code, "TOKEN", strings.TrimSpace(sh.run(`echo "$alice"`)))
			output = strings.Join(app.Exec(strings.TrimSpace(code)).Lines(), "\n") + "\n"
		default:
			for line := range strings.Lines(code) {
				if !strings.Contains("\n"+output, "\n"+line) {
					t.Fatalf("the tutorial promises %q, but the output was:\n%s", line, output)
				}
			}
		}
	}
	db.Expect("TABLE notes", "n1|alice|Buy milk", "n2|alice|Call home today")
}

func freeAddress(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// shell is a bash that has the built program on its PATH, and ends at the first command that fails.
type shell struct {
	t      *testing.T
	input  io.Writer
	output *bufio.Scanner
}

func startShell(t *testing.T, env testkit.Env) shell {
	t.Helper()
	for _, program := range []string{"bash", "psql", "openssl"} {
		if _, err := exec.LookPath(program); err != nil {
			testkit.Missing(t, program)
		}
	}
	program := testkit.Command(t, env)
	bash := exec.CommandContext(t.Context(), "bash", "-e")
	bash.Dir, bash.Env = t.TempDir(), program.Env
	bash.Env = append(bash.Env, "PATH="+filepath.Dir(program.Path)+":"+os.Getenv("PATH"))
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
