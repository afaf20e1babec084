package file

import (
	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// Refusal says why a write has not landed.
type Refusal struct {
	Reason, Message string
	WillRetry       bool
}

// record returns the parameters of statements.AddRefusal. A row that waits and is refused again keeps its id.
func (r Refusal) record(w write) sqlite.Row {
	return sqlite.Row{w.table, w.key, r.Reason, r.Message, r.WillRetry, packed.Encode(w.table, w.columns, w.row)}
}

// KeyValues returns the values of a key that one of the client's own tables has.
func (f *File) KeyValues(table string, storedKey any) []any {
	return f.recordedTable(table).keyValues(storedKey)
}

// Dismiss gives a refused write up, and asks the server for its row. An id that is gone is no error: the row may have landed.
func (f *File) Dismiss(id int64) {
	refusal := f.One(statements.TakeRefusal, id)
	t, key, wasWaiting := f.findTable(refusal.Text(0)), refusal.At(1), refusal.Bool(2)
	if t == nil || len(t.keyValues(key)) != len(t.Key) {
		return
	}
	f.ForRows(statements.Want, []sqlite.Row{{t.Name, key, true, nil}})
	f.HasOldBases = true
	f.Save()
	f.respellKeys()
	switch u := f.findUnsent(t.Name, key)[asMapKey(key)]; {
	case u == nil || !wasWaiting:
	case u.newMarks.has(inserted) || u.existed && len(u.newMarks) > 0:
		// Later edits of a refused insert have no row to go to without it. Those of any other row are writes of their own.
		f.Exec(statements.KeepNewMarks, u.existed, u.id)
	default:
		f.deleteByKeys("syncgate_unsent", t.Name, key)
		if !u.existed {
			f.withoutCapture(func() { f.deleteRows(t, key) })
		}
	}
}

// deleteRows deletes rows of a synced table by their stored keys.
func (f *File) deleteRows(t *Table, keys ...any) {
	query := statements.Fill(statements.DeleteRows, statements.Parts{"table": t.quoted(), "sameKey": t.sameKeySQL(1)})
	f.ForRows(query, mapped(keys, func(key any) sqlite.Row { return t.keyValues(key) }))
}

// AdoptRejections adds the refused rows that the server has kept for the former site id and that this file lacks, as a backup
// lacks those of its later self. Their values are not in the tables, so they are only reported.
func (f *File) AdoptRejections(rejections []*syncgatev1.Rejection) {
	for _, rejection := range rejections {
		t, change := f.findTable(rejection.GetTable()), rejection.GetChange()
		if t == nil || change == nil || len(t.Key) != len(rejection.GetKey()) {
			continue
		}
		w := write{table: t.Name, row: packed.Row{Kind: packed.Write, Key: mapped(rejection.GetKey(), valueOf), Length: 1}}
		if w.key = f.storedKey(t, w.row.Key); f.One(statements.KnowsRefusal, t.Name, w.key, t.Name, w.key).Bool(0) {
			continue
		}
		if change.GetDeleted() {
			w.row.Kind = packed.Delete
		}
		for name, value := range change.GetValues() {
			if position := findNamed(t.Columns, name); position >= 0 {
				name = t.Columns[position].Name
			}
			w.columns, w.row.Values = append(w.columns, name), append(w.row.Values, valueOf(value))
		}
		why := refusalOf(rejection)
		why.WillRetry = false
		f.ForRows(statements.AddRefusal, []sqlite.Row{why.record(w)})
	}
}

func valueOf(message *syncgatev1.Value) any {
	switch kind := message.GetKind().(type) {
	case *syncgatev1.Value_Integer:
		return kind.Integer
	case *syncgatev1.Value_Real:
		return kind.Real
	case *syncgatev1.Value_Text:
		return kind.Text
	case *syncgatev1.Value_Blob:
		return append([]byte{}, kind.Blob...)
	}
	return nil
}
