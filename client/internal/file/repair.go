package file

import (
	"fmt"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// isDump reports whether a file has been loaded from a dump of one of ours, which has all but the application id.
func isDump(s *sqlite.Session) bool {
	return s.One("PRAGMA application_id").Int(0) == 0 && s.One(statements.FindObject, "syncgate_state") != nil
}

func adoptDump(s *sqlite.Session) {
	if isDump(s) {
		s.Exec(fmt.Sprint("PRAGMA application_id = ", applicationID))
	}
}

// restoreViews needs no consent, since a view holds nothing. Migration tools often drop them.
func (f *File) restoreViews() {
	for _, view := range ownViews {
		if f.One(statements.FindObject, view[1]) == nil {
			f.Exec(view[0])
		}
	}
}

// Repair puts the damaged tables and their triggers back, and fetches everything again. Nothing shows which of their rows
// were written meanwhile, so it sets them all aside. The sweep drops those again that the server has as they are.
// Foreign keys must be off.
func (f *File) Repair() {
	if f.MissingOwnTable() != "" {
		return
	}
	damage := f.FindDamage()
	if len(damage) == 0 {
		return
	}
	f.Exec(statements.ResetCapture)
	f.respellKeys()
	f.startOver(false, unknownUpload)
	f.withoutCapture(func() {
		for _, d := range damage {
			id := slices.Index(f.Tables, d.Table)
			f.dropTriggers(id)
			if err := f.Try(func() { f.repairTable(id, d) }); fault.Has(err, fault.SQL) {
				f.Fail(fault.DamagedFile.Errorf("%s, and cannot be repaired as it is (%v); give it another name, and repair the file again", d.Cause, err))
			} else {
				f.Fail(err)
			}
			f.createIndexes(id, d.Table)
			f.createTriggers(id, d.Table)
		}
	})
	f.Save()
}

func (f *File) repairTable(id int, d Damage) {
	t, actual := d.Table, f.actualColumns(d.Table.Name)
	parts := t.sweepParts()
	for _, column := range actual {
		parts["column"] = sqlite.QuoteName(column.name)
		f.Exec(statements.Fill(statements.SetAsideAll, parts), column.name)
	}
	if d.IsReshaped {
		// The cells may no longer be what was written, so none is sent.
		f.giveUp(d, f.readUnsent(statements.OfTable, t.Name))
		f.restoreShape(id, t, actual)
	} else {
		f.giveUp(d, f.readUnsent(statements.Fill(statements.Vanished, parts), t.Name))
	}
}

// giveUp turns unsent writes into final rejections. They have no values, since the table no longer has those for certain.
func (f *File) giveUp(d Damage, rows []*unsent) {
	why := Refusal{Reason: "failed", Message: "it was not sent, since " + d.Cause + "; syncgate_set_aside has what was left of the row"}
	keys := mapped(rows, func(u *unsent) any { return u.key })
	f.ForValues(statements.FinalizeRefusalsOf, keys, d.Table.Name)
	f.ForRows(statements.AddRefusal, mapped(rows, func(u *unsent) sqlite.Row {
		row := packed.Row{Kind: packed.Write, Key: d.Table.keyValues(u.key), Length: 1}
		if u.has(deleted) && !u.has(inserted) {
			row.Kind = packed.Delete
		}
		return why.record(write{table: u.table, key: u.key, row: row})
	}))
	f.deleteByKeys("syncgate_unsent", d.Table.Name, keys...)
	f.Exec(statements.DropUnmarkedEdits)
}

func (f *File) restoreShape(id int, t *Table, actual []actualColumn) {
	if len(actual) == 0 {
		// A table that was renamed has taken the indexes along.
		for _, row := range f.All(statements.OwnIndexes, fmt.Sprintf("syncgate_%d_on_*", id)) {
			f.Exec("DROP INDEX " + sqlite.QuoteName(row.Text(0)))
		}
		f.createTable(t.Name, t, nil)
		return
	}
	for _, column := range t.Columns {
		if !slices.ContainsFunc(actual, func(c actualColumn) bool { return sqlite.SameName(c.name, column.Name) }) {
			f.addColumn(t, *column)
		}
	}
	f.rebuildTable(t)
}

// dropNeedlessCopies removes the rows that were set aside, and that their table has again with the same values.
func (f *File) dropNeedlessCopies(t *Table) {
	if !f.One(statements.HasSetAside, t.Name).Bool(0) {
		return
	}
	parts := t.sweepParts()
	var cases []string
	for _, column := range f.actualColumns(t.Name) {
		cases = append(cases, "WHEN "+sqlite.QuoteText(column.name)+" THEN t."+sqlite.QuoteName(column.name))
	}
	parts["cases"] = strings.Join(cases, " ")
	f.Exec(statements.Fill(statements.DropNeedlessCopies, parts))
}
