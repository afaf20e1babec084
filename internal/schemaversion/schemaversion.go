// Package schemaversion decides whether a program can run on a database. A program goes by the number of its last migration.
package schemaversion

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Check explains why a program cannot run on the installed version of the schema, or returns nil. It needs all its own
// migrations, and can do with later ones that allow it.
func Check(ctx context.Context, conn *pgx.Conn, installed, program int) error {
	if installed > program {
		var oldest int
		if err := conn.QueryRow(ctx, "SELECT syncgate.oldest_program($1)", installed).Scan(&oldest); err != nil || oldest <= program {
			return err
		}
	}
	return Mismatch(installed, program)
}

// Mismatch says what to do about versions that differ, and returns nil if they are equal.
func Mismatch(installed, program int) error {
	switch {
	case installed > program:
		return fmt.Errorf("the schema syncgate is at version %d, which is newer than this program's %d; upgrade the program", installed, program)
	case installed < program:
		return fmt.Errorf("the schema syncgate is at version %d, and this program needs %d; run: syncgate migrate", installed, program)
	}
	return nil
}
