package tables

import (
	"context"
	_ "embed"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/pgapply"
)

// backfillBlocks is how many disk blocks one transaction of a backfill covers: some thousands of rows.
const backfillBlocks = 256

// enableBuiltin starts syncing a table, named as in SQL. It needs the owner's connection.
// Unlike syncgate.cloudsync_init it works in short transactions, so writes go on. It can be repeated after a failure.
func enableBuiltin(ctx context.Context, conn *pgx.Conn, table string, progress func(done, total int64)) error {
	var id int64
	var ready bool
	err := Yielding(ctx, conn, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, "SELECT id, ready FROM syncgate.start_capture($1::text::regclass)", table).Scan(&id, &ready)
	})
	if err != nil || ready {
		return err
	}
	return backfill(ctx, conn, table, id, progress)
}

func backfill(ctx context.Context, conn *pgx.Conn, table string, id int64, progress func(done, total int64)) error {
	type part struct {
		OID          uint32
		Blocks, Rows int64
	}
	rows, _ := conn.Query(ctx, `
		SELECT oid, pg_relation_size(oid) / current_setting('block_size')::bigint, greatest(reltuples, 0)::bigint FROM pg_class
		WHERE oid = $1::text::regclass OR oid IN (SELECT relid FROM pg_partition_tree($1::text::regclass) WHERE isleaf)`, table)
	parts, err := pgx.CollectRows(rows, pgx.RowToStructByPos[part])
	if err != nil {
		return err
	}
	var done, total int64
	for _, p := range parts {
		total += p.Rows
	}
	for _, p := range parts {
		for first := int64(0); first < p.Blocks; first += backfillBlocks {
			err := Yielding(ctx, conn, func(tx pgx.Tx) error {
				var count int64
				err := tx.QueryRow(ctx, "SELECT syncgate.backfill_blocks($1, $2::oid, $3, $4)", id, p.OID, first, backfillBlocks).Scan(&count)
				done += count
				return err
			})
			if err != nil {
				return err
			}
			progress(done, max(done, total))
		}
	}
	return Yielding(ctx, conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "SELECT syncgate.finish_capture($1)", id)
		return err
	})
}

//go:embed yielding.sql
var yieldingSQL string

// Yielding runs a transaction that gives up after a short wait for a lock, and tries it again until ctx ends. If it waited
// longer, the application's writes would queue behind it, or lose a deadlock against it.
func Yielding(ctx context.Context, conn *pgx.Conn, work func(pgx.Tx) error) error {
	const pause = 200 * time.Millisecond
	for {
		err := pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
			if _, err := tx.Exec(ctx, yieldingSQL); err != nil {
				return err
			}
			return work(tx)
		})
		if state := pgapply.SQLState(err); state != "55P03" && state != "40P01" {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(pause):
		}
	}
}
