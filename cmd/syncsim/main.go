// Syncsim tries to break syncgate. It runs PostgreSQL, two gateways and several Go clients at once, all on loopback, draws
// writes and faults from a seed, and has an oracle judge what has happened. docs/development.md explains it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
	"github.com/syncgate/syncgate/internal/childproc"
)

const (
	maxDevices = 64
	maxSteps   = 100_000
)

type options struct {
	seed                       uint64
	operations, steps, devices int
	duration                   time.Duration
	keepsGoing                 bool
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	switch childproc.Role() {
	case childproc.GatewayRole:
		err = childproc.ServeGateway(ctx)
	case clientRole:
		err = serveClient(ctx)
	default:
		err = run(ctx, os.Args[1:], os.Stdout)
	}
	if stop(); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "syncsim:", err)
		os.Exit(1)
	}
}

func parseOptions(args []string) (o options, err error) {
	flags := flag.NewFlagSet("syncsim", flag.ContinueOnError)
	flags.Uint64Var(&o.seed, "seed", 1, "the seed of the first history; each later one takes the next")
	flags.IntVar(&o.operations, "operations", 20_000, "start no history once this many operations have run")
	flags.DurationVar(&o.duration, "duration", 0, "start no history after this long, if that comes first")
	flags.IntVar(&o.steps, "steps", 10_000, fmt.Sprintf("the operations in one history, up to %d", maxSteps))
	flags.IntVar(&o.devices, "devices", 8, fmt.Sprintf("the devices in one history, up to %d; each user has two", maxDevices))
	flags.BoolVar(&o.keepsGoing, "keep-going", false, "go on after a history has failed")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 || o.operations < 1 || o.duration < 0 || o.steps < 1 || o.steps > maxSteps || o.devices < 1 || o.devices > maxDevices {
		return o, fmt.Errorf("it takes only flags; -operations must be 1 or more, -steps 1 to %d, and -devices 1 to %d", maxSteps, maxDevices)
	}
	return o, nil
}

func run(ctx context.Context, args []string, out io.Writer) (err error) {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	c, err := startCluster(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	totals, done, failed, started := oracle.Counts{}, 0, 0, time.Now()
	for seed := o.seed; done < o.operations && (o.duration == 0 || time.Since(started) < o.duration); seed++ {
		counts, failure := runHistory(ctx, c, seed, o)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		for name, count := range counts {
			totals[name] += count
		}
		if done += o.steps; failure == nil {
			_, _ = fmt.Fprintf(out, "seed %d has passed: %d operations so far, in %v\n", seed, done, time.Since(started).Round(time.Second))
			continue
		}
		_, _ = fmt.Fprintf(out, "\nseed %d HAS FAILED: %v\n\nTo draw the same operations again: go run ./cmd/syncsim -seed %d -steps %d -devices %d -operations 1\n\n",
			seed, failure, seed, o.steps, o.devices)
		if failed++; !o.keepsGoing {
			break
		}
	}
	_, _ = fmt.Fprintf(out, "\n%d operations on PostgreSQL %s\n", done, c.version)
	for _, name := range slices.Sorted(maps.Keys(totals)) {
		_, _ = fmt.Fprintf(out, "%9d %s\n", totals[name], name)
	}
	if failed > 0 {
		return fmt.Errorf("%d of the histories failed", failed)
	}
	return nil
}

// failure ends a history at a step that should not have failed.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// catch turns a failure back into an error. It must be deferred.
func catch(err *error) {
	switch cause := recover().(type) {
	case nil:
	case failure:
		*err = errors.Join(*err, cause.error)
	default:
		panic(cause)
	}
}
