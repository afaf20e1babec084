// Package childproc lets the benchmark and the simulation run themselves again as a gateway or a device. Each then has a
// process of its own, to measure or to kill.
package childproc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"time"
)

const roleVariable = "CHILD_PROCESS_ROLE"

// Role returns what this process was started as, or "" if it is the parent.
func Role() string { return os.Getenv(roleVariable) }

// Process is a child that takes JSON lines and answers with them. It must end when its input does, which happens even if
// the parent is killed.
type Process struct {
	cmd    *exec.Cmd
	input  io.WriteCloser
	output *json.Decoder
}

// Start runs this program with a role, and with no environment but env. log gets its standard error.
func Start(ctx context.Context, role string, env []string, log io.Writer) (*Process, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, program)
	cmd.Env, cmd.Stderr = append([]string{roleVariable + "=" + role}, env...), log
	input, inputErr := cmd.StdinPipe()
	output, outputErr := cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr); err != nil {
		return nil, err
	}
	return &Process{cmd, input, json.NewDecoder(output)}, cmd.Start()
}

// Call sends a request, and decodes the answer into reply.
func (p *Process) Call(request, reply any) error {
	if err := json.NewEncoder(p.input).Encode(request); err != nil {
		return err
	}
	return p.output.Decode(reply)
}

// Serve answers the parent's calls, one at a time, until the input ends.
func Serve[Request, Reply any](answer func(Request) Reply) error {
	for requests := json.NewDecoder(os.Stdin); ; {
		var request Request
		if err := requests.Decode(&request); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := json.NewEncoder(os.Stdout).Encode(answer(request)); err != nil {
			return err
		}
	}
}

// Stop lets the child end by itself, and waits for that.
func (p *Process) Stop() {
	_ = p.input.Close()
	_ = p.cmd.Wait()
}

// Kill gives the child no chance to clean up.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It fails only if the process has already gone.
	p.Stop()
}

// ProcessorTime is [ProcessorTimeOf] for the child.
func (p *Process) ProcessorTime() time.Duration { return ProcessorTimeOf(p.cmd.Process.Pid) }

// ProcessorTimeOf returns how long a process, and its children that have ended, have run on any core, to 10 ms. It is zero on a
// system without /proc/PID/stat.
func ProcessorTimeOf(pid int) (total time.Duration) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	// Its own and its children's times in user and kernel mode are the twelfth to fifteenth fields after the program's name.
	found := regexp.MustCompile(`.*\)(?: \S+){11} (\d+) (\d+) (\d+) (\d+)`).FindSubmatch(stat)
	for i := 1; i < len(found); i++ {
		ticks, _ := strconv.Atoi(string(found[i]))
		total += time.Duration(ticks) * 10 * time.Millisecond
	}
	return total
}

// Memory returns a figure of /proc/PID/status, such as VmHWM, in bytes. It is zero on a system without that file.
func (p *Process) Memory(field string) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	found := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)
	if found == nil {
		return 0
	}
	kilobytes, _ := strconv.ParseFloat(string(found[1]), 64)
	return kilobytes * 1024
}
