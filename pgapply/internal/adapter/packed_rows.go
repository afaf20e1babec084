package adapter

import (
	"slices"

	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
)

// packedRows is the body of a page for an offline client. It sends each table and column under the names that the device
// has for it, and leaves out the others.
type packedRows struct {
	call *offline.Call
	// tables has the device's tables for each of the server's, by name.
	tables map[string][]*deviceTable
	// next is the row that is being added. cells is reused from row to row.
	next  PulledRow
	cells []payload.Cell
}

type deviceTable struct {
	name string
	// namesOf has the device's columns for each of the server's, by name.
	namesOf map[string][]string
	// lastCells names the cells of the last row. columns has the device's columns for them, and sources the cell of each.
	lastCells, columns []string
	sources            []int
}

func (b *packedRows) isEmpty() bool { return b.call.Page.Count == 0 }

func (b *packedRows) size() int { return b.call.Page.Size }

func (b *packedRows) reserve(bytes int) { b.call.Page.Grow(bytes) }

func (b *packedRows) leastSize(keyBytes, cells int) int { return keyBytes + cells }

func (b *packedRows) prepare(row PulledRow) (size int) {
	const valueOverhead = 10
	b.next, size = row, len(row.Key)
	for i := range row.Cells {
		size += valueOverhead + len(row.Cells[i].Value.Data())
	}
	return size
}

func (b *packedRows) appendPrepared() {
	row := packed.Row{Kind: packed.Write, Key: b.next.Key.Values(), Length: b.next.Length}
	if !payload.Alive(row.Length) {
		row.Kind, row.Length, b.call.HasRemovals = packed.Delete, 1, true
		if b.next.AccessLost {
			row.Kind = packed.Left
		}
	}
	for _, table := range b.tablesFor(b.next.Table) {
		if !slices.EqualFunc(table.lastCells, b.next.Cells, func(name string, cell PulledCell) bool { return name == cell.Column }) {
			b.findColumns(table)
		}
		b.cells = b.cells[:0]
		for _, i := range table.sources {
			b.cells = append(b.cells, b.next.Cells[i].Cell)
		}
		row.Cells = b.cells
		b.call.Page.Add(table.name, table.columns, row)
	}
}

// findColumns sets a table up for rows with the same cells as the next one.
func (b *packedRows) findColumns(table *deviceTable) {
	table.lastCells, table.columns, table.sources = table.lastCells[:0], table.columns[:0], table.sources[:0]
	for i, cell := range b.next.Cells {
		names, known := table.namesOf[cell.Column]
		if !known {
			names = b.call.Schema.ColumnsAmong(table.name, cell.Column, cell.FormerNames)
			table.namesOf[cell.Column] = names
		}
		table.lastCells = append(table.lastCells, cell.Column)
		for _, name := range names {
			table.columns, table.sources = append(table.columns, name), append(table.sources, i)
		}
	}
}

func (b *packedRows) tablesFor(t Table) []*deviceTable {
	tables, known := b.tables[t.Name]
	if !known {
		for _, name := range b.call.Schema.TablesAmong(t.Name, t.FormerNames) {
			tables = append(tables, &deviceTable{name: name, namesOf: map[string][]string{}})
		}
		b.tables[t.Name] = tables
	}
	return tables
}
