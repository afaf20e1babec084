package file

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// Any program may open the file, and so may drop a trigger or rebuild a table. Writes go unnoticed from then on, and a page
// would overwrite them. So syncing stops until the user asks for a repair.

var ownTableName = regexp.MustCompile(`CREATE (?:TABLE|VIEW) (\w+)`)

// Damage is what has been done to a synced table or, if Table is nil, to one of the client's own.
type Damage struct {
	Table *Table
	// Cause reads as a sentence, such as "the synced table notes has lost its column body".
	Cause string
	// IsReshaped is set if it is more than the triggers.
	IsReshaped bool
}

func droppedOwnTable(name string) error {
	return fault.DamagedFile.Errorf("another program has dropped %s; copy out what is unsent, and sync into a new file", name)
}

// MissingOwnTable returns the name of one of the client's own tables that is gone, or "".
func (f *File) MissingOwnTable() string {
	present := mapped(f.All(statements.OwnTables), func(row sqlite.Row) string { return row.Text(0) })
	for _, found := range ownTableName.FindAllStringSubmatch(statements.CreateFile, -1) {
		if !slices.Contains(present, found[1]) && f.Err() == nil {
			return found[1]
		}
	}
	return ""
}

// IsCapturing reports whether the flag that pauses the triggers is as the client leaves it.
func (f *File) IsCapturing() bool { return f.One(statements.IsCapturing).Bool(0) }

// FindDamage lists the synced tables whose writes may go unnoticed.
func (f *File) FindDamage() (damage []Damage) {
	isCapturing, triggers := f.IsCapturing(), map[string]string{}
	f.Scan(func(row sqlite.Row) { triggers[row.Text(0)] = row.Text(1) }, statements.OwnTriggers)
	for id, t := range f.Tables {
		isMissing := func(purpose string) bool { return !sqlite.SameName(triggers[triggerName(id, purpose)], t.Name) }
		problem := t.compareShape(f.actualColumns(t.Name))
		isReshaped := problem != ""
		switch {
		case isReshaped:
		case slices.ContainsFunc(triggerPurposes, isMissing):
			problem = "has lost syncgate's triggers, as it does when it is rebuilt"
		case !isCapturing:
			problem = "has had its triggers paused in syncgate_capture"
		default:
			continue
		}
		damage = append(damage, Damage{t, "the synced table " + t.Name + " " + problem, isReshaped})
	}
	if f.Err() != nil {
		return nil
	}
	return damage
}

// compareShape says how a table differs from its description, or returns "".
func (t *Table) compareShape(actual []actualColumn) string {
	if len(actual) == 0 {
		return "has been dropped or renamed"
	}
	byName := map[string]actualColumn{}
	for _, column := range actual {
		if byName[sqlite.Fold(column.name)] = column; column.isKey && t.positionNow(column.name) < 0 {
			return "has another primary key"
		}
	}
	for position, column := range t.Columns {
		isKey := slices.Contains(t.Key, position)
		switch found, exists := byName[sqlite.Fold(column.Name)]; {
		case !exists || found.isGenerated:
			return "has lost its column " + column.Name
		case found.isKey != isKey:
			return "has another primary key"
		case !strings.EqualFold(found.declaredType, column.declaredType(isKey)):
			return "has another type for its column " + column.Name
		}
	}
	return ""
}

// CheckCapture fails if writes to a synced table may go unnoticed.
func (f *File) CheckCapture() {
	if name := f.MissingOwnTable(); name != "" {
		f.Fail(droppedOwnTable(name))
	}
	if damage := f.FindDamage(); len(damage) > 0 {
		f.Fail(fault.DamagedFile.Errorf("%s, so writes to it may have gone unnoticed; run `syncgate replica --repair`, or open the file with Repair", damage[0].Cause))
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
		f.Exec(statements.Fill(statements.DeleteRecords, statements.Parts{"records": "syncgate_unsent"}), t.Name)
		f.Exec(statements.FinalizeRefusals, t.Name)
		f.restoreShape(id, t, actual)
	}
	f.Exec(statements.Fill(statements.ForgetVanished, parts), t.Name)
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
