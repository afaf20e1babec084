package localpg

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestWithNothingInstalledTheDownloadIsTheMajorThatTheDataNeeds(t *testing.T) {
	t.Parallel()
	asked := make(chan string, 10)
	mirror := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked <- r.URL.Path
		http.NotFound(w, r)
	}))
	defer mirror.Close()
	var b binaries
	b.provider.BaseURL, b.provider.CacheDir = mirror.URL, t.TempDir()

	// 17 is what the first release of `syncgate dev` downloaded.
	for data, want := range map[int]int{anyMajor: 18, 15: 15, 16: 16, 17: 17, 18: 18} {
		_, err := b.find(t.Context(), data, io.Discard)
		if err == nil || !strings.Contains(err.Error(), fmt.Sprintf("PostgreSQL %d is not installed, and downloading it failed", want)) {
			t.Fatalf("for data of version %d: got the error %v, want a failed download of %d", data, err, want)
		}
		if path := <-asked; !strings.HasPrefix(path, fmt.Sprintf("/%d.", want)) {
			t.Errorf("for data of version %d: asked for %s, want version %d", data, path, want)
		}
	}
}
