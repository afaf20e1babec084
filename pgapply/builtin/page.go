package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// page is a pull's reply in the making.
type pageBuilder struct {
	*pull
	pgapply.Page
	maxBytes int
	decoded  bool
	full     bool
	// arrived has the parents in this page that the device never had, and returned those that it had lost.
	newParents, returnedParents map[*tableAccess][]int64
	// lostParents has the parents that this page takes from a stock client, and that still exist. Other clients are spared
	// the search for their children, since few have foreign keys.
	lostParents map[*tableAccess][]int64
	// row is the changes of the row that is being added.
	row payload.Payload
}

// fill sends what the survey found, in an order that a device with foreign keys and unique indexes can apply.
func (p *pull) fill(ctx context.Context, asked pgapply.Pull) (*pgapply.Page, error) {
	g := &pageBuilder{pull: p, maxBytes: asked.MaxBytes, decoded: asked.Decoded}
	g.newParents, g.returnedParents, g.lostParents = map[*tableAccess][]int64{}, map[*tableAccess][]int64{}, map[*tableAccess][]int64{}
	g.Page = pgapply.Page{Changes: payload.New(), AccessLost: map[int]bool{}, Cursor: p.ledger.Issued + 1}
	childrenFirst := slices.Clone(p.access.tables)
	slices.Reverse(childrenFirst)
	// A delete may free a unique value, so it goes first, unless a child may have to move away before it.
	early := slices.DeleteFunc(slices.Clone(childrenFirst), func(v *tableAccess) bool { return g.mayHaveMovingChildren(v, map[*tableAccess]bool{}) })
	phases := []struct {
		views []*tableAccess
		send  func(context.Context, *tableAccess) error
	}{
		{early, g.clearReferences}, {early, g.sendTombstones},
		{p.access.tables, g.sendLiveRows},
		{childrenFirst, g.clearReferences}, {childrenFirst, g.sendTombstones},
	}
	for _, phase := range phases {
		for _, v := range phase.views {
			if err := phase.send(ctx, v); err != nil {
				return nil, err
			}
		}
	}
	if err := g.followOrphans(ctx); err != nil {
		return nil, err
	}
	g.finish(asked)
	return &g.Page, nil
}

func (g *pageBuilder) finish(asked pgapply.Pull) {
	for _, v := range g.access.tables {
		record := g.ledger.Table(v.ID)
		if changed := g.changed[v.ID]; changed != nil {
			// The snapshot moves past these changes now, and with it goes the knowledge of which cells they were.
			record.Owed.Or(changed)
		}
		waiting := !record.Owed.IsEmpty() || !record.Leaving.IsEmpty()
		g.More = g.More || waiting || g.full
		if !waiting && record.Unconfirmed.IsEmpty() {
			record.Generation = v.Generation
		}
	}
	g.worthSaving = g.worthSaving || g.More || g.Changes.Len() > 0
	if anchors := g.anchors(); g.Changes.Len() > 0 || g.ledger.NeedsPage(g.visit, anchors) {
		g.ledger.Issue(g.visit, g.Changes, anchors)
	} else {
		g.Cursor = asked.Cursor
	}
}

// anchors returns the tables that the device may have, oldest first.
func (g *pageBuilder) anchors() (candidates []ledger.Anchor) {
	if !g.device.Stock {
		return nil
	}
	for _, t := range g.catalogue.Synced {
		if v := g.access.byID[t.ID]; v != nil && (v.canRead || !g.ledger.Table(t.ID).Unconfirmed.IsEmpty()) {
			for _, name := range g.tableNames(v) {
				candidates = append(candidates, ledger.Anchor{Table: name, KeyColumns: int64(len(t.key))})
			}
		}
	}
	return candidates
}

// tableNames returns the names under which a table is sent. A SQLite device ignores those that it does not have.
func (g *pageBuilder) tableNames(v *tableAccess) []string {
	names := []string{v.Name}
	if len(v.FormerNames) == 0 {
		return names
	}
	names = append(names, v.FormerNames...)
	if at := slices.IndexFunc(names, func(name string) bool { return payload.FoldName(name) == g.ledger.Table(v.ID).Name }); at >= 0 {
		return names[at : at+1]
	}
	if g.decoded {
		return names[:1]
	}
	return names
}

// add puts a row, or with no columns its marker, at the end of the page, unless it does not fit and may wait.
func (g *pageBuilder) add(v *tableAccess, key payload.Key, length int64, row *storedRow, columns []*column, force bool) bool {
	g.row.Reset()
	c := payload.Change{Key: key, CausalLength: length, DBVersion: g.Cursor, SiteID: ledger.ServerSite}
	put := func(column string, value payload.Value, version int64) {
		c.Column, c.Value, c.ColumnVersion, c.Seq = column, value, version, int64(g.Changes.Len()+g.row.Len())
		g.row.Append(c)
	}
	for _, c.Table = range g.tableNames(v) {
		if len(columns) == 0 {
			put(payload.RowMarker, payload.Value{}, length)
		}
		for _, col := range columns {
			for i, name := range col.namesOnDevices {
				if i == 0 || !g.decoded {
					put(name, row.deviceValue(col), row.version(col))
				}
			}
		}
	}
	if !force && g.Changes.Len() > 0 && (g.full || g.Changes.Size()+g.row.Size() > g.maxBytes) {
		g.full = true
		return false
	}
	g.Changes.Extend(&g.row)
	return true
}

// fetched is a row that was read for the page.
type fetched struct {
	*storedRow
	table *tableAccess
}

// fetch reads rows from the start of ids until they would fill what is left of the page. It reads at least one.
func (g *pageBuilder) fetch(ctx context.Context, v *tableAccess, ids []int64, visit func(fetched)) error {
	budget, bytes := max(g.maxBytes-g.Changes.Size(), 1), 0
	g.tx.QueueRows(v.sql.rowsByID, []any{ids, budget, g.deviceWithUnknownKeys()}, func(fields [][]byte) error {
		// PostgreSQL goes by sizes on disk, and a compressed value can be much larger than that.
		if bytes > 2*budget {
			return nil
		}
		row, err := v.scanRow(fields[1:])
		if row.id, bytes = int8Field(fields[0]), bytes+row.bytes; err == nil {
			visit(fetched{row, v})
		}
		return err
	})
	return g.tx.Flush(ctx)
}

// drain visits the rows of a set as they arrive, and empties it, until the page is full. done follows each fetch.
func (g *pageBuilder) fetchUntilFull(ctx context.Context, v *tableAccess, ids *ledger.IDs, backward bool, visit func(fetched), done func() error) error {
	// A guess at first, and then what the last rows took. Rows that are asked for and do not fit are read in vain.
	rowBytes := 60 * (1 + len(v.readableCells))
	for !ids.IsEmpty() && !g.full {
		var from roaring64.IntIterable64 = ids.Iterator()
		if backward {
			from = ids.ReverseIterator()
		}
		var next []int64
		for limit := min(chunkRows, 2+max(g.maxBytes-g.Changes.Size(), 0)/rowBytes); from.HasNext() && len(next) < limit; {
			next = append(next, int64(from.Next()))
		}
		if len(next) == chunkRows {
			g.Changes.Grow(g.maxBytes - g.Changes.Size())
		}
		sizeBefore, count := g.Changes.Size(), 0
		err := g.fetch(ctx, v, next, func(row fetched) {
			ids.Remove(uint64(row.id))
			count++
			visit(row)
		})
		if err == nil && done != nil {
			err = done()
		}
		if err != nil {
			return err
		}
		rowBytes = max((g.Changes.Size()-sizeBefore)/max(count, 1), 40)
	}
	return nil
}
