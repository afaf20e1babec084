package adapter

import (
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/stock"
)

// payloadCells is the body of a page that is a payload, with one change for each cell and name.
type payloadCells struct {
	page *Page
	// row has the changes of the row that is being added, until it is known to fit.
	row                    payload.Payload
	accessLost, leftSubset bool
}

func (b *payloadCells) isEmpty() bool { return b.page.reply.Changes.Len() == 0 }

func (b *payloadCells) size() int { return b.page.reply.Changes.Size() }

func (b *payloadCells) reserve(bytes int) { b.page.reply.Changes.Grow(bytes) }

// leastSize counts the key, the site id and the clocks, which every change has.
func (b *payloadCells) leastSize(keyBytes, cells int) int { return max(cells, 1) * (keyBytes + 32) }

func (b *payloadCells) appendPrepared() {
	reply := &b.page.reply
	if b.accessLost {
		reply.AccessLost[reply.Changes.Size()] = true
	}
	if b.leftSubset {
		reply.LeftSubset[reply.Changes.Size()] = true
	}
	reply.Changes.Extend(&b.row)
}

func (b *payloadCells) prepare(row PulledRow) (size int) {
	p := b.page
	b.row.Reset()
	b.accessLost, b.leftSubset = row.AccessLost, row.LeftSubset
	change := payload.Change{Key: row.Key, CausalLength: row.Length, DBVersion: p.reply.Cursor, SiteID: stock.ServerSite}
	put := func(column string, cell payload.Cell) {
		change.Column, change.Value, change.ColumnVersion = column, cell.Value, cell.Version
		change.Seq = int64(p.reply.Changes.Len() + b.row.Len())
		b.row.Append(change)
	}
	putRow := func(table string) {
		change.Table = table
		if len(row.Cells) == 0 {
			put(payload.RowMarker, payload.Cell{Version: row.Length})
		}
		for i := range row.Cells {
			cell := &row.Cells[i]
			put(cell.Column, cell.Cell)
			if len(cell.FormerNames) == 0 {
				continue
			}
			for _, name := range p.format.ExtraNames(cell.FormerNames) {
				put(name, cell.Cell)
			}
		}
	}
	name, extraNames := p.namesOf(row.Table)
	putRow(name)
	for _, name := range extraNames {
		putRow(name)
	}
	return b.row.Size()
}
