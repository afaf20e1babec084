package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"regexp"
	"runtime/pprof"
	"strconv"
	"strings"
	"time"

	"github.com/syncgate/syncgate/internal/gateway"
	"github.com/syncgate/syncgate/internal/settings"
)

// The benchmark runs itself again as the gateway, so that the gateway has a process, and a memory, of its own.
const (
	gatewayVariable = "SYNCBENCH_GATEWAY"
	profileVariable = "SYNCBENCH_PROFILE"
	secret          = "the benchmark's key, which guards nothing"
)

// serveGateway prints its URL, and serves until its standard input ends, which it does even if its parent is killed.
func serveGateway(ctx context.Context) error {
	s, err := settings.Load(settings.Environ())
	if err != nil {
		return err
	}
	if path := os.Getenv(profileVariable); path != "" {
		check(pprof.StartCPUProfile(must(os.Create(path))))
		defer pprof.StopCPUProfile()
	}
	running, err := gateway.Start(ctx, s, slog.New(slog.NewJSONHandler(os.Stderr, nil)))
	if err != nil {
		return err
	}
	fmt.Println(running.URL())
	ctx, stop := context.WithCancel(ctx)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop()
	}()
	return running.Wait(ctx, 5*time.Second)
}

type gatewayProcess struct {
	url   string
	cmd   *exec.Cmd
	input io.Closer
}

func (b *bench) startGateway(databaseURL string) *gatewayProcess {
	cmd := exec.CommandContext(b.ctx, must(os.Executable()))
	cmd.Env = []string{
		gatewayVariable + "=1", profileVariable + "=" + b.profile, "SYNCGATE_DATABASE_URL=" + databaseURL,
		"SYNCGATE_LISTEN=127.0.0.1:0", "SYNCGATE_JWT_SECRET=" + secret, "SYNCGATE_CORS_ORIGINS=*",
	}
	g := &gatewayProcess{cmd: cmd, input: must(cmd.StdinPipe())}
	output, log := must(cmd.StdoutPipe()), must(cmd.StderrPipe())
	check(cmd.Start())
	go func() {
		for lines := bufio.NewScanner(log); lines.Scan(); {
			if !strings.Contains(lines.Text(), `"level":"INFO"`) && !strings.Contains(lines.Text(), `"level":"WARN"`) {
				fmt.Fprintln(os.Stderr, lines.Text())
			}
		}
	}()
	g.url = strings.TrimSpace(must(bufio.NewReader(output).ReadString('\n')))
	return g
}

func (g *gatewayProcess) stop() {
	_ = g.input.Close()
	_ = g.cmd.Wait()
}

// memory returns a figure of /proc/PID/status in bytes, or zero on a system without that file.
func (g *gatewayProcess) memory(field string) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.cmd.Process.Pid))
	found := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)
	if found == nil {
		return 0
	}
	return must(strconv.ParseFloat(string(found[1]), 64)) * 1024
}
