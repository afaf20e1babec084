package childproc

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime/pprof"
	"time"

	"github.com/syncgate/syncgate/internal/gateway"
	"github.com/syncgate/syncgate/internal/settings"
)

const (
	// GatewayRole is the role for which a program must call ServeGateway.
	GatewayRole = "gateway"
	// Secret signs the tokens that the gateways accept.
	Secret          = "the key of a gateway on loopback, which guards nothing"
	profileVariable = "GATEWAY_CPU_PROFILE"
)

// Gateway is a gateway on loopback.
type Gateway struct {
	*Process
	URL string
}

// StartGateway returns once the gateway listens. log gets its errors. If profile is not empty, it names a file for a CPU profile.
// Each of settings is NAME=VALUE.
func StartGateway(ctx context.Context, databaseURL, profile string, log io.Writer, settings ...string) (*Gateway, error) {
	process, err := Start(ctx, GatewayRole, append([]string{
		profileVariable + "=" + profile, "SYNCGATE_DATABASE_URL=" + databaseURL,
		"SYNCGATE_LISTEN=127.0.0.1:0", "SYNCGATE_JWT_SECRET=" + Secret, "SYNCGATE_CORS_ORIGINS=*",
	}, settings...), log)
	if err != nil {
		return nil, err
	}
	g := &Gateway{Process: process}
	if err := process.output.Decode(&g.URL); err != nil {
		process.Kill()
		return nil, fmt.Errorf("the gateway has not started: %w", err)
	}
	return g, nil
}

// ServeGateway prints its URL, and serves until its standard input ends.
func ServeGateway(ctx context.Context) error {
	s, err := settings.Load(settings.Environ())
	if err != nil {
		return err
	}
	if path := os.Getenv(profileVariable); path != "" {
		profile, err := os.Create(path)
		if err == nil {
			err = pprof.StartCPUProfile(profile)
		}
		if err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	running, err := gateway.Start(ctx, s, slog.New(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})))
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	go func() {
		_ = json.NewEncoder(os.Stdout).Encode(running.URL())
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop()
	}()
	// net/http waits five seconds for a connection that was opened and never used.
	return running.Wait(ctx, 10*time.Second)
}
