package testkit

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
)

// Dump returns the database as the superuser's pg_dump writes it, in the custom format.
func (db *Database) Dump() []byte {
	db.t.Helper()
	return output(db.t, nil, db.Cluster.tool(db.t, "pg_dump"), "--format=custom", "--dbname", db.URL(Superuser))
}

// DumpAsSQL returns the database as a script of plain statements, which its owner can run on any later PostgreSQL.
// The flags are pg_dump's.
func (db *Database) DumpAsSQL(flags ...string) string {
	db.t.Helper()
	return psqlCommand.ReplaceAllString(db.DumpForPsql(append(flags, "--inserts", "--no-owner")...), "")
}

// DumpForPsql returns the database as pg_dump prints it with these flags.
func (db *Database) DumpForPsql(flags ...string) string {
	db.t.Helper()
	return string(output(db.t, nil, db.Cluster.tool(db.t, "pg_dump"), append(flags, "--dbname", db.URL(Superuser))...))
}

var psqlCommand = regexp.MustCompile(`(?m)^\\(un)?restrict .*\n`)

// Restore returns a new database that the owner has filled from a dump.
func (c *Cluster) Restore(t testing.TB, dump []byte) *Database {
	t.Helper()
	Check(t, c.template()) // A dump has no roles, and this creates them.
	db := c.NewEmptyDatabase(t)
	output(t, dump, c.tool(t, "pg_restore"), "--single-transaction", "--dbname", db.URL(Owner))
	return db
}

// CopyFiles takes a physical backup, and returns a function that goes back to it. Both restart the server.
func (c *Cluster) CopyFiles(t testing.TB) (restore func()) {
	t.Helper()
	data, backup := filepath.Join(c.dir, "postgres", "data"), filepath.Join(c.dir, "backup")
	Check(t, c.Stop())
	output(t, nil, "cp", "-Rp", data, backup)
	Check(t, c.Restart(t.Context()))
	return func() {
		t.Helper()
		Check(t, c.Stop())
		Check(t, os.RemoveAll(data))
		Check(t, os.Rename(backup, data))
		Check(t, c.Restart(t.Context()))
	}
}

// BecomeStandby restarts the server as a standby that follows nobody.
func (c *Cluster) BecomeStandby(t testing.TB) {
	t.Helper()
	Check(t, c.Stop())
	Check(t, os.WriteFile(filepath.Join(c.dir, "postgres", "data", "standby.signal"), nil, 0o644))
	Check(t, c.Restart(t.Context()))
}

func (c *Cluster) tool(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(c.BinDir(), name)
	if !exists(path) {
		Missing(t, name+" in "+c.BinDir())
	}
	return path
}

func output(t testing.TB, input []byte, program string, args ...string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &complaints
	printed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, &complaints)
	}
	return printed
}
