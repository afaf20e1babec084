package main

import (
	"database/sql"
	"fmt"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
)

// localTable is a table under the names that a file has for it.
type localTable struct {
	name    string
	columns []string
}

func (t localTable) selectSQL() string {
	return "SELECT " + strings.Join(t.columns, ", ") + " FROM " + t.name
}

// app is one transaction on a device's file.
type app struct {
	*history
	device *device
	tx     *sql.Tx
}

func (d *device) transact(work func(app)) {
	a := app{d.history, d, must(d.db.BeginTx(d.history.ctx, nil))}
	defer func() { _ = a.tx.Rollback() }()
	var version int
	if check(a.tx.QueryRow("PRAGMA schema_version").Scan(&version)); version != d.schemaVersion || d.tables == nil {
		d.schemaVersion, d.tables = version, a.findTables()
	}
	work(a)
	check(a.tx.Commit())
}

func (a app) findTables() map[string]localTable {
	tables := map[string]localTable{}
	for _, found := range a.query("SELECT m.name AS t, c.name AS c FROM sqlite_master AS m, pragma_table_info(m.name) AS c WHERE m.type = 'table' ORDER BY m.rootpage, c.cid") {
		name := found["t"].(string)
		table := tables[oracle.FirstName(name)]
		if table.name != name {
			table = localTable{name: name}
		}
		table.columns = append(table.columns, found["c"].(string))
		tables[oracle.FirstName(name)] = table
	}
	return tables
}

func (a app) query(query string, args ...any) (results []map[string]any) {
	rows := must(a.tx.Query(query, args...))
	defer rows.Close()
	columns := must(rows.Columns())
	for rows.Next() {
		targets, named := make([]any, len(columns)), map[string]any{}
		for i := range targets {
			targets[i] = new(any)
		}
		check(rows.Scan(targets...))
		for i, name := range columns {
			named[name] = *targets[i].(*any)
		}
		results = append(results, named)
	}
	check(rows.Err())
	return results
}

// readFile reads the synced tables. If columnsOf is not nil, it says which columns to read of each, by its first name.
func (d *device) readFile(columnsOf func(table string) []string) oracle.Rows {
	all := oracle.Rows{}
	d.transact(func(a app) {
		for table := range oracle.KeyColumns {
			local, exists := d.tables[table]
			if columnsOf != nil {
				local = localTable{a.server.table(table), columnsOf(table)}
			} else if !exists {
				continue
			}
			for _, values := range a.query(local.selectSQL()) {
				row := rowOf(values)
				all[oracle.IDOf(table, row)] = row
			}
		}
	})
	return all
}

func (h *history) writeLocally(d *device) {
	d.transact(func(a app) {
		count := 1
		if h.percent(10) {
			count += h.IntN(4)
		}
		for range count {
			// A file that follows the server has no tables until its first sync.
			if table := h.anyTable(); d.tables[table].name != "" {
				a.write(table)
			}
		}
	})
}

// anyRow returns nil if the table is empty.
func (a app) anyRow(table string) oracle.Row {
	local := a.device.tables[table]
	for _, values := range a.query(local.selectSQL()+" LIMIT 1 OFFSET ? % max(1, (SELECT count(*) FROM "+local.name+"))", a.Int32()) {
		return rowOf(values)
	}
	return nil
}

func (a app) write(table string) {
	local, before := a.device.tables[table], a.anyRow(table)
	switch {
	case before == nil || a.percent(20):
		a.insert(table)
	case a.percent(deleteChance(table) * 3 / 2):
		must(a.tx.Exec("DELETE FROM "+local.name+" WHERE id = ?", before["id"]))
		a.note(table, before, nil)
	default:
		column := pick(a.history, slices.DeleteFunc(slices.Clone(local.columns), func(name string) bool { return name == "id" || name == "owner" }))
		if !isFreeColumn(column) && a.percent(60) {
			column = "title"
		}
		// SQLite's triggers see no write in a value that stays the same.
		if value := a.drawValue(column); value != before[oracle.FirstName(column)] {
			must(a.tx.Exec("UPDATE "+local.name+" SET "+column+" = ? WHERE id = ?", value, before["id"]))
			a.note(table, before, oracle.Row{oracle.FirstName(column): value})
		}
	}
}

// insert is an INSERT OR REPLACE if the key is taken. To the oracle that is an update of the cells that differ.
func (a app) insert(table string) {
	local, values := a.device.tables[table], map[string]any{"id": a.anyKey(table)}
	var before oracle.Row
	for _, found := range a.query(local.selectSQL()+" WHERE id = ?", values["id"]) {
		before = rowOf(found)
		for column, value := range found {
			values[column] = value
		}
	}
	cells := oracle.Row{}
	if before == nil {
		cells["id"] = values["id"].(string)
	}
	for _, column := range local.columns {
		isRequired := before == nil && slices.Contains([]string{"owner", "team", "project"}, column)
		if isRequired || column == "title" || isFreeColumn(column) && a.percent(50) || column == "slug" && before == nil && a.percent(20) {
			values[column] = a.drawValue(column)
			cells[oracle.FirstName(column)] = values[column].(string)
		}
	}
	var names []string
	var args []any
	for name, value := range values {
		names, args = append(names, name), append(args, value)
	}
	must(a.tx.Exec(fmt.Sprintf("INSERT OR REPLACE INTO %s (%s) VALUES (?%s)", local.name, strings.Join(names, ", "), strings.Repeat(", ?", len(names)-1)), args...))
	a.note(table, before, cells)
}

// drawValue mostly takes a parent that the file has. The server will refuse many of the others.
func (a app) drawValue(column string) string {
	switch column {
	case "owner":
		return a.device.user
	case "slug":
		return sharedToken('s', a.IntN(sharedSlugs))
	case "team", "project":
		if parent := a.anyRow(column + "s"); parent != nil && a.percent(97) {
			return parent["id"]
		} else if column == "team" {
			return a.anyTeam()
		}
		return sharedToken('p', a.IntN(sharedProjects))
	}
	return a.newToken()
}

// note comes before the commit, so that no write can land before it is recorded. A commit that fails ends the history.
func (a app) note(table string, before, cells oracle.Row) {
	id := oracle.IDOf(table, before)
	if before == nil {
		id = oracle.IDOf(table, cells)
	}
	a.record(a.device.name, oracle.Write{Row: id, Before: before, Cells: cells})
}
