package file

import (
	"regexp"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// Any program may open the file, and so may drop a trigger or rebuild a table. Writes go unnoticed from then on, and a page
// would overwrite them. So syncing stops until the user asks for a repair.

const repairAdvice = "run `syncgate replica --repair`, or open the file with Repair"

var (
	// Each of these has the text that matches, and then the name. ownTables includes the views.
	ownTables = regexp.MustCompile(`CREATE (?:TABLE|VIEW) (\w+)`).FindAllStringSubmatch(statements.CreateFile, -1)
	ownViews  = regexp.MustCompile(`CREATE VIEW (\w+) [^;]*`).FindAllStringSubmatch(statements.CreateFile, -1)
)

// Damage is what has been done to a synced table.
type Damage struct {
	Table *Table
	// Cause reads as a sentence, such as "the synced table notes has lost its column body".
	Cause string
	// IsReshaped is set if it is more than the triggers.
	IsReshaped bool
}

func droppedOwnTable(name string) error {
	if slices.ContainsFunc(ownViews, func(view []string) bool { return view[1] == name }) {
		return fault.DamagedFile.Errorf("another program has dropped the view %s; open the file again, which puts it back", name)
	}
	return fault.DamagedFile.Errorf("another program has dropped %s; copy out what is unsent, and sync into a new file", name)
}

// MissingOwnTable returns the name of one of the client's own tables that is gone, or "".
func (f *File) MissingOwnTable() string {
	present := mapped(f.All(statements.OwnTables), func(row sqlite.Row) string { return row.Text(0) })
	for _, found := range ownTables {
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
	f.Scan(func(row sqlite.Row) { triggers[row.Text(0)] = row.Text(2) }, statements.OwnTriggers)
	for id, t := range f.Tables {
		var isMissing, isAltered bool
		for name, sql := range t.triggersSQL(id) {
			isMissing, isAltered = isMissing || triggers[name] == "", isAltered || triggers[name] != "" && triggers[name] != sql
		}
		problem, isReshaped := t.compareShape(f.actualColumns(t.Name)), true
		switch {
		case problem != "":
		case f.One(statements.HasLooseKey, t.Name).Bool(0):
			problem = "has another collation for its key"
		case isAltered:
			problem = "has had syncgate's triggers altered, as they are when columns swap names"
		case isMissing:
			problem, isReshaped = "has lost syncgate's triggers, as it does when it is rebuilt", false
		case !isCapturing:
			problem, isReshaped = "has had its triggers paused in syncgate_capture", false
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
		f.Fail(fault.DamagedFile.Errorf("%s, so writes to it may have gone unnoticed; %s", damage[0].Cause, repairAdvice))
	}
}
