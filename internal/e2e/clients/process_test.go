package clients

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/payload"
)

func TestMain(m *testing.M) {
	if os.Getenv(goDeviceVariable) != "" {
		serveGoDevice()
		return
	}
	testkit.Main(m)
}

const patience = 90 * time.Second

// A clientKind starts a program that holds one device, and takes the commands that clients/scenarios/README.md lists.
type clientKind struct {
	name    string
	command func(testing.TB) *exec.Cmd
}

func typeScriptKind(driver string) clientKind {
	return clientKind{driver, func(t testing.TB) *exec.Cmd {
		t.Helper()
		ts := testkit.RequireTypeScript(t)
		cmd := ts.Command(t.Context(), ts.Dir, "node", "--no-warnings", filepath.Join("test", "support", "device.mjs"), driver)
		cmd.Env = append(cmd.Env, "NODE_COMPILE_CACHE="+filepath.Join(ts.Dir, "node_modules", ".cache", "node"))
		return cmd
	}}
}

var (
	nodeClient  = typeScriptKind("node")
	expoClient  = typeScriptKind("expo")
	goClient    = clientKind{"go", goDeviceCommand}
	clientKinds = []clientKind{nodeClient, expoClient, goClient}
)

type command map[string]any

// clientError is an error that the client has raised.
type clientError struct{ Code, Message string }

func (e *clientError) Error() string { return e.Code + ": " + e.Message }

var errKilled = &clientError{"killed", "the process has ended"}

type reply struct {
	ID    int
	Rows  [][]json.RawMessage
	Error *clientError
}

// process is a running client. Several commands can be under way at once.
type process struct {
	cmd   *exec.Cmd
	input io.Writer
	ended chan struct{}

	mu      sync.Mutex
	waiting map[int]chan reply
}

func startProcess(t testing.TB, kind clientKind) *process {
	t.Helper()
	p := &process{cmd: kind.command(t), ended: make(chan struct{}), waiting: map[int]chan reply{}}
	input, inputErr := p.cmd.StdinPipe()
	output, outputErr := p.cmd.StdoutPipe()
	p.input, p.cmd.Stderr = input, os.Stderr
	testkit.Check(t, errors.Join(inputErr, outputErr, p.cmd.Start()))
	go func() {
		defer close(p.ended)
		for replies := json.NewDecoder(bufio.NewReader(output)); ; {
			var r reply
			if replies.Decode(&r) != nil {
				_ = p.cmd.Wait()
				return
			}
			p.mu.Lock()
			p.waiting[r.ID] <- r
			p.mu.Unlock()
		}
	}()
	t.Cleanup(p.kill)
	return p
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	<-p.ended
}

// start sends a command, and returns a function that waits for its reply.
func (p *process) start(c command) func() (testkit.Rows, error) {
	answer := make(chan reply, 1)
	p.mu.Lock()
	c["id"] = len(p.waiting)
	p.waiting[len(p.waiting)] = answer
	p.mu.Unlock()
	sendErr := json.NewEncoder(p.input).Encode(c)
	return func() (testkit.Rows, error) {
		select {
		case r := <-answer:
			if r.Error != nil {
				return nil, r.Error
			}
			return rowsOf(r)
		case <-p.ended:
			return nil, errors.Join(errKilled, sendErr)
		case <-time.After(patience):
			return nil, fmt.Errorf("the client has not answered %.200v", c)
		}
	}
}

func rowsOf(r reply) (rows testkit.Rows, err error) {
	for _, encoded := range r.Rows {
		row := make([]payload.Value, len(encoded))
		for i, text := range encoded {
			var value syncgatev1.Value
			err = errors.Join(err, protojson.Unmarshal(text, &value))
			row[i] = messages.ValueOf(&value)
		}
		rows = append(rows, row)
	}
	return rows, err
}
