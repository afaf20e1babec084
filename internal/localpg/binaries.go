package localpg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"

	embeddedpostgres "github.com/fergusstrange/embedded-postgres/v2"
)

const (
	anyMajor    = 0
	oldestMajor = 15

	// currentMajor is what new data gets where no PostgreSQL is installed.
	currentMajor = 18
	// rootCache replaces root's own cache directory, which the user that runs PostgreSQL cannot enter.
	rootCache = "/var/cache/syncgate"
)

// downloads has the release to fetch for each major version. Data can be opened only by the major version that wrote it.
var downloads = map[int]embeddedpostgres.PostgresVersion{
	15: embeddedpostgres.V15, 16: embeddedpostgres.V16, 17: embeddedpostgres.V17, 18: embeddedpostgres.V18,
}

// installPatterns are the places, besides PATH, where packages put the server.
var installPatterns = []string{
	"/usr/lib/postgresql/*/bin",         // Debian, Ubuntu
	"/usr/pgsql-*/bin",                  // RHEL, Fedora
	"/usr/libexec/postgresql*",          // Alpine
	"/opt/homebrew/opt/postgresql*/bin", // Homebrew
	"/usr/local/opt/postgresql*/bin",
	"/usr/local/pgsql/bin", // built from source
}

var versionPattern = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// binaries is where PostgreSQL's programs can come from.
type binaries struct {
	// installed has directories, in order of preference.
	installed []string
	provider  embeddedpostgres.DownloadProvider
}

func systemBinaries() binaries {
	b := binaries{installed: installDirs()}
	if isRoot() {
		b.provider.CacheDir = rootCache
	}
	return b
}

// find returns the directory of a server that can open data of the given major version.
func (b binaries) find(ctx context.Context, major int, log io.Writer) (string, error) {
	for _, dir := range b.installed {
		if found := majorOf(ctx, dir); found >= oldestMajor && (major == anyMajor || major == found) {
			return dir, nil
		}
	}
	major = cmp.Or(major, currentMajor)
	version, available := downloads[major]
	if !available {
		return "", fmt.Errorf("the data is from PostgreSQL %d, which is not installed; install it, or use another directory", major)
	}
	_, _ = fmt.Fprintf(log, "PostgreSQL %d is not installed; using a download of it\n", major)
	dir, err := b.download(ctx, version)
	if err != nil {
		return "", fmt.Errorf("PostgreSQL %d is not installed, and downloading it failed; install it, or try again: %w", major, err)
	}
	return dir, nil
}

func installDirs() (dirs []string) {
	if path, err := exec.LookPath("initdb"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			dirs = append(dirs, filepath.Dir(path))
		}
	}
	for _, pattern := range installPatterns {
		matches, _ := filepath.Glob(pattern) // It fails only on a malformed pattern.
		dirs = append(dirs, matches...)
	}
	return dirs
}

// majorOf returns the version of the server in dir, or 0 if there is none that its user can run.
func majorOf(ctx context.Context, dir string) int {
	cmd := exec.CommandContext(ctx, filepath.Join(dir, "postgres"), "--version")
	isolate(cmd)
	out, err := cmd.Output()
	match := versionPattern.FindSubmatch(out)
	if err != nil || match == nil {
		return 0
	}
	major, _ := strconv.Atoi(string(match[1]))
	return major
}

func (b binaries) download(ctx context.Context, version embeddedpostgres.PostgresVersion) (string, error) {
	installation, err := b.provider.Acquire(ctx, embeddedpostgres.BinaryRequest{
		Version: version, GOOS: runtime.GOOS, GOARCH: runtime.GOARCH,
	})
	if err != nil {
		return "", err
	}
	if isRoot() {
		err = makeReadable(b.provider.CacheDir)
	}
	// The lease only guards against pruning the cache, which nothing here does.
	return filepath.Join(installation.Dir, "bin"), errors.Join(err, installation.Release())
}

// makeReadable is chmod -R a+rX.
func makeReadable(dir string) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type() == fs.ModeSymlink {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		mode := info.Mode().Perm() | 0o444
		if mode&0o100 != 0 {
			mode |= 0o111
		}
		return os.Chmod(path, mode)
	})
}
