package tables

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// Comparison is what comparing a table with its clocks has found. Clocks hold no values, so only keys can be compared.
type Comparison struct {
	Rows, RowsWithoutClock, ClocksWithoutRow int64
	// MissedWrites says that the triggers are off, or have been since the gateway last looked.
	MissedWrites bool
}

// Agrees reports whether nothing was found.
func (c Comparison) Agrees() bool {
	return c.RowsWithoutClock == 0 && c.ClocksWithoutRow == 0 && !c.MissedWrites
}

// Check compares a table of the built-in engine with its clocks, and changes nothing. It needs the owner's connection.
func Check(ctx context.Context, conn *pgx.Conn, table string) (c Comparison, err error) {
	err = Yielding(ctx, conn, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, "SELECT * FROM syncgate.check_table($1::text::regclass)", table).
			Scan(&c.Rows, &c.RowsWithoutClock, &c.ClocksWithoutRow, &c.MissedWrites)
	})
	return c, err
}

// Repair restores a table's triggers, mends its clocks, and has all its values sent to devices again. It needs the owner's connection.
func Repair(ctx context.Context, conn *pgx.Conn, table string) error {
	// Restoring the triggers blocks writes until the commit, so that comes first and alone.
	for _, sql := range []string{
		"SELECT syncgate.restore_triggers(syncgate.synced_table($1::text::regclass))",
		"SELECT syncgate.repair_table($1::text::regclass)",
	} {
		err := Yielding(ctx, conn, func(tx pgx.Tx) error {
			_, err := tx.Exec(ctx, sql, table)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
