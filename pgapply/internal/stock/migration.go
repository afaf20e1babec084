package stock

// When an app adds or renames a column, the stock client records that column of every row as written, at version 1, and
// pushes it. Nobody has edited those cells. For a new column they hold its default, which must not replace a value that
// someone else has put there. For a renamed one they hold the old value, which may have an edit that was not sent yet.

// MayFollowMigration reports whether a push may have such cells. Only the stock client gives a payload a schema hash. The
// cells come in the first push with a new hash, and again if that push is repeated.
func MayFollowMigration(schemaHash uint64, hashIsNew, isRepeat bool) bool {
	return schemaHash != 0 && (hashIsNew || isRepeat)
}

// IsFromMigration reports whether a cell of such a push, in a row that the device had before, may be no edit at all.
func IsFromMigration(version int64) bool { return version == 1 }

// HidesEdit reports whether a cell from a migration is an edit after all. That is so for a renamed column if the device
// had been sent the server's present value, and now has another.
func HidesEdit(columnWasRenamed, hadServersValue, differsFromServer bool) bool {
	return columnWasRenamed && hadServersValue && differsFromServer
}
