// Package migrations installs and upgrades the schema syncgate.
package migrations

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/syncgate/syncgate/internal/schemaversion"
)

// lockID is "syncgate" in ASCII.
const lockID = 0x73796e6367617465

// Options adjusts Migrate and Print.
type Options struct {
	// Bootstrap also creates the roles and auth.* helpers that are missing.
	Bootstrap bool
	// Patience is how long Migrate keeps trying while other sessions hold locks that it needs. Zero is until its context ends.
	Patience time.Duration
	// Progress, if set, gets a line now and then while Migrate keeps trying.
	Progress io.Writer
}

// Result says what Migrate did.
type Result struct {
	From, To int
	// Notices tell the operator what was skipped, and how to do it by hand.
	Notices []string
}

// Version returns the schema version that this program needs.
func Version() int { return len(names()) }

// CheckVersion explains why this program does not match a database at the installed version, or returns nil. The database
// may allow it all the same, if it is the newer of the two.
//
// Only syncgate's own packages need it.
func CheckVersion(installed int) error { return schemaversion.Mismatch(installed, Version()) }

// Migrate brings the database up to [Version]. It leaves a newer one as it is, and fails if this program cannot run on that.
//
// It waits for a lock only briefly, so that other sessions do not queue behind it, and then starts again.
func Migrate(ctx context.Context, owner *pgx.Conn, options Options) (result Result, err error) {
	// A connection of its own, because a notice handler cannot be added to an open one.
	config := owner.Config()
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) { result.Notices = append(result.Notices, notice.Message) }
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return result, err
	}
	defer conn.Close(ctx)
	err = untilLocksAreFree(ctx, options, func() (err error) {
		result.Notices = nil
		result.From, err = upgrade(ctx, conn)
		return err
	})
	if err != nil {
		return result, err
	}
	if result.To = max(result.From, Version()); options.Bootstrap {
		if err := alone(ctx, conn, func(tx pgx.Tx) error { return run(ctx, tx, "bootstrap", bootstrap) }); err != nil {
			return result, err
		}
	}
	return result, nil
}

// alone runs a transaction while no other Migrate has one. The lock ends with the transaction, so a pooler does no harm.
func alone(ctx context.Context, conn *pgx.Conn, work func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SELECT pg_catalog.pg_advisory_xact_lock($1)", int64(lockID)); err != nil {
			return err
		}
		return work(tx)
	})
}

// upgrade runs the missing migrations in one transaction, so that no object is ever visible without its final privileges.
func upgrade(ctx context.Context, conn *pgx.Conn) (from int, err error) {
	err = alone(ctx, conn, func(tx pgx.Tx) error {
		if err := run(ctx, tx, "create the schema syncgate", begin); err != nil {
			return err
		}
		if err := tx.QueryRow(ctx, "SELECT version FROM syncgate.schema_version").Scan(&from); err != nil {
			return err
		}
		if from < 0 || from > Version() {
			return schemaversion.Check(ctx, conn, from, Version())
		}
		for _, name := range names()[from:] {
			if err := run(ctx, tx, name, script(name)); err != nil {
				return err
			}
		}
		return run(ctx, tx, "record the version", endScript())
	})
	return from, err
}

func run(ctx context.Context, tx pgx.Tx, what, sql string) error {
	if _, err := tx.Exec(ctx, sql); err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}
