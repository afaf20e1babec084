package localpg

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

const (
	anyMajor    = 0
	oldestMajor = 15

	// currentMajor is what new data gets where no PostgreSQL is installed.
	currentMajor = 18
)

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
	provider  downloader
}

func systemBinaries() binaries {
	return binaries{installed: installDirs()}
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
	dir, err := b.provider.install(ctx, version)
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
