package main

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/clidevice"
	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/settings"
)

// clientFlags are common to the commands that act as a device.
type clientFlags struct {
	url, token, state string
	asJSON            bool
	traffic           clidevice.Traffic
}

// addCallerTo adds the flags that say which gateway to call, and as whom.
func (f *clientFlags) addCallerTo(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar(&f.url, "url", "", "the gateway's `address` (default $SYNCGATE_URL)")
	cmd.Flags().StringVar(&f.token, "token", "", "a `JWT` or service key (default $SYNCGATE_TOKEN)")
	return cmd
}

func (f *clientFlags) addTo(cmd *cobra.Command) *cobra.Command {
	f.addCallerTo(cmd)
	cmd.Flags().StringVar(&f.state, "state", "", "`file` that keeps the site id and cursor (default one in .syncgate for each address and subject)")
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print JSON lines")
	return cmd
}

func (f *clientFlags) options(env environment) clidevice.Options {
	token := pastedToken(cmp.Or(f.token, env[settings.Prefix+"TOKEN"]))
	url := settings.Unwrap(cmp.Or(f.url, env[settings.Prefix+"URL"]))
	return clidevice.Options{URL: url, Token: token, StateFile: f.state, Traffic: &f.traffic}
}

func (f *clientFlags) open(cmd *cobra.Command, env environment) (*clidevice.Device, error) {
	return clidevice.Open(cmd.Context(), f.options(env))
}

// showProgress reports the traffic until stop is called. A short transfer prints nothing.
func (f *clientFlags) showProgress(cmd *cobra.Command) (stop func()) {
	done := make(chan struct{})
	var reporter sync.WaitGroup
	reporter.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(progressInterval):
				cmd.PrintErrf("%s: %.1f MB sent, %.1f MB received\n", cmd.Name(), float64(f.traffic.Sent.Load())/1e6, float64(f.traffic.Received.Load())/1e6)
			}
		}
	})
	return func() { close(done); reporter.Wait() }
}

// parseInput parses a file, or standard input for "-". A plain file may be as large as any payload. Anything else may never
// end, and has the gateway's default limit.
func parseInput[T any](cmd *cobra.Command, path string, parse func([]byte) (T, error)) (parsed T, err error) {
	limit := int64(256 << 20)
	if info, err := os.Stat(path); path != "-" && err == nil && info.Mode().IsRegular() {
		limit = math.MaxInt32
	}
	var content []byte
	if path == "-" {
		path = "standard input"
		content, err = input.ReadAll(cmd.Context(), path, cmd.InOrStdin(), limit)
	} else {
		content, err = input.ReadFile(cmd.Context(), path, limit)
	}
	if err != nil {
		return parsed, err
	}
	if parsed, err = parse(content); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return parsed, err
}
