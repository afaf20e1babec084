package file

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// Unsent writes are frozen into an upload. The file keeps that until its outcome is known, and edits made meanwhile go in the next.

const (
	maxUploadRows = 5000
	maxWantedRows = 1000
	// cellOverhead is what the gateway counts for each cell, besides its names, key and value.
	cellOverhead = 80
)

// Limits are sizes as the gateway counts them.
type Limits struct {
	// BatchBytes is what an upload stays below unless it has one row. The gateway refuses anything above GatewayBytes.
	BatchBytes, GatewayBytes int64
}

// Request is an exchange, as far as its reply depends on it.
type Request struct {
	SiteID []byte
	Cursor string
	// Subset is nil if the file holds everything. storedSubset is the same as the file has it.
	Subset       *syncgatev1.Subset
	storedSubset []byte
	// Upload is nil if there is nothing to say.
	Upload *syncgatev1.Upload
	// HasAll is set if nothing is left to send after it.
	HasAll bool
}

// NextRequest returns what to send: the upload that is frozen already, or else a new one.
func (f *File) NextRequest(limits Limits) Request {
	request := Request{SiteID: f.SiteID, Cursor: f.Cursor, Subset: f.ReadSubset(), storedSubset: f.Subset, Upload: f.readUpload()}
	if request.Upload != nil {
		return request
	}
	f.respellKeys()
	f.Exec(statements.DropUnmarkedEdits)
	writes, hasAllWrites := f.chooseWrites(limits)
	wanted, hasAllWanted := f.takeWanted(writes)
	request.HasAll = hasAllWrites && hasAllWanted && !slices.ContainsFunc(writes, func(w write) bool { return w.leftOver != nil })
	isNew := f.Cursor == ""
	if len(writes)+len(wanted) == 0 && f.Undescribed == nil && !isNew {
		return request
	}
	f.freezeMarks(writes...)
	f.UploadNumber++
	upload := &syncgatev1.Upload{
		Id: newID(), Number: f.UploadNumber, FileId: f.FileID, Rows: toRuns(append(writes, wanted...)), HasOldBases: f.HasOldBases,
	}
	if isNew || f.Undescribed != nil {
		upload.Schema, f.Undescribed = f.describe(), nil
	}
	if isNew && f.FormerSiteID != nil {
		upload.FormerSiteId, upload.FormerNumber = f.FormerSiteID, f.One(statements.LastLanded).Int(0)
	}
	encoded, err := proto.Marshal(upload)
	f.Fail(err)
	f.Exec(statements.WriteUpload, upload.GetId(), encoded)
	f.Save()
	request.Upload = upload
	return request
}

func (f *File) describe() *syncgatev1.DeviceSchema {
	schema := &syncgatev1.DeviceSchema{}
	for id, t := range f.Tables {
		schema.Tables = append(schema.Tables, &syncgatev1.DeviceTable{
			Name: t.Name, Columns: t.namesAt(t.cellPositions()), Refetch: slices.Contains(f.Undescribed, id),
		})
	}
	return schema
}

func (f *File) freezeMarks(writes ...write) {
	f.ForRows(statements.FreezeMarks, mapped(writes, func(w write) sqlite.Row {
		var saved any
		if w.unsent.saved != nil {
			saved = packed.Encode(w.table, w.columns, w.row)
		}
		frozen := w.unsent.allMarks()
		if w.leftOver != nil {
			frozen = append(frozen, cutShort)
		}
		return sqlite.Row{w.unsent.id, frozen.String(), w.leftOver.String(), saved}
	}))
	f.ForRows(statements.FreezeEdits, slices.Concat(mapped(writes, func(w write) []sqlite.Row { return w.lastWrites })...))
}

func isDelete(w write) bool { return w.row.Kind == packed.Delete }

// chooseWrites takes the oldest writes.
func (f *File) chooseWrites(limits Limits) (writes []write, hasAll bool) {
	if writes, hasAll = f.readUntilFull(f.readUnsent(statements.OldestToSend, maxUploadRows+1), limits); !hasAll {
		writes = f.cut(writes, limits)
	}
	if slices.ContainsFunc(writes, isDelete) {
		// The server holds a delete back if its cascade would take a child that a refused write was to move elsewhere.
		waiting, _ := f.readUntilFull(f.readUnsent(statements.WaitingRows, maxUploadRows), limits)
		size := totalSize(writes)
		for _, w := range waiting {
			if size += w.size(); size <= limits.BatchBytes {
				writes = append(writes, w)
			}
		}
	}
	return writes, hasAll
}

// cut is for a backlog that does not fit one upload. It cuts between two local transactions where it can.
func (f *File) cut(writes []write, limits Limits) []write {
	for end, w := range slices.Backward(writes) {
		if w.unsent.endsCommit {
			return writes[:end+1]
		}
	}
	if len(f.Tables) > 1 {
		if parentsFirst := f.oldestByTable(); len(parentsFirst) > 0 {
			writes, _ = f.readUntilFull(parentsFirst, limits)
			return writes
		}
	}
	// A delete and the insert after it may be one change of key, which the server must see together.
	if last := len(writes) - 1; last > 0 && isDelete(writes[last]) {
		return writes[:last]
	}
	return writes
}

// oldestByTable is for a transaction that does not fit one upload. It returns its rows up to the first delete, parents first.
func (f *File) oldestByTable() (rows []*unsent) {
	barrier := f.One(statements.FirstBarrier).Int(0)
	for _, t := range slices.SortedStableFunc(slices.Values(f.Tables), func(a, b *Table) int { return cmp.Compare(a.Rank, b.Rank) }) {
		if len(rows) < maxUploadRows && f.One(statements.HasUnsent, t.Name).Bool(0) {
			rows = append(rows, f.readUnsent(statements.OldestOfTable, t.Name, barrier, maxUploadRows-len(rows))...)
		}
	}
	return rows
}

// readUntilFull reads the values of rows until they fill an upload. A row that no upload could hold becomes a rejection.
func (f *File) readUntilFull(rows []*unsent, limits Limits) (writes []write, hasAll bool) {
	var size int64
	for rest := rows; len(rest) > 0; {
		count := 1
		for count < min(len(rest), readAhead) && rest[count].table == rest[0].table {
			count++
		}
		t := f.recordedTable(rest[0].table)
		read := f.readWrites(t, rest[:count])
		f.addEdits(t, read, limits.GatewayBytes/4)
		for _, w := range read {
			if w.size() > limits.GatewayBytes {
				f.freezeMarks(w)
				f.setApart(w, Refusal{Reason: "too_large", Message: fmt.Sprintf(
					"the row takes %d bytes, and the gateway's limit is %d; shorten its values, or raise SYNCGATE_MAX_PAYLOAD_BYTES", w.size(), limits.GatewayBytes)})
				continue
			}
			if size += w.size(); len(writes) == maxUploadRows || len(writes) > 0 && size > limits.BatchBytes {
				return writes, false
			}
			writes = append(writes, w)
		}
		rest = rest[count:]
	}
	return writes, len(rows) <= maxUploadRows
}

// size is no less than what the gateway counts for the row, which it expands into cells that each repeat the key.
func (w write) size() int64 {
	repeated := cellOverhead + len(w.table)
	for _, value := range w.row.Key {
		repeated += 10 + valueSize(value)
	}
	size := int64(repeated)
	for i, value := range w.row.Values {
		size += int64(repeated + len(w.columns[i]) + valueSize(value))
	}
	for _, edit := range w.edits {
		size += int64(writeOverhead*len(edit.GetWriteIds()) + len(edit.GetBase()) + len(edit.GetValue()))
	}
	return size
}

func valueSize(value any) int {
	text, _ := value.(string)
	blob, _ := value.([]byte)
	return len(text) + len(blob)
}

func totalSize(writes []write) (size int64) {
	for _, w := range writes {
		size += w.size()
	}
	return size
}

// setApart keeps a row out of uploads until it is written again, or the file is opened again.
func (f *File) setApart(w write, why Refusal) {
	why.WillRetry = true
	f.ForValues(statements.SetState, []any{w.unsent.id}, stateSetApart)
	f.ForRows(statements.AddRefusal, []sqlite.Row{why.record(w)})
}

// takeWanted takes the rows to ask for. One that the upload also writes waits for the next.
func (f *File) takeWanted(writes []write) (asked []write, hasAll bool) {
	wanted := f.All(statements.ReadWanted, maxWantedRows+1)
	if len(wanted) == 0 {
		return nil, true
	}
	isWritten := map[rowName]bool{}
	for _, w := range writes {
		isWritten[nameRow(w.table, w.key)] = true
	}
	for _, row := range wanted[:min(len(wanted), maxWantedRows)] {
		table, key, kind := row.Text(0), row.At(1), packed.Want
		if row.Bool(2) {
			kind = packed.Dismiss
		}
		if !isWritten[nameRow(table, key)] {
			asked = append(asked, write{table: table, row: packed.Row{Kind: kind, Key: f.recordedTable(table).keyValues(key), Length: 1}})
			f.deleteByKeys("syncgate_wanted", table, key)
		}
	}
	return asked, len(asked) == len(wanted)
}

func toRuns(writes []write) (runs []*syncgatev1.Rows) {
	byShape, counts := map[string]*syncgatev1.Rows{}, map[string]uint32{}
	for _, w := range writes {
		shape := w.table + "\x00" + strings.Join(w.columns, "\x00")
		if byShape[shape] == nil {
			byShape[shape] = &syncgatev1.Rows{Table: w.table, KeySize: uint32(len(w.row.Key)), Columns: w.columns}
			runs = append(runs, byShape[shape])
		}
		byShape[shape].Data = packed.Append(byShape[shape].GetData(), w.row)
		for _, edit := range w.edits {
			edit.Row = counts[shape]
			byShape[shape].Edits = append(byShape[shape].Edits, edit)
		}
		counts[shape]++
	}
	return runs
}
