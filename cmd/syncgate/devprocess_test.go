package main_test

import (
	"bufio"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// devProcess is a running `syncgate dev`.
type devProcess struct {
	t     *testing.T
	cmd   *exec.Cmd
	guide string
}

func devArgs(dir string, flags ...string) []string {
	return append([]string{"dev", "--listen", "127.0.0.1:0", "--dir", dir}, flags...)
}

func startDev(t *testing.T, dir string, flags ...string) *devProcess {
	t.Helper()
	return awaitGuide(t, testkit.Command(t, nil, devArgs(dir, flags...)...))
}

// awaitGuide starts cmd, which must end with the test's context, and returns once it has printed its guide.
func awaitGuide(t *testing.T, cmd *exec.Cmd) *devProcess {
	t.Helper()
	var log strings.Builder
	cmd.Stderr = &log
	// PostgreSQL must have stopped before the test's directory is removed.
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = time.Minute
	stdout, err := cmd.StdoutPipe()
	testkit.Check(t, err)
	testkit.Check(t, cmd.Start())
	t.Cleanup(func() {
		if _ = cmd.Wait(); t.Failed() {
			t.Logf("dev's log:\n%s", &log)
		}
	})
	d := &devProcess{t: t, cmd: cmd}
	for lines := bufio.NewScanner(stdout); !strings.Contains(d.guide, "Press Ctrl-C"); d.guide += lines.Text() + "\n" {
		if !lines.Scan() {
			t.Fatalf("dev ended before it was ready:\n%s", d.guide)
		}
	}
	return d
}

var indentedBlock = regexp.MustCompile(`(?m)(^  .*\n)+`)

// commands returns the guide's indented blocks: the one that sets the tokens, and those that call curl.
func (d *devProcess) commands() (tokens string, others []string) {
	blocks := indentedBlock.FindAllString(d.guide, -1)
	return blocks[0], blocks[2:]
}

// runReplicas runs the guide's first commands in an empty folder, and returns what they print.
func (d *devProcess) runReplicas() string {
	blocks := indentedBlock.FindAllString(d.guide, -1)
	return shell(d.t, "sqlite3", "cd '"+d.t.TempDir()+"'\n"+blocks[0]+blocks[1])
}

// stop sends a signal, waits until no process of dev's is left, and returns how dev itself exited.
func (d *devProcess) stop(signal syscall.Signal) error {
	d.t.Helper()
	started := descendants(processes(d.t), d.cmd.Process.Pid)
	if !slices.ContainsFunc(started, func(p process) bool { return strings.Contains(p.name, "postgres") }) {
		d.t.Fatalf("PostgreSQL is not among dev's processes: %v", started)
	}
	left := func() []process {
		return slices.DeleteFunc(processes(d.t), func(p process) bool {
			return !slices.ContainsFunc(started, func(s process) bool { return s.id == p.id })
		})
	}
	testkit.Check(d.t, d.cmd.Process.Signal(signal))
	err := d.cmd.Wait()
	if err != nil {
		// It had no chance to wait for the others, which notice by themselves.
		testkit.Eventually(d.t, "dev's processes have ended", func() bool { return len(left()) == 0 })
	} else if running := left(); len(running) > 0 {
		d.t.Errorf("dev exited and left %v", running)
	}
	return err
}

type process struct {
	id, parent int
	name       string
}

// processes lists those that are running, without zombies.
func processes(t *testing.T) (all []process) {
	t.Helper()
	for line := range strings.Lines(shell(t, "ps", "ps -A -o pid= -o ppid= -o stat= -o comm=")) {
		var p process
		var state string
		if _, err := fmt.Sscan(line, &p.id, &p.parent, &state, &p.name); err == nil && state[0] != 'Z' {
			all = append(all, p)
		}
	}
	return all
}

func descendants(all []process, parent int) (found []process) {
	for _, p := range all {
		if p.parent == parent {
			found = append(append(found, p), descendants(all, p.id)...)
		}
	}
	return found
}

// shell runs a script that needs program, and returns what it printed.
func shell(t *testing.T, program, script string) string {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		testkit.Missing(t, program+" on PATH")
	}
	output, err := exec.CommandContext(t.Context(), "sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s\n%v: %s", script, err, output)
	}
	return string(output)
}
