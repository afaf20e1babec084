package main

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// samples are times in milliseconds.
type samples []float64

func (s samples) quantile(q float64) float64 {
	return slices.Sorted(slices.Values(s))[min(int(q*float64(len(s))), len(s)-1)]
}

func (s samples) median() float64 { return s.quantile(0.5) }

func (s samples) String() string {
	if len(s) == 1 {
		return figure(s[0]) + " ms"
	}
	return fmt.Sprintf("%s ms (%s–%s)", figure(s.median()), figure(s.quantile(0)), figure(s.quantile(1)))
}

// figure has three significant digits, and no exponent.
func figure(n float64) string {
	if n >= 100 {
		return fmt.Sprintf("%.0f", n)
	}
	return fmt.Sprintf("%.3g", n)
}

func milliseconds(work func()) float64 {
	start := time.Now()
	work()
	return float64(time.Since(start)) / float64(time.Millisecond)
}

// each returns the mean time of many runs of quick work.
func each(times int, work func()) float64 {
	return milliseconds(func() {
		for range times {
			work()
		}
	}) / float64(times)
}

// alternate takes the two measurements in turn, so that a slow spell hits both. The first of each only warms up.
func (b *bench) alternate(first, second func() float64) (a, c samples) {
	for range b.runs + 1 {
		a, c = append(a, first()), append(c, second())
	}
	return a[1:], c[1:]
}

type ratio struct {
	name          string
	value, target float64
}

func (b *bench) printHeader() {
	conn := must(pgx.Connect(b.ctx, b.postgres.SuperuserURL("postgres")))
	defer conn.Close(b.ctx)
	version, _, _ := strings.Cut(conn.PgConn().ParameterStatus("server_version"), " ")
	must(fmt.Fprintf(b.out, "%s/%s, %d cores, %s, PostgreSQL %s. Medians of %d runs, with the least and the most. Counts divided by %d.\n\n",
		runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version(), version, b.runs, b.scale))
	b.row("Work", "Measured", "Against", "Ratio", "Target")
	b.row("---", "---", "---", "---", "---")
}

func (b *bench) row(cells ...string) { must(fmt.Fprintln(b.out, "| "+strings.Join(cells, " | ")+" |")) }

// compare reports a time against its yardstick. A target of zero is none.
func (b *bench) compare(name string, measured, against samples, target float64) {
	r := ratio{name, measured.median() / against.median(), target}
	if target > 0 {
		b.ratios = append(b.ratios, r)
	}
	b.row(name, measured.String(), against.String(), figure(r.value), b.verdict(r.value, target, ""))
}

// state reports a figure that has no yardstick.
func (b *bench) state(name string, value, target float64, unit string) {
	b.row(name, figure(value)+unit, "", "", b.verdict(value, target, unit))
}

func (b *bench) verdict(value, target float64, unit string) string {
	switch {
	case target == 0 || b.scale > 1 || value == 0:
		return ""
	case value > target:
		return figure(target) + unit + ": **missed**"
	}
	return figure(target) + unit + ": met"
}
