package sqlite

import (
	"context"
	"errors"
	"strings"

	"github.com/syncgate/syncgate/client/internal/fault"
)

// fileFaults go by SQLite's own fixed words for its result codes. Those are all that the drivers' errors have in common.
var fileFaults = []struct {
	words  string
	kind   fault.Kind
	remedy string
}{
	{"database is locked", fault.Busy, "another connection is holding the file; end its transaction, and try again"},
	{"database table is locked", fault.Busy, "another connection is holding a table; do not use a shared cache"},
	{"database is closed", fault.Closed, "the *sql.DB has been closed; close the client first"},
	{"readonly database", fault.Storage, "the file cannot be written; check its permissions"},
	{"disk I/O error", fault.Storage, "the file could not be read or written; check that the storage has room, and try again"},
	{"unable to open database file", fault.Storage, "the file cannot be opened; check that its folder exists and can be written"},
	{"malformed", fault.DamagedFile, "the file is damaged; keep a copy if it has unsent changes, and sync into a new file"},
	{"database or disk is full", fault.DiskFull, "the storage is full, and nothing was changed; free some space, and try again"},
	{"file is not a database", fault.ForeignFile, "the file is not a SQLite database; choose another name"},
}

// Explain gives a driver's error its kind and its remedy. Any that is not the file's is a fault in a statement.
func Explain(err error) error {
	if err == nil || fault.KindOf(err) != "" || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	// A constraint's message has names and words of the app's, which could be any.
	if message := err.Error(); !strings.Contains(message, "constraint failed") && !strings.Contains(message, "malformed JSON") {
		for _, known := range fileFaults {
			if strings.Contains(message, known.words) {
				return known.kind.Errorf("%s (%w)", known.remedy, err)
			}
		}
	}
	return fault.SQL.Errorf("%w", err)
}
