// Package tables chooses which tables sync, on either engine. Tables are named as in SQL.
package tables

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/pgapply"
)

//go:embed replaced.sql
var replacedSQL string

// Enable starts syncing a table on an engine, which may be "auto", and returns warnings about it. It needs the owner's connection.
func Enable(ctx context.Context, conn *pgx.Conn, engine, table string, progress func(done, total int64)) (warnings []string, err error) {
	if err := pgapply.CheckSchema(ctx, conn); err != nil {
		return nil, err
	}
	if engine, err = Engine(ctx, conn, engine); err != nil {
		return nil, err
	}
	var replaced []string
	if engine == "builtin" {
		rows, _ := conn.Query(ctx, replacedSQL, table)
		if replaced, err = pgx.CollectRows(rows, pgx.RowTo[string]); err != nil {
			return nil, err
		}
		err = enableBuiltin(ctx, conn, table, progress)
	} else {
		_, err = conn.Exec(ctx, "SELECT syncgate.extension_enable($1::text::regclass)", table)
	}
	if err != nil {
		return nil, err
	}
	rows, _ := conn.Query(ctx, "SELECT syncgate.table_warnings($1::text::regclass)", table)
	warnings, err = pgx.CollectRows(rows, pgx.RowTo[string])
	return append(replaced, warnings...), err
}

// Engine resolves the setting "auto" to "builtin" or "extension".
func Engine(ctx context.Context, conn *pgx.Conn, setting string) (engine string, err error) {
	if setting != "auto" {
		return setting, nil
	}
	err = conn.QueryRow(ctx, "SELECT syncgate.chosen_engine()").Scan(&engine)
	return engine, err
}

// Disable stops syncing a table. Its rows stay, in PostgreSQL and on devices. It needs the owner's connection.
func Disable(ctx context.Context, conn *pgx.Conn, table string) error {
	if err := pgapply.CheckSchema(ctx, conn); err != nil {
		return err
	}
	return Yielding(ctx, conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "SELECT syncgate.cloudsync_cleanup($1::text::regclass)", table)
		return err
	})
}

// List returns the enabled tables.
func List(ctx context.Context, conn *pgx.Conn) ([]pgapply.TableStatus, error) {
	if err := pgapply.CheckSchema(ctx, conn); err != nil {
		return nil, err
	}
	rows, _ := conn.Query(ctx, "SELECT name, relation, engine, ready, row_security, estimated_rows, oid, coalesce(problem, '') FROM syncgate.list_tables()")
	return pgx.CollectRows(rows, pgx.RowToStructByPos[pgapply.TableStatus])
}

// Merge is a column for which syncgate.merge_column has chosen a kind.
type Merge struct {
	TableOID     uint32
	Column, Kind string
	// Fits is false if the column has since got a type that the kind cannot merge. It then follows the default rule.
	Fits bool
}

// Merges returns the merging columns of all tables.
func Merges(ctx context.Context, conn *pgx.Conn) ([]Merge, error) {
	rows, _ := conn.Query(ctx, "SELECT relation, column_name, kind, fits FROM syncgate.list_merges()")
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Merge])
}
