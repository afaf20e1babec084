package file

import (
	"bytes"
	"math"

	"google.golang.org/protobuf/proto"

	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// readUpload returns the frozen upload, or nil.
func (f *File) readUpload() *syncgatev1.Upload {
	found := f.One(statements.ReadUpload)
	if found == nil {
		return nil
	}
	upload := &syncgatev1.Upload{}
	f.Fail(proto.Unmarshal(found.Bytes(0), upload))
	return upload
}

// IsCurrent reports whether the file is still as it was when a request was made. Another process may have synced it meanwhile.
func (f *File) IsCurrent(request Request) bool {
	frozenID := f.One(statements.ReadUploadID).Bytes(0)
	return bytes.Equal(f.SiteID, request.SiteID) && f.Cursor == request.Cursor && bytes.Equal(frozenID, request.Upload.GetId())
}

// sentRun is a run of an upload, with each row's entry in the queue.
type sentRun struct {
	table   *Table
	columns []string
	writes  []write
}

func (f *File) readSent(upload *syncgatev1.Upload) []sentRun {
	return mapped(upload.GetRows(), func(run *syncgatev1.Rows) sentRun {
		t, reader := f.recordedTable(run.GetTable()), packed.NewReader(run)
		rows := reader.Next(math.MaxInt)
		if f.Fail(reader.Err()); f.Err() != nil {
			return sentRun{table: t}
		}
		writes := mapped(rows, func(row packed.Row) write {
			return write{table: t.Name, key: f.storedKey(t, row.Key), columns: run.GetColumns(), row: row}
		})
		queued := f.findUnsent(t.Name, mapped(writes, func(w write) any { return w.key })...)
		for i, w := range writes {
			if u := queued[asMapKey(w.key)]; u != nil && w.row.Kind < packed.Want && len(u.frozenMarks) > 0 {
				writes[i].unsent = u
			}
		}
		return sentRun{t, run.GetColumns(), writes}
	})
}

// thaw takes the frozen upload back, so that its rows go in others, and returns those that are still queued. If the server
// has applied it after all, it will notice, and make the device start over.
func (f *File) thaw() (queued []write) {
	upload := f.readUpload()
	f.Exec(statements.ClearUpload)
	var asked []sqlite.Row
	for _, run := range f.readSent(upload) {
		for _, w := range run.writes {
			if w.row.Kind >= packed.Want {
				asked = append(asked, sqlite.Row{w.table, w.key, w.row.Kind == packed.Dismiss, nil})
			} else if w.unsent != nil {
				queued = append(queued, w)
			}
		}
	}
	f.ForRows(statements.Want, asked)
	if upload.GetSchema() != nil {
		f.describeAgain()
	}
	for id, table := range upload.GetSchema().GetTables() {
		if table.GetRefetch() {
			f.describeAgain(id)
		}
	}
	return queued
}

// Split is for an upload that the gateway cannot take as a whole. It thaws that, and returns the size for the next one to
// try. If it had just one write, it sets that row apart, and any size will do. If it had none, it returns 0.
func (f *File) Split(why Refusal) int64 {
	writes := f.thaw()
	f.Save()
	if len(writes) != 1 {
		return totalSize(writes) / 4
	}
	// A row that has been written again since may pass as it is now.
	if writes[0].unsent.isUnchanged() {
		f.setApart(writes[0], why)
	}
	return math.MaxInt64
}
