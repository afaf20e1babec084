package testkit

import (
	"crypto/sha256"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

//go:embed stockclient/client.mjs stockclient/package.json stockclient/package-lock.json
var stockClientFiles embed.FS

// installStockClient returns a directory in the user's cache that has stockClientFiles and their dependencies.
var installStockClient = sync.OnceValues(func() (string, error) {
	files, err := fs.Sub(stockClientFiles, "stockclient")
	if err != nil {
		return "", err
	}
	digest := sha256.New()
	for _, name := range []string{"client.mjs", "package-lock.json"} {
		content, err := fs.ReadFile(files, name)
		if err != nil {
			return "", err
		}
		digest.Write(content)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = scratch
	}
	dir := filepath.Join(cache, "syncgate", fmt.Sprintf("stock-client-%.8x", digest.Sum(nil)))
	if exists(dir) {
		return dir, nil
	}
	return dir, npmInstall(files, dir)
})

// npmInstall makes dir appear complete or not at all, because the tests of several packages can be at it at once.
func npmInstall(files fs.FS, dir string) error {
	staging := fmt.Sprint(dir, ".", os.Getpid())
	defer os.RemoveAll(staging)
	if err := os.CopyFS(staging, files); err != nil {
		return err
	}
	npm := exec.Command("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund")
	npm.Dir = staging
	if output, err := npm.CombinedOutput(); err != nil {
		return fmt.Errorf("install the stock client with npm ci: %w\n%s", err, output)
	}
	if err := os.Rename(staging, dir); err != nil && !exists(dir) {
		return err
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// nodeProcess is client.mjs, running.
type nodeProcess struct {
	input  *json.Encoder
	output *json.Decoder
}

func startNode(t testing.TB) nodeProcess {
	t.Helper()
	for _, program := range []string{"node", "npm"} {
		if _, err := exec.LookPath(program); err != nil {
			Missing(t, "Node.js 20 or later with npm, to run the stock SQLite client; "+program+" is not on PATH")
		}
	}
	dir, err := installStockClient()
	Check(t, err)
	// Optimising the WebAssembly costs more than a test's few statements gain from it.
	node := exec.CommandContext(t.Context(), "node", "--liftoff-only", filepath.Join(dir, "client.mjs"))
	node.Stderr = newTranscript(t, "the stock client's errors")
	input, inputErr := node.StdinPipe()
	output, outputErr := node.StdoutPipe()
	Check(t, errors.Join(inputErr, outputErr, node.Start()))
	t.Cleanup(func() { _ = node.Wait() }) // The end of the test kills it.
	return nodeProcess{json.NewEncoder(input), json.NewDecoder(output)}
}

// exchange sends one message and reads the next.
func (p nodeProcess) exchange(message, reply any) error {
	if err := p.input.Encode(message); err != nil {
		return fmt.Errorf("write to the stock client: %w", err)
	}
	if err := p.output.Decode(reply); err != nil {
		return fmt.Errorf("read from the stock client: %w", err)
	}
	return nil
}
