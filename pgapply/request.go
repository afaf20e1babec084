package pgapply

import (
	"time"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
)

// WriteNow and DeleteNow take the place of a causal length in a change that has no clocks. The engine gives such a change
// the clocks that make it win.
const (
	WriteNow  int64 = 0
	DeleteNow int64 = -1
)

// Page sizes, in bytes before compression.
const (
	DefaultPageBytes = 2 << 20
	MaxPageBytes     = 8 << 20
)

// Request is a push, a pull, or both.
type Request struct {
	Site payload.SiteID
	// Stock marks the stock SQLite client on its own HTTP routes, which needs some workarounds.
	Stock bool
	Push  *Push
	Pull  *Pull
}

// Push is what a device sends.
type Push struct {
	Changes *payload.Payload
	// Version is the device's counter once these changes are counted; zero if it keeps none.
	Version int64
	// FirstVersion is the version at which the changes start, or zero. If the server has not acknowledged the version just
	// before it, nothing is applied.
	FirstVersion int64
}

// Pull asks for the page after Cursor.
type Pull struct {
	Cursor int64
	// MaxBytes is DefaultPageBytes if zero, and is capped at MaxPageBytes.
	MaxBytes int
	// Decoded says that the caller reads the rows itself. The page then leaves out the changes that only the stock client
	// needs, such as a renamed column under its old name.
	Decoded bool
	// Subset narrows what the device holds. If it is nil, that is all that the caller may read.
	Subset *syncgatev1.Subset
}

// Response answers a Request. Push and Page are set where the request had a push and a pull.
type Response struct {
	Push *PushResult
	Page *Page
}

// PushResult counts what became of a push's rows.
type PushResult struct {
	Applied, Stale int
	Rejections     []Rejection
	// Acknowledged is false if the device must keep its changes: they left a gap, or refused rows could not be kept.
	Acknowledged bool
	// Version is the device's acknowledged version after the push.
	Version int64
}

// Page is a bounded part of what a device lacks. The changes of one row are next to each other.
type Page struct {
	// Changes is never nil, and is empty if there is nothing new.
	Changes *payload.Payload
	// AccessLost has the positions in Changes of tombstones for rows that still exist. LeftSubset has those among them that
	// the caller may still read.
	AccessLost, LeftSubset map[int]bool
	Cursor                 int64
	More                   bool
	// Acknowledged is the device's acknowledged version.
	Acknowledged int64
}

// Reason says why a row was refused.
type Reason string

// The reasons for a Rejection.
const (
	ReasonDenied        Reason = "denied"
	ReasonConstraint    Reason = "constraint"
	ReasonInvalidValue  Reason = "invalid_value"
	ReasonUnknownTable  Reason = "unknown_table"
	ReasonUnknownColumn Reason = "unknown_column"
	// ReasonCancelled marks the delete of a row that was waiting because its table is not synced. The delete is stored in that
	// row's place, in case the table is ever enabled, and is never shown.
	//
	// Only syncgate's own packages need it.
	ReasonCancelled Reason = "cancelled"
)

// Rejection is a refused row. Its Message is safe to show to the caller.
type Rejection struct {
	Table   string
	Key     payload.Key
	Reason  Reason
	Message string
	// Cause is PostgreSQL's own message, if there was one. It may quote other rows, so it is for operators alone.
	Cause string
	// WillRetry says that the row is tried again. Otherwise it is only kept for the record.
	WillRetry bool
	// Changes is what the device wrote.
	Changes *payload.Payload
}

// KeptRejection is a Rejection as the server stores it.
type KeptRejection struct {
	Rejection
	ID        int64
	Subject   string
	Site      payload.SiteID
	Attempts  int
	CreatedAt time.Time
}

// Session is the caller as PostgreSQL sees it.
type Session struct {
	Role string
	// Claims is JSON.
	Claims string
}

// Table describes a synced table as far as one role may read it.
type Table struct {
	// Name is the name on devices.
	Name    string
	Schema  string
	Columns []Column
	// SQLiteSchema creates the table on a device and starts syncing it.
	SQLiteSchema string
}

// Column describes one column of a Table.
type Column struct {
	Name, PostgresType, SQLiteType string
	PrimaryKey, NotNull            bool
	// SQLiteDefault is a SQLite literal, or empty.
	SQLiteDefault string
	// Merge is the kind that syncgate.merge_column has chosen, or empty.
	Merge string
}
