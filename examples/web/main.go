// Web runs the shopping list example: PostgreSQL, a gateway and the page, all on loopback.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/syncgate/syncgate/internal/nodejs"
)

func main() {
	port := flag.Int("port", 8000, "loopback `port` of the page; 0 picks a free one")
	dataDir := flag.String("dir", "", "`folder` that keeps the database between runs (default examples/web/.data)")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(untilOrphaned(ctx), *port, *dataDir)
	interrupted := ctx.Err() != nil
	stop()
	if err != nil && !interrupted {
		fmt.Fprintln(os.Stderr, "web:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, port int, dataDir string) error {
	// The port comes first, so that nobody waits for a build only to hear that it is taken.
	listener, err := listen(ctx, port)
	if err != nil {
		return err
	}
	defer listener.Close()
	source, err := nodejs.InCheckout(ctx, "examples", "web")
	if err != nil {
		return err
	}
	if dataDir == "" {
		dataDir = filepath.Join(source, ".data")
	}
	siteDir, err := os.MkdirTemp("", "syncgate-web-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(siteDir)

	fmt.Println("Building the page. The first run also installs its packages.")
	if err := buildPage(ctx, source, siteDir); err != nil {
		return err
	}
	fmt.Println("Starting PostgreSQL, with its data in", dataDir)
	app := example{schemaFile: filepath.Join(source, "schema.sql"), siteDir: siteDir, dataDir: dataDir}
	return app.serve(ctx, listener, func() {
		fmt.Printf("Open http://%s in two tabs, and press Ctrl-C here when you are done.\n", listener.Addr())
	})
}

// untilOrphaned returns a context that also ends with the parent process. Killing `go run` sends its child no signal.
func untilOrphaned(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		for parent := os.Getppid(); os.Getppid() == parent; {
			time.Sleep(time.Second / 4)
		}
	}()
	return ctx
}
