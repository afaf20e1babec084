package builtin

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
)

// PostgreSQL takes three times as long to join rows to their clocks as to send both. So many rows are read with two
// statements, the values first and then the clocks, and joined here. A row is only taken if its clock is older than the
// pull's snapshot, which shows that it was not written in between. Any other row is left to sql/rows_by_id.sql.

const (
	// Under leastBulkRows, one statement is quicker than two.
	leastBulkRows = 100
	mostBulkRows  = 20_000
	// The first rows of a table are read before anything is known of their size. As many are asked for as would fill the
	// page with small rows, and large ones are left out.
	smallRowBytes, largeRowBytes = 128, 1024
	// A search by key evaluates the policy for each row, which can cost far more than reading it. A pass over the policy's
	// index does that once, and is the better way while the caller has no more than passRatio times the rows that are wanted.
	passRatio = 25
)

// rowChoice is a form of sql/bulk_values.sql.
type rowChoice string

const (
	anyRows    rowChoice = "any"
	rowsByKey  rowChoice = "by key"
	rowsByPass rowChoice = "by pass"
)

// bulkRead is the rows of one pair of statements.
type bulkRead struct {
	*pageBuilder
	table *tableAccess
	// byKey has the rows whose values have come, and joined those that have their clocks too.
	byKey  map[string]*storedRow
	joined []*storedRow
}

// readsInBulk is false for the few devices for which each row needs a further lookup.
func (p *pull) readsInBulk() bool { return p.deviceWithUnknownKeys() == nil }

// queueValues runs sql/bulk_values.sql. It drops the rows that the page is sure to have no room for.
func (b *pageBuilder) queueValues(t *tableAccess, sql string, rows any, largest int) *bulkRead {
	r, cells, bytesLeft := &bulkRead{pageBuilder: b, table: t, byKey: map[string]*storedRow{}}, b.subset.cellsOf(t), b.page.BytesLeft()
	b.tx.QueueRows(sql, []any{rows, largest}, func(fields [][]byte) error {
		if bytesLeft > 0 {
			row := &storedRow{visible: true, clock: clock{key: string(fields[0])}}
			t.scanValues(row, fields[1:], cells)
			r.byKey[row.key], bytesLeft = row, bytesLeft-b.page.LeastSize(len(row.key), len(cells), row.valueBytes)
		}
		return nil
	})
	return r
}

// join takes a clock that is followed by its key and that key's spelling.
func (r *bulkRead) join(fields [][]byte) error {
	row := r.byKey[string(fields[clockFields])]
	if row == nil {
		return nil
	}
	err := row.scan(fields)
	if row.keySpelling = payload.Key(fields[clockFields+1]); row.alive() && !r.now.Misses(row.xid) {
		r.joined = append(r.joined, row)
	}
	return err
}

// finish runs the statements, and visits the rows, oldest first.
func (r *bulkRead) finish(ctx context.Context, visit func(fetchedRow)) error {
	if err := r.tx.Flush(ctx); err != nil {
		return err
	}
	slices.SortFunc(r.joined, func(a, b *storedRow) int { return cmp.Compare(a.id, b.id) })
	if len(r.joined) >= chunkRows {
		r.page.Reserve()
	}
	for _, row := range r.joined {
		visit(r.withinSubset(r.table, row))
	}
	return nil
}

// fetchInBulk visits those of some rows that are visible, of about the usual size, and not being written.
func (b *pageBuilder) fetchInBulk(ctx context.Context, t *tableAccess, ids []int64, visit func(fetchedRow)) error {
	choice, record := rowsByKey, b.ledger.Table(t.ID)
	if !b.subset[t].choosesRows() && int(record.Held.OrCardinality(&record.Owed)) <= passRatio*len(ids) {
		b.queueListingPlan(t)
		if err := b.tx.Flush(ctx); err != nil {
			return err
		}
		if !t.listingScans() {
			choice = rowsByPass
		}
	}
	r := b.queueValues(t, t.bulkValuesStatement(b.subset.cellsOf(t), choice), ids, max(4*b.page.BytesLeft()/len(ids), largeRowBytes))
	b.tx.QueueRows(bulkClocksSQL, []any{ids}, r.join)
	return r.finish(ctx, visit)
}

// canCompareWhileSending reports whether a table's comparison can wait for its turn in the page. That is so if the device
// has none of its rows: nothing can be leaving, and no earlier table's rows wait for one of these.
func (p *pull) canCompareWhileSending(c *comparedRows) bool {
	t := c.table
	return c.asked == nil && c.record.Held.IsEmpty() && c.part == nil && t.canRead && p.readsInBulk() && (len(t.parents) == 0 || p.offline != nil)
}

// compareAndSend lists all the visible rows of a table, and in the same round trip reads the first of them for the page.
func (b *pageBuilder) compareAndSend(ctx context.Context, c *comparedRows) error {
	t := c.table
	r := &bulkRead{pageBuilder: b, table: t}
	if count := min(b.page.BytesLeft()/smallRowBytes, mostBulkRows); count > 0 && !b.page.IsFull() {
		r = b.queueValues(t, t.sql.firstValues, count, largeRowBytes)
	}
	compare := b.visitorOf(c)
	b.tx.QueueRows(t.sql.visibleAllWithKeys, nil, func(fields [][]byte) error { return cmp.Or(compare(fields), r.join(fields)) })
	if err := b.tx.Flush(ctx); err != nil {
		return err
	}
	c.markLeaving()
	c.recordSubset()
	count, leftBefore := 0, b.page.BytesLeft()
	err := r.finish(ctx, func(row fetchedRow) {
		if !b.page.IsFull() && b.sendLiveRow(row, nil, false) {
			count++
		}
	})
	b.endBulkRead(t, count, leftBefore, &c.record.Owed)
	return err
}

// usualRowBytes returns what a row of the table took in a recent page of this kind, or zero.
func (b *pageBuilder) usualRowBytes(t *tableAccess) int { return int(b.rowBytesOf(t).Load()) }

func (b *pageBuilder) rowBytesOf(t *tableAccess) *atomic.Int64 {
	if b.offline != nil {
		return &t.packedRowBytes
	}
	return &t.payloadRowBytes
}

// endBulkRead notes the size of some rows that have gone into the page, if they were many. If they have all but filled it,
// and far more are waiting than would fit, it ends the page: two more statements would bring little.
func (b *pageBuilder) endBulkRead(t *tableAccess, count, leftBefore int, waiting *ledger.IDs) {
	if count < leastBulkRows {
		return
	}
	left := b.page.BytesLeft()
	rowBytes := (leftBefore - left) / count
	b.rowBytesOf(t).Store(int64(rowBytes))
	if left < b.page.MaxBytes()/8 && int(waiting.GetCardinality())*rowBytes > max(4*left, 0) {
		b.page.Close()
	}
}
