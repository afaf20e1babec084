package main

import (
	"context"
	"flag"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

var screenshot = flag.String("screenshot", "", "PNG `file` for a picture of the page, relative to examples/web")

func TestTwoUsersShareEditOfflineMergeAndUnshare(t *testing.T) {
	node := findProgram(t, "node")
	findProgram(t, "npm")
	browser := findProgram(t, "chromium", "google-chrome", "chromium-browser")
	dependOnSources(t)

	ctx, stop := context.WithCancel(t.Context())
	ready, stopped := make(chan string, 1), make(chan error, 1)
	go func() {
		stopped <- serve(ctx, 0, func(url string) { ready <- url })
		close(ready)
	}()
	defer func() {
		stop()
		testkit.Check(t, <-stopped)
	}()
	url, started := <-ready
	if !started {
		t.Fatal("the example did not start")
	}
	if output, err := exec.CommandContext(ctx, node, "story.mjs", url, browser, *screenshot).CombinedOutput(); err != nil {
		t.Fatalf("story.mjs: %v\n%s", err, output)
	}
}

func findProgram(t *testing.T, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	testkit.Missing(t, strings.Join(names, " or ")+" on PATH, to run the browser example")
	return ""
}

// dependOnSources looks at the files that only Node reads, so that Go's test cache notices when they change.
func dependOnSources(t *testing.T) {
	t.Helper()
	for _, root := range []string{"src", "story.mjs", "package.json"} {
		testkit.Check(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
			if err == nil {
				_, err = os.Stat(path)
			}
			return err
		}))
	}
}
