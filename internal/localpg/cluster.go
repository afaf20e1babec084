package localpg

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
)

// The entries of a cluster's home.
const (
	dataDir      = "data"
	passwordFile = "superuser-password"
)

// nobody is the user and group that PostgreSQL runs as under root, which it refuses to be.
const nobody = 65534

func isRoot() bool { return os.Geteuid() == 0 }

// cluster is the files of one server, and the programs that can open them.
type cluster struct {
	home     string
	binDir   string
	password string
}

func openCluster(ctx context.Context, options Options) (*cluster, error) {
	home, err := filepath.Abs(filepath.Join(options.Dir, "postgres"))
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(home, 0o700); err != nil {
		return nil, err
	}
	// Under root the home belongs to another user, so links in it must not lead our writes elsewhere.
	files, err := os.OpenRoot(home)
	if err != nil {
		return nil, err
	}
	defer files.Close()

	major, err := dataVersion(files)
	if err != nil {
		return nil, err
	}
	c := &cluster{home: home}
	if c.binDir, err = systemBinaries().find(ctx, major, options.Log); err != nil {
		return nil, err
	}
	if major == anyMajor {
		if err := c.initialize(ctx, files, options); err != nil {
			return nil, err
		}
	}
	password, err := files.ReadFile(passwordFile)
	c.password = strings.TrimSpace(string(password))
	return c, err
}

// dataVersion returns the major version that wrote the data, or anyMajor if there is none yet.
func dataVersion(files *os.Root) (int, error) {
	text, err := files.ReadFile(filepath.Join(dataDir, "PG_VERSION"))
	if errors.Is(err, fs.ErrNotExist) {
		return anyMajor, nil
	} else if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}

// initialize builds the data beside its final place, so that an interrupted run leaves nothing that looks like data.
func (c *cluster) initialize(ctx context.Context, files *os.Root, options Options) error {
	const staging = dataDir + ".new"
	if err := files.RemoveAll(staging); err != nil {
		return err
	}
	if err := files.WriteFile(passwordFile, []byte(rand.Text()+"\n"), 0o600); err != nil {
		return err
	}
	if isRoot() {
		if err := errors.Join(files.Chown(".", nobody, nobody), files.Chown(passwordFile, nobody, nobody)); err != nil {
			return err
		}
	}
	args := []string{
		"--pgdata", c.path(staging), "--username", superuser, "--pwfile", c.path(passwordFile),
		"--auth", "scram-sha-256", "--encoding", "UTF8", "--locale", "C", "--no-instructions",
	}
	if !options.Durable {
		args = append(args, "--no-sync")
	}
	initdb, err := c.start("initdb", args, io.Discard)
	if err != nil {
		return err
	}
	select {
	case <-initdb.exited:
	case <-ctx.Done():
		_ = initdb.stop(fastShutdown) // It reports the interruption as a failure.
		return ctx.Err()
	}
	if initdb.err != nil {
		return fmt.Errorf("initdb: %w\n%s", initdb.err, initdb.output)
	}
	return files.Rename(staging, dataDir)
}

// viaDescriptor reports whether programs reach the home through an inherited descriptor.
// That lets nobody use a home below a directory that only root may enter, with no change to that directory.
func viaDescriptor() bool { return isRoot() && runtime.GOOS == "linux" }

// path returns the name by which the cluster's programs reach an entry of the home.
func (c *cluster) path(name string) string {
	if viaDescriptor() {
		return "/proc/self/fd/3/" + name
	}
	return c.ownPath(name)
}

// ownPath returns the name by which this program and its user reach an entry of the home.
func (c *cluster) ownPath(name string) string { return filepath.Join(c.home, name) }

func (c *cluster) start(program string, args []string, log io.Writer) (*process, error) {
	var inherited []*os.File
	if viaDescriptor() {
		home, err := os.Open(c.home)
		if err != nil {
			return nil, err
		}
		defer home.Close()
		inherited = append(inherited, home)
	}
	return startProcess(filepath.Join(c.binDir, program), args, inherited, log)
}
