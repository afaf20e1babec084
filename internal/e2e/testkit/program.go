package testkit

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
)

var buildProgram = sync.OnceValues(func() (string, error) {
	path := filepath.Join(scratch, "syncgate")
	// Leaving out debugging information halves the time to link.
	build := exec.Command("go", "build", "-ldflags=-s -w", "-o", path, "github.com/syncgate/syncgate/cmd/syncgate")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build syncgate: %w\n%s", err, output)
	}
	return path, nil
})

// Command prepares a run of the built program with these settings and no others. It is killed when the test ends.
func Command(t testing.TB, env Env, args ...string) *exec.Cmd {
	t.Helper()
	return CommandOf(t, builtProgram(t), env, args...)
}

func builtProgram(t testing.TB) string {
	t.Helper()
	requireMain(t)
	path, err := buildProgram()
	Check(t, err)
	return path
}

// CommandOf is Command for another build of the program, such as an earlier release.
func CommandOf(t testing.TB, path string, env Env, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), path, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "SYNCGATE_") || strings.HasPrefix(entry, "DATABASE_URL=")
	})
	for name, value := range env {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	return cmd
}

// Run runs a command of the built program as the database's owner, and returns all that it printed.
func (db *Database) Run(args ...string) string {
	db.t.Helper()
	return db.RunAs(Owner, args...)
}

// RunAs is Run with another login.
func (db *Database) RunAs(login string, args ...string) string {
	db.t.Helper()
	output, err := Command(db.t, Env{"SYNCGATE_DATABASE_URL": db.URL(login)}, args...).CombinedOutput()
	if err != nil {
		db.t.Fatalf("syncgate %s: %v\n%s", strings.Join(args, " "), err, output)
	}
	return string(output)
}

// Program is a gateway in a process of its own.
type Program struct {
	*Gateway
	cmd    *exec.Cmd
	exited chan struct{}
	err    error
}

// ServeProgram is Serve with the built program.
func (db *Database) ServeProgram(overrides ...Env) *Program {
	db.t.Helper()
	return db.ServeProgramAt(builtProgram(db.t), overrides...)
}

// ServeProgramAt is ServeProgram with another build of the program.
func (db *Database) ServeProgramAt(path string, overrides ...Env) *Program {
	db.t.Helper()
	log := newTranscript(db.t, "the gateway's log")
	p := &Program{cmd: CommandOf(db.t, path, db.gatewayEnv(overrides), "serve"), exited: make(chan struct{})}
	p.cmd.Stderr = log
	Check(db.t, p.cmd.Start())
	go func() {
		p.err = p.cmd.Wait()
		close(p.exited)
	}()
	db.t.Cleanup(p.Kill)

	var address string
	Eventually(db.t, "the gateway listens", func() bool {
		select {
		case <-p.exited:
			db.t.Fatalf("the gateway exited: %v", p.err)
		default:
		}
		address = listeningAddress(log.String())
		return address != ""
	})
	p.Gateway = db.newGateway("http://"+address, log)
	return p
}

func listeningAddress(log string) string {
	for line := range strings.Lines(log) {
		var entry struct{ Msg, Address string }
		if json.Unmarshal([]byte(line), &entry) == nil && entry.Msg == "listening" {
			return entry.Address
		}
	}
	return ""
}

// Kill ends the process with no chance to clean up.
func (p *Program) Kill() {
	_ = p.cmd.Process.Kill() // It fails only if the process has already gone.
	<-p.exited
}

// Stop sends SIGTERM, and checks that the process exits with success.
func (p *Program) Stop() {
	p.t.Helper()
	p.Terminate()
	p.AwaitExit()
}

// Terminate sends SIGTERM and does not wait.
func (p *Program) Terminate() {
	p.t.Helper()
	Check(p.t, p.cmd.Process.Signal(syscall.SIGTERM))
}

// AwaitExit waits for the process, and checks that it exits with success.
func (p *Program) AwaitExit() {
	p.t.Helper()
	<-p.exited
	Check(p.t, p.err)
}
