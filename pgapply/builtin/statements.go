package builtin

import (
	"embed"
	"fmt"
	"slices"

	"github.com/syncgate/syncgate/pgapply/internal/sqltemplate"
)

// The statements are the templates in the folder sql. This file gives them the names and types of one table, and
// testdata/statements.sql shows the result.
//
//go:generate go test -run TestRenderedStatementsAreCurrent -update

//go:embed sql
var sqlFiles embed.FS

var (
	templates        = sqltemplate.Load(sqlFiles)
	privilegesSQL    = templates.Render("privileges", nil)
	verifySQL        = templates.Render("verify_catalogue", nil)
	setUpPlannerSQL  = templates.Render("set_up_planner", nil)
	reconcileSQL     = templates.Render("reconcile", nil)
	stillPlainSQL    = templates.Render("check_still_plain", nil)
	checkEncodingSQL = templates.Render("check_encoding", nil)
	prunedRowsSQL    = templates.Render("pruned_rows", nil)
	clocksByIDSQL    = templates.Render("clocks_by_id", nil)
	bulkClocksSQL    = templates.Render("bulk_clocks", nil)
	schemaFirstSQL   = templates.Render("schema_first", nil)
)

// statements is the SQL that reads one table for one role. The template of each says what it takes and returns.
type statements struct {
	lockRows, rowsByKey, rowsByID, clocksByKey string
	visibleAmong, visibleAll                   string
	// rowsAfterWrite is rowsByKey without the search for parents.
	rowsAfterWrite string
	// These two start a first pull.
	firstValues, visibleAllWithKeys string
}

// tableSQL is what every template knows of a table.
type tableSQL struct {
	ID    int64
	Table string
	Key   []columnSQL
	// KeyText gives the clock key of the row "t".
	KeyText string
}

type columnSQL struct {
	Name, DeclaredType string
	column             *column
}

// Cast returns SQL that turns a text into the column's type.
func (c columnSQL) Cast(text string) string { return c.column.Codec.Cast(text) }

func (c *column) forTemplate() columnSQL { return columnSQL{c.SQLName, c.DeclaredType, c} }

func forTemplate(columns []*column) (list []columnSQL) {
	for _, c := range columns {
		list = append(list, c.forTemplate())
	}
	return list
}

func (t *table) forTemplate() tableSQL {
	return tableSQL{ID: t.ID, Table: t.sqlName, Key: forTemplate(t.key), KeyText: t.KeyExpression}
}

// readSQL is the data of a statement that looks rows up.
type readSQL struct {
	tableSQL
	Find find

	// The rest is for sql/row_fields.sql. Values and Sizes have an entry for each cell that is read. LastStep names the last part
	// of the WITH query.
	Values, Sizes   []string
	Parents         []find
	LastStep        string
	DeviceParameter string
	// These are for sql/visible_all.sql. Filter is a subset's condition on the row "t".
	Filter   string
	WithKeys bool
	// Choice is for sql/bulk_values.sql.
	Choice rowChoice
}

// field is the name of a column's value in our queries, where its own name might collide with a clock's.
func (c *column) field() string { return fmt.Sprint("f", c.index) }

func fields(columns []*column) (outputs []output) {
	for _, c := range columns {
		outputs = append(outputs, output{"t." + c.SQLName, c.field()})
	}
	return outputs
}

func (t *tableAccess) statements() statements {
	visible, rowKey, place := output{"true", "visible"}, output{t.KeyExpression, "row_key"}, output{"t.ctid", "place"}
	if !t.readsCTID {
		place.SQL = "NULL::pg_catalog.tid"
	}
	givenKey := t.keyFromTexts("source.k")

	lock, lockTemplate := t.read(givenKey, visible, rowKey), "lock_rows"
	if lock.Find.Lock = true; lock.Find.Method == byScan {
		lockTemplate = "lock_rows_by_scan"
	}
	byKey := withRowFields(t.read(givenKey, append([]output{visible, rowKey, place}, t.readableFields()...)...), t.readableCells, len(t.key)+1)
	return statements{
		lockRows:           templates.Render(lockTemplate, lock),
		rowsByKey:          templates.Render("rows_by_key", t.withParents(byKey, t.parents...)),
		rowsAfterWrite:     templates.Render("rows_by_key", byKey),
		rowsByID:           t.rowsByIDStatement(t.readableCells),
		clocksByKey:        templates.Render("clocks_by_key", t.forTemplate()),
		visibleAmong:       t.visibleAmongStatement("true", nil),
		visibleAll:         t.visibleAllStatement(""),
		firstValues:        t.bulkValuesStatement(t.readableCells, anyRows),
		visibleAllWithKeys: templates.Render("visible_all", readSQL{tableSQL: t.forTemplate(), WithKeys: true}),
	}
}

// read starts a statement that finds the rows with some keys.
func (t *tableAccess) read(key valueSource, outputs ...output) readSQL {
	return readSQL{tableSQL: t.forTemplate(), Find: t.find("found", "given", t.KeyLookup, key, outputs...), LastStep: "found"}
}

func (t *tableAccess) readableFields() []output {
	return fields(slices.DeleteFunc(slices.Clone(t.Columns), func(c *column) bool { return !t.readable[c.index] }))
}

func (t *tableAccess) rowsByIDStatement(cells []*column) string {
	rows := t.read(t.keyFromClock, append([]output{{"true", "visible"}}, t.readableFields()...)...)
	return templates.Render("rows_by_id", t.withParents(withRowFields(rows, cells, 3), t.parents...))
}

func (t *tableAccess) bulkValuesStatement(cells []*column, choice rowChoice) string {
	rows := withRowFields(t.read(t.keyFromClock, append(t.readableFields(), output{t.KeyExpression, "row_key"})...), cells, 0)
	rows.LastStep, rows.Choice = "found", choice
	for i, c := range cells {
		rows.Sizes[i] = c.Codec.MostSize(c.field())
	}
	return templates.Render("bulk_values", t.withParents(rows, t.parents...))
}

// visibleAmongStatement leaves out the rows that do not pass a filter. With via, it also returns each row's parent.
func (t *tableAccess) visibleAmongStatement(filter string, via *reference) string {
	visible := output{filter, "visible"}
	if via == nil {
		return templates.Render("visible_among", t.read(t.keyFromClock, visible))
	}
	return templates.Render("visible_among", t.withParents(t.read(t.keyFromClock, append(fields(via.childColumns), visible)...), *via))
}

func (t *tableAccess) visibleAllStatement(filter string) string {
	return templates.Render("visible_all", readSQL{tableSQL: t.forTemplate(), Filter: filter})
}

// withRowFields adds what sql/row_fields.sql needs of the row itself.
func withRowFields(r readSQL, cells []*column, deviceParameter int) readSQL {
	r.DeviceParameter, r.LastStep = fmt.Sprint("$", deviceParameter), "clocked"
	for _, c := range cells {
		r.Values, r.Sizes = append(r.Values, c.Codec.Read(c.field())), append(r.Sizes, c.Codec.Size(c.field()))
	}
	return r
}

// withParents adds a part to the query for each of some foreign keys, which finds the row's parent.
func (t *tableAccess) withParents(r readSQL, refs ...reference) readSQL {
	for i, ref := range refs {
		step := fmt.Sprint("parent", i+1)
		r.Parents = append(r.Parents, ref.parent.find(step, r.LastStep, ref.ParentLookup, t.fromFields, output{ref.parent.KeyExpression, step + "_key"}))
		r.LastStep = step
	}
	return r
}

// childrenSQL is the data of a statement that goes from parents to their children.
type childrenSQL struct {
	// Parents is nil where the clocks have all the values that the children refer to.
	Parents  *find
	Children find
}

// refersToKey reports whether the foreign key's values are those of the parent's primary key, which its clock has too.
func (ref reference) refersToKey() bool {
	return !slices.ContainsFunc(ref.parentColumns, func(c *column) bool { return c.Key == nil })
}

func (ref reference) forTemplate() childrenSQL {
	childKey := output{ref.child.KeyExpression, "child_key"}
	if ref.refersToKey() {
		fromClock := func(_ int, c lookupColumn) string {
			return ref.parent.keyFromClock(slices.Index(ref.parent.key, ref.parent.column(c.Source)), c) + "::" + c.ValueType
		}
		return childrenSQL{Children: ref.child.find("children", "given", ref.ChildLookup, fromClock, childKey)}
	}
	return childrenSQL{
		new(ref.parent.find("parents", "given", ref.parent.KeyLookup, ref.parent.keyFromClock, fields(ref.parentColumns)...)),
		ref.child.find("children", "parents", ref.ChildLookup, ref.parent.fromFields, childKey),
	}
}

func (ref reference) childrenStatement(scan bool) string {
	data := ref.forTemplate()
	if scan {
		data.Children.Method = byScan
	}
	return templates.Render("children_of", data)
}

func (ref reference) countChildrenStatement() string {
	return templates.Render("count_children", ref.forTemplate())
}

// orphansSQL is the data of a statement that goes from all the rows of a table to their parents.
type orphansSQL struct {
	tableSQL
	References []output
	Parents    find
}

func (ref reference) orphansStatement() string {
	parents := ref.parent.find("parents", "children", ref.ParentLookup, ref.child.fromFields, output{"true", "visible"})
	return templates.Render("orphans", orphansSQL{ref.child.forTemplate(), fields(ref.childColumns), parents})
}

func (t *tableAccess) sameKeysStatement() string {
	return templates.Render("same_keys", readSQL{tableSQL: t.forTemplate(), Find: t.find("", "", t.KeyLookup, t.keyFromTexts("source.k"))})
}

func (t *tableAccess) clocksBySpellingStatement() string {
	return templates.Render("clocks_by_spelling", t.forTemplate())
}

// writeSQL is the data of a statement that writes rows.
type writeSQL struct {
	tableSQL
	// Cells is the key and then Written. Reset has the columns that go back to their defaults.
	Cells, Written, Reset []columnSQL

	// The rest is for sql/write_target.sql.
	Method method
	Match  []comparison
	Unnest string
	// LocateBy is the primary key's oid, or 0 if the owner cannot search for the role. Scan says that the role cannot either.
	LocateBy uint32
	Scan     bool
	// OnlyWrite says that the statement writes one locked row, and is the first write since that was read.
	OnlyWrite bool
}

// writeMethod is how an UPDATE or DELETE finds its rows. They have just been read, so their ctids are known.
func (t *tableAccess) writeMethod() method {
	if t.canRead && t.readsCTID {
		return byCTID
	}
	return t.method(t.KeyLookup)
}

var writeTemplates = map[operation]string{opInsert: "insert_rows", opUpdate: "update_rows", opDelete: "delete_rows"}

// writeStatement returns SQL for syncgate.cloudsync_payload_apply.
func (t *tableAccess) writeStatement(op operation, written, reset []*column, onlyWrite bool) string {
	w := writeSQL{
		tableSQL: t.forTemplate(), Cells: forTemplate(slices.Concat(t.key, written)), Written: forTemplate(written), Reset: forTemplate(reset),
		Method: t.writeMethod(), Match: t.KeyLookup.comparisons(t.keyFromTexts("cells.c")), Unnest: "pg_catalog.unnest", OnlyWrite: onlyWrite,
		Scan: t.method(t.KeyLookup) == byScan,
	}
	if t.canLocate(t.KeyLookup) {
		w.LocateBy = t.KeyLookup.Constraint
	}
	if w.Method == byCTID && !onlyWrite {
		w.Unnest = "syncgate.unnest_as_one"
	}
	return templates.Render(writeTemplates[op], w)
}

func (t *tableAccess) checkRowsStatement(lock bool) string {
	rows := t.find("found", "given", t.KeyLookup, t.keyFromTexts("source.k"), output{"true", "visible"})
	rows.Lock = lock
	return templates.Render("check_rows", readSQL{tableSQL: t.forTemplate(), Find: rows})
}

func (t *table) insertNewRowsStatement(written []*column) string {
	return templates.Render("insert_new_rows", writeSQL{tableSQL: t.forTemplate(), Cells: forTemplate(slices.Concat(t.key, written))})
}

// directUpdateStatement keeps the statements for a single column, which most small pushes are.
func (t *table) directUpdateStatement(written []*column) string {
	render := func() string {
		return templates.Render("update_locked_row", writeSQL{tableSQL: t.forTemplate(), Written: forTemplate(written)})
	}
	if len(written) != 1 {
		return render()
	}
	col := written[0]
	col.renderUpdate.Do(func() { col.updateSQL = render() })
	return col.updateSQL
}

func (c *column) keyCheckStatement() string { return templates.Render("check_keys", c.forTemplate()) }

func (c *column) valueCheckStatement() string {
	return templates.Render("check_value", c.forTemplate())
}
