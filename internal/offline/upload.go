package offline

import (
	"errors"
	"fmt"
	"slices"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/internal/rowindex"
	"github.com/syncgate/syncgate/payload"
)

// The limits of an upload, besides its size.
const (
	maxRows      = 20_000
	maxTables    = 2000
	maxColumns   = 2000
	maxNameBytes = 255
	maxClock     = 1 << 53
	idBytes      = 16
)

var errTooManyBytes = fmt.Errorf("%w: send fewer rows, or raise SYNCGATE_MAX_PAYLOAD_BYTES", payload.ErrTooLarge)

// Upload is a checked and decoded syncgatev1.Upload.
type Upload struct {
	ID, FileID, FormerSite []byte
	Number                 int64
	HasOldBases            bool
	// Schema is set if the device has described its tables. Refetch has the folded names of those to send again.
	Schema  Schema
	Refetch []string
	// Rows is in the order of the message. Changes has the same rows as cells, which is how engines take a push.
	Rows    []*Row
	Changes *payload.Payload

	byName map[rowName]*Row
	// conflictBytes counts the values that outcomes have taken so far.
	conflictBytes int
}

type rowName struct {
	table string
	key   payload.Key
}

// Row returns the uploaded row with a key.
func (u *Upload) Row(table string, key payload.Key) *Row {
	return u.byName[rowName{payload.FoldName(table), key}]
}

// HasWrites reports whether any row would change the server's.
func (u *Upload) HasWrites() bool {
	return slices.ContainsFunc(u.Rows, func(row *Row) bool { return !row.OnlyAsks() })
}

// ResetOutcomes forgets what an earlier attempt at the transaction has found.
func (u *Upload) ResetOutcomes() {
	for _, row := range u.Rows {
		row.ResetOutcome()
		row.LandedWrites = nil
	}
}

// NoteLandedBefore takes the ids of the inserts that have reached the server before.
func (u *Upload) NoteLandedBefore(ids []int64) {
	slices.Sort(ids)
	for _, row := range u.Rows {
		_, row.LandedBefore = slices.BinarySearch(ids, row.InsertID)
	}
}

// WithoutWrites returns the cells of the rows that only ask for something.
func (u *Upload) WithoutWrites() *payload.Payload {
	var cells rowindex.Builder
	for _, row := range u.Rows {
		if row.OnlyAsks() {
			row.appendCells(&cells)
		}
	}
	return cells.Payload()
}

// DecodeUpload checks a message. It fails with [payload.ErrTooLarge] if the cells would take more than maxBytes.
func DecodeUpload(message *syncgatev1.Upload, maxBytes int64) (*Upload, error) {
	u := &Upload{
		ID: message.GetId(), FileID: message.GetFileId(), FormerSite: message.GetFormerSiteId(), Number: message.GetNumber(),
		HasOldBases: message.GetHasOldBases(), byName: map[rowName]*Row{},
	}
	if len(u.ID) != idBytes || len(u.FileID) != idBytes || len(u.FormerSite) != 0 && len(u.FormerSite) != idBytes || u.Number < 1 {
		return nil, fmt.Errorf("its ids must have %d bytes each, and its number must be 1 or more", idBytes)
	}
	if err := u.readSchema(message.GetSchema()); err != nil {
		return nil, err
	}
	var cells rowindex.Builder
	for i, run := range message.GetRows() {
		columns, err := foldNames(run.GetTable(), run.GetColumns())
		first := len(u.Rows)
		if err == nil {
			err = packed.Read(run, func(sent packed.Row) error {
				row := &Row{Row: sent, Table: run.GetTable(), Key: payload.NewKey(sent.Key...), columns: columns, upload: u}
				row.Row.Key = nil
				if err := u.add(row, &maxBytes); err != nil {
					return err
				}
				row.appendCells(&cells)
				return nil
			})
		}
		if err == nil {
			err = readEdits(run.GetEdits(), u.Rows[first:], &maxBytes)
		}
		if err != nil {
			return nil, fmt.Errorf("rows[%d]: %w", i, err)
		}
	}
	u.Changes = cells.Payload()
	return u, nil
}

// ExpandedSize returns the most that a message's cells can take, without decoding it. Every value has a byte at least, and
// every cell repeats its names and its row's key, which could be nearly all of the data.
func ExpandedSize(message *syncgatev1.Upload) (size int64) {
	for _, run := range message.GetRows() {
		data, cells := int64(len(run.GetData())), int64(len(run.GetColumns())+1)
		rowBytes := cells * int64(cellOverhead+len(run.GetTable()))
		for _, name := range run.GetColumns() {
			rowBytes += int64(len(name))
		}
		size += cells*data + min(data/cells, maxRows)*rowBytes
		for _, edit := range run.GetEdits() {
			size += editBytes(edit)
		}
	}
	return size
}

func (u *Upload) add(row *Row, bytesLeft *int64) error {
	*bytesLeft -= row.cellBytes()
	name := rowName{payload.FoldName(row.Table), row.Key}
	isBadVersion := func(c payload.Cell) bool { return c.Version < 0 || c.Version > maxClock }
	switch {
	case len(u.Rows) == maxRows:
		return fmt.Errorf("%w: an upload may have %d rows", payload.ErrTooLarge, maxRows)
	case *bytesLeft < 0:
		return errTooManyBytes
	case u.byName[name] != nil:
		return errors.New("a row is there twice")
	case row.Kind == packed.Left:
		return errors.New("only a page can say that a row has left")
	case row.Length < 0 || row.Length > maxClock || !payload.Alive(row.Length) && (row.Length > 0 || row.Kind == packed.Write):
		return errors.New("a causal length must be odd, or 0 for a row that the device did not have")
	case slices.ContainsFunc(row.Cells, isBadVersion):
		return errors.New("a version is out of range")
	}
	u.Rows, u.byName[name] = append(u.Rows, row), row
	return nil
}

func (u *Upload) readSchema(message *syncgatev1.DeviceSchema) error {
	if message == nil {
		return nil
	}
	if len(message.GetTables()) > maxTables {
		return fmt.Errorf("a device may have %d tables", maxTables)
	}
	u.Schema = Schema{}
	for _, table := range message.GetTables() {
		columns, err := foldNames(table.GetName(), table.GetColumns())
		if err != nil {
			return fmt.Errorf("schema: %w", err)
		}
		name := payload.FoldName(table.GetName())
		if _, seen := u.Schema[name]; seen {
			return fmt.Errorf("schema: the table %.64q is there twice", table.GetName())
		}
		if u.Schema[name] = columns; table.GetRefetch() {
			u.Refetch = append(u.Refetch, name)
		}
	}
	return nil
}

// foldNames checks the names of a table and its columns, and returns the latter folded.
func foldNames(table string, columns []string) ([]string, error) {
	if table == "" || len(table) > maxNameBytes || len(columns) > maxColumns {
		return nil, fmt.Errorf("a table needs a name of 1 to %d bytes, and may have %d columns", maxNameBytes, maxColumns)
	}
	folded, seen := make([]string, len(columns)), map[string]bool{payload.FoldName(payload.RowMarker): true}
	for i, name := range columns {
		folded[i] = payload.FoldName(name)
		if _, isReserved := edits.ParseBaseCell(folded[i]); isReserved || name == "" || len(name) > maxNameBytes || seen[folded[i]] {
			return nil, fmt.Errorf("the column name %.64q is empty, reserved, there twice, or over %d bytes", name, maxNameBytes)
		}
		seen[folded[i]] = true
	}
	return folded, nil
}
