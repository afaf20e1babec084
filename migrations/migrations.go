// Package migrations installs and upgrades the schema syncgate.
package migrations

import (
	"context"
	"embed"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

//go:embed sql/*.sql
var files embed.FS

var (
	//go:embed bootstrap.sql
	bootstrap string
	//go:embed begin.sql
	begin string
	//go:embed end.sql
	end string
	//go:embed privileges.sql
	privileges string
	//go:embed unless_applied.sql
	unlessApplied string
)

// lockID is "syncgate" in ASCII.
const lockID = 0x73796e6367617465

// Options adjusts Migrate and Print.
type Options struct {
	// Bootstrap also creates the roles and auth.* helpers that are missing.
	Bootstrap bool
}

// Result says what Migrate did.
type Result struct {
	From, To int
	// Notices tell the operator what was skipped, and how to do it by hand.
	Notices []string
}

// Version returns the schema version that this program needs.
func Version() int { return len(names()) }

func names() []string {
	// The pattern is constant and valid.
	names, _ := fs.Glob(files, "sql/*.sql")
	return names
}

// CheckVersion explains why this program cannot work with a database at the installed version, or returns nil.
//
// Only syncgate's own packages need it.
func CheckVersion(installed int) error {
	switch needed := Version(); {
	case installed > needed:
		return fmt.Errorf("the schema syncgate is at version %d, which is newer than this program's %d; upgrade the program", installed, needed)
	case installed < needed:
		return fmt.Errorf("the schema syncgate is at version %d, and this program needs %d; run: syncgate migrate", installed, needed)
	}
	return nil
}

// Migrate brings the database up to [Version]. It holds a session lock, so it needs a direct connection.
func Migrate(ctx context.Context, owner *pgx.Conn, options Options) (result Result, err error) {
	// A connection of its own, because a notice handler cannot be added to an open one.
	config := owner.Config()
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) { result.Notices = append(result.Notices, notice.Message) }
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return result, err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, "SELECT pg_advisory_lock($1)", lockID); err != nil {
		return result, err
	}
	if result.From, err = upgrade(ctx, conn); err != nil {
		return result, err
	}
	result.To = Version()
	if options.Bootstrap {
		if _, err := conn.Exec(ctx, bootstrap); err != nil {
			return result, fmt.Errorf("bootstrap: %w", err)
		}
	}
	return result, nil
}

// upgrade runs the missing migrations in one transaction, so that no object is ever visible without its final privileges.
func upgrade(ctx context.Context, conn *pgx.Conn) (from int, err error) {
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, begin); err != nil {
			return fmt.Errorf("create the schema syncgate: %w", err)
		}
		if err := tx.QueryRow(ctx, "SELECT version FROM syncgate.schema_version").Scan(&from); err != nil {
			return err
		}
		if from < 0 || from > Version() {
			return CheckVersion(from)
		}
		for _, name := range names()[from:] {
			if _, err := tx.Exec(ctx, read(name)); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		_, err := tx.Exec(ctx, endScript())
		return err
	})
	return from, err
}

func read(name string) string {
	// The name came from the same embedded files.
	sql, _ := files.ReadFile(name)
	return string(sql)
}

func endScript() string {
	return strings.ReplaceAll(end, "{{version}}", strconv.Itoa(Version())) + "\n" + privileges
}

// Print writes a script that does what Migrate does. It skips the migrations that a database has, so it can be run again.
func Print(w io.Writer, options Options) error {
	script := []string{"BEGIN;", begin}
	for i, name := range names() {
		step := strings.NewReplacer("{{name}}", path.Base(name), "{{version}}", strconv.Itoa(i+1), "{{migration}}", read(name))
		script = append(script, step.Replace(unlessApplied))
	}
	script = append(script, endScript())
	if options.Bootstrap {
		script = append(script, bootstrap)
	}
	_, err := io.WriteString(w, strings.Join(append(script, "COMMIT;\n"), "\n\n"))
	return err
}
