package faults

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// Two server connections are fewer than there are devices, so each serves both users in turn.
const pgBouncerConfig = `[databases]
* = host=127.0.0.1 port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = scram-sha-256
auth_file = %s
pool_mode = transaction
default_pool_size = 2
log_connections = 0
log_disconnections = 0
`

// startPgBouncer returns the address of a pooler in front of db.
func startPgBouncer(t *testing.T, db *testkit.Database) string {
	t.Helper()
	// Debian keeps it off an ordinary user's PATH.
	program := testkit.FindProgram(t, "pgbouncer", "/usr/sbin/pgbouncer")
	direct, err := url.Parse(db.URL(testkit.Authenticator))
	testkit.Check(t, err)
	password, _ := direct.User.Password()
	reserved, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testkit.Check(t, err)
	address := reserved.Addr().(*net.TCPAddr)

	// PgBouncer refuses to run as root, and the user that it becomes cannot enter t.TempDir.
	dir, err := os.MkdirTemp("", "syncgate-pgbouncer-")
	testkit.Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	testkit.Check(t, os.Chmod(dir, 0o755))
	users, config := filepath.Join(dir, "users"), filepath.Join(dir, "pgbouncer.ini")
	testkit.Check(t, os.WriteFile(users, fmt.Appendf(nil, "%q %[3]q\n%[2]q %[3]q\n", testkit.Authenticator, testkit.Owner, password), 0o644))
	testkit.Check(t, os.WriteFile(config, fmt.Appendf(nil, pgBouncerConfig, direct.Port(), address.Port, users), 0o644))
	args := []string{config}
	if os.Geteuid() == 0 {
		args = []string{"--user", "nobody", config}
	}
	pooler := exec.CommandContext(t.Context(), program, args...)
	pooler.Stderr = t.Output()
	testkit.Check(t, reserved.Close())
	testkit.Check(t, pooler.Start())
	t.Cleanup(func() { _ = pooler.Wait() }) // The end of the test kills it.
	testkit.Eventually(t, "PgBouncer listens", func() bool {
		conn, err := net.DialTCP("tcp", nil, address)
		return err == nil && conn.Close() == nil
	})
	return address.String()
}

func TestPgBouncerInTransactionModeKeepsUsersApart(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	program := db.ServeProgram(databaseAt(db, startPgBouncer(t, db)))
	watcher := program.Model(alice, testkit.OverGRPC)
	stream := watch(t, watcher)
	load := newModelLoad(t, program.Gateway)
	load.start()
	expectWake(t, stream)
	load.advance(8)
	load.finish()
	load.expectFailures(false)
	testkit.Settle(watcher)
}

func TestEveryCommandWorksThroughPgBouncer(t *testing.T) {
	t.Parallel()
	testkit.NewDatabase(t)
	db := testkit.SharedCluster(t).NewEmptyDatabase(t)
	direct := db.URL(testkit.Owner)
	env := testkit.Env{"SYNCGATE_DATABASE_URL": strings.Replace(direct, hostOf(direct), startPgBouncer(t, db), 1)}
	runAll(t, env, "migrate --bootstrap")
	db.Exec(testkit.NotesSchema)
	// The second run finds whatever the first has left on the server's connection.
	runAll(t, env, slices.Concat(ownersCommands, ownersCommands)...)
	db.Expect("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())", "0")
}
