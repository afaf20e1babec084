package builtin

import (
	"cmp"
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
)

// pageBuilder reads the rows that a pull has found, and puts them in the page.
type pageBuilder struct {
	*pull
	page *adapter.Page
	// cells is reused from row to row.
	cells []adapter.PulledCell

	// The rest is for pull_orphans.go. newParents has the parents in this page that the device never had, and
	// returnedParents those that it had lost. lostParents has those that it loses access to with this page.
	newParents, returnedParents, lostParents idsByTable
}

type idsByTable = map[*tableAccess][]int64

func newPageBuilder(p *pull, page *adapter.Page) *pageBuilder {
	return &pageBuilder{pull: p, page: page, newParents: idsByTable{}, returnedParents: idsByTable{}, lostParents: idsByTable{}}
}

// fill adds rows until the page is full, in an order that a device with foreign keys and unique indexes can apply.
func (b *pageBuilder) fill(ctx context.Context) error {
	childrenFirst := slices.Clone(b.access.tables)
	slices.Reverse(childrenFirst)
	// Tombstones go first where they can, because a deleted row may free a unique value that a live one takes. They cannot
	// if a child may have to move to another parent before its old one is deleted.
	early := slices.DeleteFunc(slices.Clone(childrenFirst), func(t *tableAccess) bool {
		return b.mayHaveMovingChildren(t, map[*tableAccess]bool{})
	})
	if err := b.sendTombstones(ctx, early); err != nil {
		return err
	}
	for _, t := range b.access.tables {
		if err := b.sendLiveRows(ctx, t); err != nil {
			return err
		}
	}
	if err := b.sendTombstones(ctx, childrenFirst); err != nil {
		return err
	}
	return b.followOrphans(ctx)
}

// finish leaves what did not fit as owed, and returns the reply.
func (b *pageBuilder) finish() *pgapply.Page {
	more := b.page.IsFull()
	for _, t := range b.access.tables {
		record := b.ledger.Table(t.ID)
		if changed := b.changed[t.ID]; changed != nil {
			// Once the snapshot has moved past these changes, nothing says which cells they were. So the whole rows are owed.
			record.Owed.Or(changed)
		}
		if left := record.Owed.OrCardinality(&record.OwedInPart) + record.Leaving.GetCardinality(); left > 0 {
			more = true
			if b.offline != nil {
				b.offline.Remaining, b.offline.ListsRows = b.offline.Remaining+int64(left), true
			}
		} else if record.Unconfirmed.IsEmpty() && record.Unstored.IsEmpty() {
			record.Generation = t.Generation
		}
	}
	b.savesSnapshot = b.savesSnapshot || more || !b.page.IsEmpty()
	reply, _ := b.page.Finish(more, b.tablesOnDevice)
	return reply
}

// tablesOnDevice returns the tables that the device may have, oldest first.
func (b *pageBuilder) tablesOnDevice() (tables []adapter.Table) {
	for _, synced := range b.catalogue.Synced {
		if t := b.access.byID[synced.ID]; t != nil && (t.canRead || !b.ledger.Table(t.ID).Unconfirmed.IsEmpty()) {
			tables = append(tables, b.describe(t))
		}
	}
	return tables
}

func (b *pageBuilder) describe(t *tableAccess) adapter.Table {
	return adapter.Table{Name: t.Name, FormerNames: t.FormerNames, KeyColumns: len(t.key), PushedName: b.ledger.Table(t.ID).PushedName}
}

// liveRow returns some columns of a row, for the page. The result is valid until the next call.
func (b *pageBuilder) liveRow(t *tableAccess, key payload.Key, length int64, row *storedRow, columns []*column) adapter.PulledRow {
	b.cells = b.cells[:0]
	part := b.subset[t]
	for _, col := range columns {
		// A cell that the device is not to have is NULL at version 1, so that it needs no clock and is nobody's edit.
		cell := payload.Cell{Version: 1}
		if t.readable[col.index] && !part.leavesOut(col) {
			cell = payload.Cell{Value: row.deviceValue(col), Version: row.version(col)}
		}
		b.cells = append(b.cells, adapter.PulledCell{Column: col.Name, FormerNames: col.namesOnDevices[1:], Cell: cell})
	}
	return adapter.PulledRow{Table: b.describe(t), Key: key, Length: length, Cells: b.cells}
}

// fetchedRow is a row that was read for the page.
type fetchedRow struct {
	*storedRow
	table *tableAccess
	// outsideSubset is set if the user may read the row, and the subset leaves it out. It then counts as not visible.
	outsideSubset bool
}

// fetch reads rows from the start of ids until they would fill what is left of the page. It reads at least one.
func (b *pageBuilder) fetch(ctx context.Context, t *tableAccess, cells []*column, ids []int64, visit func(fetchedRow)) error {
	budget, bytes, sql := max(b.page.BytesLeft(), 1), 0, t.sql.rowsByID
	if len(ids) >= chunkRows {
		b.page.Reserve()
	}
	if len(cells) < len(t.readableCells) {
		sql = t.rowsByIDStatement(cells)
	}
	b.tx.QueueRows(sql, []any{ids, budget, b.deviceWithUnknownKeys()}, func(fields [][]byte) error {
		// The statement stops by sizes on disk, and a compressed value can be much larger than that.
		if bytes > 2*budget {
			return nil
		}
		row, err := t.scanRow(fields[1:], cells)
		row.id, bytes = int8Field(fields[0]), bytes+row.bytes
		if err == nil {
			visit(b.withinSubset(t, row))
		}
		return err
	})
	return b.tx.Flush(ctx)
}

// withinSubset hides a row that is outside the subset, and those of its parents that are.
func (b *pageBuilder) withinSubset(t *tableAccess, row *storedRow) fetchedRow {
	if b.subset == nil {
		return fetchedRow{storedRow: row, table: t}
	}
	for i, id := range row.parentIDs {
		if !b.isInSubset(t.parents[i].parent, id) {
			row.parentIDs[i] = 0
		}
	}
	isOutside := row.visible && !b.isInSubset(t, row.id)
	row.visible = row.visible && !isOutside
	return fetchedRow{row, t, isOutside}
}

// fetchOptions says how fetchUntilFull goes through its rows.
type fetchOptions struct {
	newestFirst bool
	// leaving is set for rows that are to get tombstones, whose values are not needed.
	leaving bool
	// afterBatch, if set, runs after each statement, when the connection is free again.
	afterBatch func() error
}

// fetchUntilFull reads rows in batches and visits each, until the page is full. It removes the visited rows from ids.
func (b *pageBuilder) fetchUntilFull(ctx context.Context, t *tableAccess, ids *ledger.IDs, options fetchOptions, visit func(fetchedRow)) error {
	// A row that is read and does not fit is wasted work. So a batch is sized by a guess at first, and then by the last rows.
	cells := b.subset.cellsOf(t)
	if options.leaving && b.subset[t].choosesRows() {
		// These rows are probably still visible, and may be large.
		cells = nil
	}
	rowBytes, mostRows, inBulk := 60*(1+len(cells)), chunkRows, !options.leaving && b.readsInBulk()
	if inBulk {
		mostRows, rowBytes = mostBulkRows, cmp.Or(b.usualRowBytes(t), rowBytes)
	}
	// passedOver has the rows that the last read in bulk has left out.
	var passedOver []int64
	for !ids.IsEmpty() && !b.page.IsFull() {
		batch, count := passedOver[:min(len(passedOver), chunkRows)], 0
		if len(passedOver) == 0 {
			batch = firstIDs(ids, min(mostRows, 2+max(b.page.BytesLeft(), 0)/rowBytes), options.newestFirst)
		}
		take := func(row fetchedRow) {
			ids.Remove(uint64(row.id))
			count++
			visit(row)
		}
		var err error
		leftBefore := b.page.BytesLeft()
		if inBulk && len(passedOver) == 0 && len(batch) >= leastBulkRows {
			err, passedOver = b.fetchInBulk(ctx, t, batch, take), batch
		} else {
			err = b.fetch(ctx, t, cells, batch, take)
		}
		if err == nil && options.afterBatch != nil {
			err = options.afterBatch()
		}
		if err != nil {
			return err
		}
		passedOver = slices.DeleteFunc(passedOver, func(id int64) bool { return !ids.Contains(uint64(id)) })
		rowBytes = max((leftBefore-b.page.BytesLeft())/max(count, 1), 40)
		if inBulk {
			b.endBulkRead(t, count, leftBefore, ids)
		}
	}
	return nil
}

func firstIDs(ids *ledger.IDs, limit int, newestFirst bool) (first []int64) {
	var from roaring64.IntIterable64 = ids.Iterator()
	if newestFirst {
		from = ids.ReverseIterator()
	}
	for from.HasNext() && len(first) < limit {
		first = append(first, int64(from.Next()))
	}
	return first
}
