package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/childproc"
)

func TestMain(m *testing.M) {
	if childproc.Role() != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// The workloads check their own results. This test judges no speed.
func TestBenchmarkRuns(t *testing.T) {
	var report strings.Builder
	chart := filepath.Join(t.TempDir(), "chart.svg")
	if err := run(t.Context(), []string{"-scale", "500", "-runs", "1", "-only", "capture|core|watch|teams|restart|trips|golang", "-policies", "forced", "-chart", chart}, &report); err != nil {
		t.Fatalf("%v, after:\n%s", err, &report)
	}
	for _, work := range []string{
		"One-row UPDATE", "Push 20 new rows", "packed pages", "stock routes", "One-cell", "Watch", "Teams", "After a restart", "Round trips",
		"first sync of 200 rows", "a local write", "sent twice",
	} {
		if !strings.Contains(report.String(), work) {
			t.Errorf("the report lacks %q:\n%s", work, &report)
		}
	}
	if drawn, err := os.ReadFile(chart); err != nil || !strings.Contains(string(drawn), "Push 20 new rows") {
		t.Errorf("the chart is %q, %v", drawn, err)
	}
}
