package client

import "github.com/syncgate/syncgate/client/internal/fault"

// Each error of this package is one of these to errors.Is, or else a context's. Its message names the cause and the remedy.
// None loses a committed write.
var (
	// ErrInvalidArgument is a bad option or subset, or a transaction that would take writes off the queue.
	ErrInvalidArgument error = fault.InvalidArgument
	// ErrSQL is a statement that SQLite has refused.
	ErrSQL error = fault.SQL
	// ErrClosed says that the client was closed, or its file erased.
	ErrClosed error = fault.Closed
	// ErrUnsentChanges says that Erase would lose writes.
	ErrUnsentChanges error = fault.UnsentChanges
	// ErrSchemaConflict says that a synced name is one of the app's own, or that a transaction would alter a synced table.
	ErrSchemaConflict error = fault.SchemaConflict
	// ErrLocalConstraint says that an index or a trigger of the app's keeps a pulled row out. All else has synced.
	ErrLocalConstraint error = fault.LocalConstraint

	// ErrForeignFile is a file that syncgate did not create. It is left as it is.
	ErrForeignFile error = fault.ForeignFile
	// ErrNewerFile is a file from a later release. It is left as it is.
	ErrNewerFile error = fault.NewerFile
	// ErrDamagedFile says that SQLite cannot read the file, or that its writes may have gone unnoticed. See Options.Repair.
	ErrDamagedFile error = fault.DamagedFile
	// ErrDiskFull says that the storage is full.
	ErrDiskFull error = fault.DiskFull
	// ErrStorage says that the file cannot be opened, read or written.
	ErrStorage error = fault.Storage
	// ErrBusy says that another connection has held the file for 30 seconds.
	ErrBusy error = fault.Busy

	// ErrOffline says that the gateway cannot be reached.
	ErrOffline error = fault.Offline
	// ErrUnavailable says that the gateway or its database is busy or down.
	ErrUnavailable error = fault.Unavailable
	// ErrUnauthenticated says that there is no valid token.
	ErrUnauthenticated error = fault.Unauthenticated
	// ErrPermissionDenied says that the token's role or tier may not do this.
	ErrPermissionDenied error = fault.PermissionDenied
	// ErrWrongUser says that the file belongs to another user. Nothing was sent or applied.
	ErrWrongUser error = fault.WrongUser
	// ErrWrongDatabase says that the file belongs to another database. Nothing was sent or applied.
	ErrWrongDatabase error = fault.WrongDatabase
	// ErrTooLarge says that the gateway or a proxy refuses a request for its size.
	ErrTooLarge error = fault.TooLarge
	// ErrBadResponse is a damaged page, or a page from a proxy or a Wi-Fi login.
	ErrBadResponse error = fault.BadResponse
	// ErrGateway is any other error of the gateway.
	ErrGateway error = fault.Gateway
)

// Code returns the name that all of syncgate's clients have for an error, such as "offline" for [ErrOffline]. It returns
// "" for one that is not this package's.
func Code(err error) string { return string(fault.KindOf(err)) }
