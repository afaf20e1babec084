package localpg

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

const testVersion = "18.0.0"

var testName = "postgresql-" + testVersion + "-" + platform()

// release packs entries below the release's own folder. Each file holds its name.
func release(t *testing.T, entries ...tar.Header) []byte {
	t.Helper()
	var data bytes.Buffer
	zipped := gzip.NewWriter(&data)
	archive := tar.NewWriter(zipped)
	for _, header := range entries {
		var content string
		if header.Typeflag == tar.TypeReg {
			content = header.Name
		}
		header.Name, header.Size = testName+"/"+header.Name, int64(len(content))
		if err := archive.WriteHeader(&header); err != nil {
			t.Fatal(err)
		}
		_, _ = archive.Write([]byte(content))
	}
	_, _ = archive.Close(), zipped.Close()
	return data.Bytes()
}

var program = tar.Header{Name: "bin/postgres", Typeflag: tar.TypeReg, Mode: 0o700}

// mirror serves an archive, after failing a number of times. The downloader expects the checksum of pinned.
func mirror(t *testing.T, served, pinned []byte, failures int32) (downloader, *atomic.Int32) {
	requests := &atomic.Int32{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if requests.Add(1) <= failures {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		_, _ = w.Write(served)
	}))
	t.Cleanup(server.Close)
	return downloader{server.URL, t.TempDir(), fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(pinned), testName)}, requests
}

func TestDownloadIsUnpackedForEveryUserAndThenComesFromTheCache(t *testing.T) {
	t.Parallel()
	archive := release(t, tar.Header{Name: "bin/", Typeflag: tar.TypeDir}, program,
		tar.Header{Name: "lib/libpq.so", Typeflag: tar.TypeSymlink, Linkname: "libpq.so.5"},
		tar.Header{Name: "lib/libpq.so.5", Typeflag: tar.TypeReg, Mode: 0o600},
		tar.Header{Name: "bin/postmaster", Typeflag: tar.TypeLink, Linkname: testName + "/bin/postgres"})
	d, requests := mirror(t, archive, archive, 1)
	bin, err := d.install(t.Context(), testVersion)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"postgres": "-rwxr-xr-x bin/postgres", "postmaster": "-rwxr-xr-x bin/postgres", "../lib/libpq.so": "-rw-r--r-- lib/libpq.so.5",
		".": "drwxr-xr-x ", "../..": "drwxr-xr-x ",
	} {
		info, err := os.Stat(filepath.Join(bin, name))
		if err != nil {
			t.Fatal(err)
		}
		if content, _ := os.ReadFile(filepath.Join(bin, name)); fmt.Sprint(info.Mode(), " ", string(content)) != want {
			t.Errorf("%s is %v %q, want %s", name, info.Mode(), content, want)
		}
	}
	if marker, _ := os.ReadFile(filepath.Join(bin, "../../.complete")); string(marker) != d.Checksums[:64] {
		t.Errorf("the entry is marked with %q, want its checksum", marker)
	}
	if again, err := d.install(t.Context(), testVersion); again != bin || err != nil || requests.Load() != 2 {
		t.Errorf("the second install gave %q and %v, after %d requests; want %q after 2", again, err, requests.Load(), bin)
	}
}

func TestProgramsThatDownloadAtOnceShareOneRelease(t *testing.T) {
	t.Parallel()
	archive := release(t, program)
	d, _ := mirror(t, archive, archive, 0)
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			if bin, err := d.install(t.Context(), testVersion); err != nil || !exists(filepath.Join(bin, "postgres")) {
				t.Errorf("got %q and %v", bin, err)
			}
		})
	}
	all.Wait()
	if entries, _ := os.ReadDir(d.CacheDir); len(entries) != 1 {
		t.Errorf("the cache has %v, want one release", entries)
	}
}

func TestBadDownloadLeavesNothingInTheCache(t *testing.T) {
	t.Parallel()
	good, escaping := release(t, program), release(t, tar.Header{Name: "../../../escaped", Typeflag: tar.TypeReg})
	for want, c := range map[string]struct {
		served, pinned []byte
		failures       int32
	}{
		"has the checksum": {escaping, good, 0},
		"path escapes":     {escaping, escaping, 0},
		"no bin/postgres":  {release(t), release(t), 0},
		"502 Bad Gateway":  {good, good, downloadAttempts},
	} {
		d, _ := mirror(t, c.served, c.pinned, c.failures)
		if _, err := d.install(t.Context(), testVersion); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one that says %q", err, want)
		}
		if entries, _ := os.ReadDir(d.CacheDir); len(entries) != 0 {
			t.Errorf("after %q the cache has %v", want, entries)
		}
	}
}
