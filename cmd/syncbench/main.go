// Syncbench measures syncgate against plain SQL. It starts its own PostgreSQL and gateway, on loopback, and removes them.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"github.com/syncgate/syncgate/internal/childproc"
	"github.com/syncgate/syncgate/internal/localpg"
)

type options struct {
	// scale divides every count. Only at 1 do the targets apply.
	scale, runs    int
	only, patterns *regexp.Regexp
	chart, profile string
	zeroDir        string
	statements     bool
}

// workloads are in the order of the report.
var workloads = []struct {
	name string
	run  func(*bench)
}{
	{"capture", (*bench).capture},
	{"pgbench", (*bench).pgbench},
	{"core/pull", core(basicJobs.firstPull)},
	{"core/push", core(basicJobs.bulkPush)},
	{"core/cells", core(basicJobs.oneCellPushes)},
	{"crowd", (*bench).crowd},
	{"waiting", (*bench).waiting},
	{"scaling", (*bench).scaling},
	{"watch", (*bench).watch},
	{"teams", (*bench).teams},
	{"ceiling", (*bench).ceiling},
	{"restart", (*bench).restart},
	{"memory", (*bench).memory},
	{"trips", (*bench).roundTrips},
	{"databases", (*bench).manyDatabases},
	{"membership", (*bench).membership},
	{"trigger", (*bench).trigger},
	{"extension", (*bench).extension},
	{"client", (*bench).offlineClient},
	{"golang", (*bench).goClient},
	{"zero", (*bench).zero},
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	switch childproc.Role() {
	case childproc.GatewayRole:
		err = childproc.ServeGateway(ctx)
	case goDeviceRole:
		err = serveGoDevice(ctx)
	default:
		err = run(ctx, os.Args[1:], os.Stdout)
	}
	if stop(); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "syncbench:", err)
		os.Exit(1)
	}
}

func parseOptions(args []string) (o options, err error) {
	flags := flag.NewFlagSet("syncbench", flag.ContinueOnError)
	flags.IntVar(&o.scale, "scale", 1, "divide every count by this, for a quick run")
	flags.IntVar(&o.runs, "runs", 3, "how many times each measurement is taken")
	var names []string
	for _, w := range workloads {
		names = append(names, w.name)
	}
	only := flags.String("only", "", "run the workloads that match this pattern: "+strings.Join(names, ", "))
	patterns := flags.String("policies", "", "in the workload teams, run the policies whose names match this pattern")
	flags.StringVar(&o.chart, "chart", "", "draw the ratios into this SVG `file`")
	flags.StringVar(&o.profile, "profile", "", "write the last gateway's CPU profile to this `file`")
	flags.StringVar(&o.zeroDir, "zero", "", "compare with Zero, which npm has installed in this `folder`")
	flags.BoolVar(&o.statements, "statements", false, "show where PostgreSQL spent its time, which slows it down; needs pg_stat_statements")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if o.scale < 1 || o.runs < 1 {
		return o, errors.New("-scale and -runs must be 1 or more")
	}
	if o.zeroDir != "" {
		if o.zeroDir, err = filepath.Abs(o.zeroDir); err != nil {
			return o, err
		}
		if _, err := os.Stat(filepath.Join(o.zeroDir, "node_modules", "@rocicorp", "zero")); err != nil {
			return o, fmt.Errorf("-zero: %w; run `npm install --ignore-scripts @rocicorp/zero@1.11.3` in that folder", err)
		}
		if err := requireOnlyLoopback(); err != nil {
			return o, err
		}
	}
	if o.patterns, err = regexp.Compile(*patterns); err != nil {
		return o, err
	}
	o.only, err = regexp.Compile(*only)
	return o, err
}

func run(ctx context.Context, args []string, out io.Writer) (err error) {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "syncbench-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	postgres, err := localpg.Start(ctx, localpg.Options{Dir: dir, Durable: true, Settings: o.postgresSettings("replica")})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, postgres.Stop()) }()
	b := &bench{options: o, dir: dir, ctx: ctx, postgres: postgres, out: out}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	b.printHeader()
	for _, w := range workloads {
		if o.only.MatchString(w.name) {
			w.run(b)
		}
	}
	if o.chart != "" {
		return os.WriteFile(o.chart, drawChart(b.ratios), 0o644)
	}
	return nil
}

func (o options) postgresSettings(walLevel string) map[string]string {
	settings := map[string]string{"shared_buffers": "1GB", "max_wal_size": "4GB", "wal_level": walLevel}
	if o.statements {
		settings["shared_preload_libraries"] = "pg_stat_statements"
		settings["pg_stat_statements.track"], settings["pg_stat_statements.track_planning"] = "all", "on"
	}
	return settings
}

// failure ends the run: no figure is worth anything after an error.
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

func expect(what string, got, want int) {
	if got != want {
		check(fmt.Errorf("%s: got %d, want %d", what, got, want))
	}
}
