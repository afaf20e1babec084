package testkit

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/syncgate/syncgate/internal/nodejs"
)

// TypeScript is the built TypeScript client, and a Node.js that can run it.
type TypeScript struct {
	nodejs.Node
	// Dir is the package's folder.
	Dir string
}

var buildTypeScript = sync.OnceValues(func() (ts TypeScript, err error) {
	if ts.Node, err = nodejs.Find(context.Background()); err == nil {
		ts.Dir, err = ts.BuildClient(context.Background())
	}
	return ts, err
})

// RequireTypeScript builds the TypeScript client, once.
func RequireTypeScript(t testing.TB) TypeScript {
	t.Helper()
	ts, err := buildTypeScript()
	if errors.Is(err, nodejs.ErrNoNode) {
		Missing(t, "Node.js with npm on PATH, to run the TypeScript client")
	}
	Check(t, err)
	return ts
}
