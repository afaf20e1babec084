package adapter

import (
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
	// next is the row that is being added. columns and cells are reused from row to row.
	next    PulledRow
	columns []string
	cells   []payload.Cell
}

type deviceTable struct {
	name string
	// columns has the device's columns for each of the server's, by name.
	columns map[string][]string
}

func (b *packedRows) isEmpty() bool { return b.call.Page.Count == 0 }

func (b *packedRows) size() int { return b.call.Page.Size }

// reserve does nothing, because a run's size is not known ahead.
func (b *packedRows) reserve(int) {}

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
		b.columns, b.cells = b.columns[:0], b.cells[:0]
		for i := range b.next.Cells {
			cell := &b.next.Cells[i]
			names, known := table.columns[cell.Column]
			if !known {
				names = b.call.Schema.ColumnsAmong(table.name, cell.Column, cell.FormerNames)
				table.columns[cell.Column] = names
			}
			for _, name := range names {
				b.columns, b.cells = append(b.columns, name), append(b.cells, cell.Cell)
			}
		}
		row.Cells = b.cells
		b.call.Page.Add(table.name, b.columns, row)
	}
}

func (b *packedRows) tablesFor(t Table) []*deviceTable {
	tables, known := b.tables[t.Name]
	if !known {
		for _, name := range b.call.Schema.TablesAmong(t.Name, t.FormerNames) {
			tables = append(tables, &deviceTable{name: name, columns: map[string][]string{}})
		}
		b.tables[t.Name] = tables
	}
	return tables
}
