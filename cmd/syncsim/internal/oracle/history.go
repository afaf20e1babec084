// Package oracle judges what a simulation has recorded. It imports nothing of syncgate's, and knows nothing of clocks or
// ledgers. What happened on the server comes from PostgreSQL's write-ahead log, and what a device was told from the
// client's public API and from the bytes on the wire.
package oracle

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Token matches the keys and values that a simulation makes up, such as "t#12~". They can be found in any encoding.
var Token = regexp.MustCompile(`[a-z]#\d+~`)

// RowID names a row. A key of several columns has a slash between them.
type RowID struct{ Table, Key string }

func (id RowID) String() string { return id.Table + " " + id.Key }

// Row has the values that are not NULL, by the first name of their column.
type Row map[string]string

func (r Row) String() string {
	var cells []string
	for _, column := range slices.Sorted(maps.Keys(r)) {
		cells = append(cells, column+"="+r[column])
	}
	return strings.Join(cells, " ")
}

// Rows are the rows of all synced tables.
type Rows map[RowID]Row

// KeyColumns has the key of each table of schema.sql.
var KeyColumns = map[string][]string{
	"teams": {"id"}, "members": {"team", "member"}, "projects": {"id"}, "tasks": {"id"}, "notes": {"owner", "id"}, "tallies": {"id"},
}

// FirstName returns the name that a table or a column had at first. A rename turns body into body_2.
func FirstName(name string) string {
	first, _, _ := strings.Cut(name, "_")
	return first
}

// IDOf takes a table's present name.
func IDOf(table string, row Row) RowID {
	var key []string
	for _, column := range KeyColumns[FirstName(table)] {
		key = append(key, row[column])
	}
	return RowID{FirstName(table), strings.Join(key, "/")}
}

// Event is one thing that has happened. Device is empty for one on the server.
type Event struct {
	At     time.Time
	Device string
	What   any
}

// These are what can happen on a device.
type (
	// Write is a committed local insert, update or delete. Before is nil for an insert, and Cells for a delete.
	Write struct {
		Row           RowID
		Before, Cells Row
	}
	// Reported is what the client has listed for the app. If Dismissed is set, the app has then dismissed those rejections.
	Reported struct {
		Rejections []Rejection
		Conflicts  []Conflict
		Dismissed  bool
	}
	// Synced is a call of Sync that has returned without an error.
	Synced struct{ Began time.Time }
	// Received has the tokens in a reply, on its way to the device.
	Received struct{ Tokens []string }
	// DeviceRestored puts a backup in place of the file. File has what that holds.
	DeviceRestored struct {
		BackupAt time.Time
		File     Rows
	}
	// Settled has the file once nothing changes any more, and what SELECT gives under the user's role, within the subset.
	// Both lack the rows whose refused writes are still in the file.
	Settled struct{ File, Selected Rows }
)

// These are what can happen on the server.
type (
	// Commit is a transaction. A deleted row is nil. Passing has what rows were for a moment inside it, as when an edit
	// lands and a cascade then takes its row.
	Commit struct {
		Rows    Rows
		Passing []Rows
	}
	// Loaded is the whole database, at the start or after a restore. Files has what each device held just then.
	Loaded struct {
		Rows     Rows
		BackupAt time.Time
		Files    map[string]Rows
	}
)

// Note is only for a reader of the history, as of a fault that was made.
type Note string

// Rejection is a refused write.
type Rejection struct {
	Row                RowID
	Reason             string
	Values             Row
	Deleted, WillRetry bool
}

// Conflict is a collision. Column is empty if a whole write has lost.
type Conflict struct {
	Row                RowID
	Column, Lost, Kept string
	LocalWon, Deleted  bool
}

// describe returns an event as a line of a history about one row of one device, or "" if it has no bearing on that.
func (e Event) describe(device string, row RowID) string {
	isOwn := e.Device == device || e.Device == ""
	switch what := e.What.(type) {
	case Write:
		if what.Row == row {
			return what.describe()
		}
	case Tallied:
		if what.Row == row {
			return "types " + what.Word
		}
	case Commit:
		if after, isWritten := what.Rows[row]; isWritten && after == nil {
			return "commits its delete"
		} else if isWritten {
			return "commits " + after.String()
		}
	case Loaded:
		return fmt.Sprintf("is loaded, with the row as [%v]", what.Rows[row])
	case Reported:
		return what.describe(row)
	case Synced:
		if isOwn {
			return "has synced"
		}
	case DeviceRestored:
		if isOwn {
			return fmt.Sprintf("is restored from a backup of %.3f s before", e.At.Sub(what.BackupAt).Seconds())
		}
	case Note:
		if isOwn {
			return string(what)
		}
	}
	return ""
}

func (w Write) describe() string {
	switch {
	case w.Cells == nil:
		return "deletes it"
	case w.Before == nil:
		return "inserts " + w.Cells.String()
	}
	return "sets " + w.Cells.String()
}

func (r Reported) describe(row RowID) string {
	var parts []string
	for _, rejection := range r.Rejections {
		if rejection.Row == row {
			parts = append(parts, rejection.describe(r.Dismissed))
		}
	}
	for _, conflict := range r.Conflicts {
		if conflict.Row == row {
			parts = append(parts, conflict.describe())
		}
	}
	return strings.Join(parts, "; ")
}

func (r Rejection) describe(isDismissed bool) string {
	verb, written, fate := "lists", r.Values.String(), "final"
	if isDismissed {
		verb = "dismisses"
	}
	if r.Deleted {
		written = "its delete"
	}
	if r.WillRetry {
		fate = "waiting"
	}
	return fmt.Sprintf("%s %s as refused (%s, %s)", verb, written, r.Reason, fate)
}

func (c Conflict) describe() string {
	switch {
	case c.Column == "":
		return "lists its whole write as lost"
	case c.Deleted:
		return fmt.Sprintf("lists %s=%s as lost to a delete", c.Column, c.Lost)
	}
	return fmt.Sprintf("lists %s=%s as lost to %s", c.Column, cmp.Or(c.Lost, "NULL"), cmp.Or(c.Kept, "NULL"))
}
