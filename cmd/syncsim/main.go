// Syncsim tries to break syncgate. It runs PostgreSQL, two gateways and several Go clients at once, all on loopback, draws
// writes and faults from a seed, and has an oracle judge what has happened. docs/simulation.md explains it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
	"github.com/syncgate/syncgate/internal/childproc"
)

const (
	maxDevices = 64
	maxWorkers = 64
	maxSteps   = 100_000
)

type options struct {
	seed                                uint64
	operations, steps, devices, workers int
	duration                            time.Duration
	keepsGoing                          bool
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
	flags.IntVar(&o.workers, "workers", 1, fmt.Sprintf("the histories to run at once, up to %d", maxWorkers))
	flags.BoolVar(&o.keepsGoing, "keep-going", false, "go on after a history has failed")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 || o.duration < 0 {
		return o, errors.New("it takes only flags, and no negative -duration; see -help")
	}
	for name, c := range map[string]struct{ value, most int }{
		"operations": {o.operations, math.MaxInt32}, "steps": {o.steps, maxSteps}, "devices": {o.devices, maxDevices}, "workers": {o.workers, maxWorkers},
	} {
		if c.value < 1 || c.value > c.most {
			return o, fmt.Errorf("-%s is %d, and must be 1 to %d", name, c.value, c.most)
		}
	}
	return o, nil
}

func run(ctx context.Context, args []string, out io.Writer) error {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	t := &tally{options: o, out: out, started: time.Now(), totals: oracle.Counts{}}
	var workers errgroup.Group
	for range o.workers {
		workers.Go(func() error { return work(ctx, t) })
	}
	if err := workers.Wait(); err != nil {
		return err
	}
	return t.summarize()
}

// work runs histories on a PostgreSQL of its own, since they crash it.
func work(ctx context.Context, t *tally) (err error) {
	c, err := startCluster(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	for seed, ok := t.nextSeed(); ok; seed, ok = t.nextSeed() {
		counts, failure := runHistory(ctx, c, seed, t.options)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		t.add(seed, c.version, counts, failure)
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
