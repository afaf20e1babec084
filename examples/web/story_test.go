package main

import (
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

var screenshot = flag.String("screenshot", "", "PNG `file` for a picture of both users, relative to examples/web")

func TestStoryInChromium(t *testing.T) {
	browser := testkit.FindProgram(t, "chromium", "google-chrome", "chromium-browser")
	node := testkit.RequireTypeScript(t)
	dependOnSources(t)
	siteDir := t.TempDir()
	testkit.Check(t, buildPage(t.Context(), ".", siteDir))

	// The second database takes the place of the first at the end of the story.
	first, second := startExample(t, siteDir), startExample(t, siteDir)
	story := node.Command(t.Context(), ".", "node", "--experimental-strip-types", "story/story.ts", browser, first, second, *screenshot)
	if output, err := story.CombinedOutput(); err != nil {
		t.Fatalf("story/story.ts: %v\n%s", err, output)
	}
}

// dependOnSources looks at the files that only Node reads, so that Go's test cache notices when they change.
func dependOnSources(t *testing.T) {
	t.Helper()
	for _, root := range []string{"src", "service-worker", "story", "index.html", "vite.config.ts", "tsconfig.json", "package.json"} {
		testkit.Check(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
			if err == nil {
				_, err = os.Stat(path)
			}
			return err
		}))
	}
}
