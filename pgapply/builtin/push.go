package builtin

import (
	"cmp"
	"context"
	"slices"
	"strconv"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// A chunk is the rows of one table that are locked, merged and written together.
const (
	chunkRows  = 2000
	chunkBytes = 2 << 20
)

// request is what a push and a pull both work with.
type request struct {
	catalogue *catalogue
	access    *roleAccess
	tx        *pgapply.Tx
	device    *pgapply.Device
	ledger    *ledger.Ledger
}

func (c *catalogue) newRequest(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device) (r request, err error) {
	r = request{catalogue: c, tx: tx, device: device}
	if c.fault != nil {
		return r, c.fault
	}
	if r.ledger, err = ledger.Decode(device.Ledger); err != nil {
		return r, err
	}
	if r.access, err = c.access(ctx, tx); err != nil {
		return r, err
	}
	return r, r.noticePrunes(ctx)
}

// ghostOwner is the parameter that makes a query look for the device's ghosts.
func (r *request) deviceWithUnknownKeys() *int64 {
	if r.ledger.DeletedUnknownKeys {
		return &r.device.ID
	}
	return nil
}

type push struct {
	request
	writes pgapply.Writes
	counts pgapply.Counts
	// established says that the device had a ledger before this request.
	hadLedger bool
	// occupied has the ids of rows that must not be deleted, with true if waiting would not change that.
	parentsInUse map[int64]bool
	// behind has, by table id, the rows that were owed before this push.
	behind map[int64]*ledger.IDs
	// deletes has each table's rows that are to go, and deletesByKey the same once a lookup has needed it.
	deletes      map[*tableAccess][]*pushed.Row
	deletesByKey map[*tableAccess]map[payload.Key]*pushed.Row
	// respellings has, for the delete of a key, the write of its row under a new spelling.
	respellings map[*pushed.Row]*pushed.Row
	// landed counts the rows written so far.
	landed int
	// stamp is the id of our transaction, once it has written.
	xid int64
}

// backlog is the rows of one table that still need a try.
type pendingRows struct {
	table *tableAccess
	rows  []*pushed.Row
	// incurable has the refused rows that another try would not help.
	incurable []*pushed.Row
}

// Push implements [pgapply.Catalogue].
func (c *catalogue) Push(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, writes pgapply.Writes) (pgapply.Counts, error) {
	r, err := c.newRequest(ctx, tx, device)
	if err != nil {
		return pgapply.Counts{}, err
	}
	p := &push{
		request: r, writes: writes, hadLedger: len(device.Ledger) > 0,
		deletes: map[*tableAccess][]*pushed.Row{}, deletesByKey: map[*tableAccess]map[payload.Key]*pushed.Row{}, respellings: map[*pushed.Row]*pushed.Row{},
	}
	device.LedgerLost = device.LedgerLost || writes.Cursor > p.ledger.Issued
	if writes.Upgraded || writes.Repeat {
		p.behind = map[int64]*ledger.IDs{}
		for _, v := range p.access.tables {
			record := p.ledger.Table(v.ID)
			p.behind[v.ID] = record.Owed.Clone()
		}
	}
	if writes.Upgraded {
		p.noteUpgrade()
	}
	tables := pushed.Group(writes)
	upserts, deletes, err := p.route(ctx, tables)
	if err == nil {
		err = p.run(ctx, upserts, deletes)
	}
	if err == nil {
		err = pushed.Keep(ctx, writes, device.Site, tables)
	}
	p.ledger.NoteResend(writes.RepeatsFrom)
	p.ledger.OwePushToCopies(&device.Continuity)
	device.Ledger = p.ledger.Encode()
	return p.counts, err
}

// noteUpgrade owes a device all it was sent, because its old app silently dropped what it had no place for.
func (p *push) noteUpgrade() {
	p.ledger.OweEverything()
	for _, t := range p.ledger.Tables {
		t.Name = ""
	}
}

// route orders the work: writes go parents first, and deletes children first.
func (p *push) route(ctx context.Context, tables [][]*pushed.Row) (upserts, deletes []*pendingRows, err error) {
	rowsOf := map[int64][]*pushed.Row{}
	for _, rows := range tables {
		name := payload.FoldName(rows[0].Table)
		rows = slices.DeleteFunc(slices.Clone(rows), func(row *pushed.Row) bool {
			if row.IsRepeat() {
				p.counts.Stale++
			}
			return row.IsRepeat()
		})
		t := p.catalogue.byName[name]
		if t != nil && !t.Captured && slices.ContainsFunc(rows, func(row *pushed.Row) bool { return row.Fresh }) {
			return nil, nil, pgapply.Errorf(pgapply.KindUnavailable, "the table %s is being loaded with its triggers off; try again later", t.Name)
		}
		if t == nil || !t.isServed() {
			for _, row := range rows {
				row.Refusal = pushed.UnknownTable(row, p.writes)
			}
			continue
		}
		rowsOf[t.ID] = append(rowsOf[t.ID], rows...)
		if at := slices.IndexFunc(rows, func(row *pushed.Row) bool { return row.Fresh }); at >= 0 {
			p.ledger.Table(t.ID).Name = name
			p.ledger.Anchor = ledger.Anchor{Table: rows[at].Table, KeyColumns: int64(len(t.key))}
		}
	}
	for _, v := range p.access.tables {
		if rowsOf[v.ID], err = p.joinSpellings(ctx, v, rowsOf[v.ID]); err != nil {
			return nil, nil, err
		}
		// Locking in one order keeps concurrent pushes from deadlocking.
		slices.SortStableFunc(rowsOf[v.ID], func(a, b *pushed.Row) int { return cmp.Compare(a.Key, b.Key) })
		upsert, remove := &pendingRows{table: v}, &pendingRows{table: v}
		for _, row := range p.parentsFirst(v, rowsOf[v.ID]) {
			if row.IsDelete(p.writes) {
				remove.rows = append(remove.rows, row)
			} else {
				upsert.rows = append(upsert.rows, row)
			}
		}
		upserts, deletes, p.deletes[v] = append(upserts, upsert), append(deletes, remove), remove.rows
	}
	slices.Reverse(deletes)
	return upserts, deletes, nil
}

// parentsFirst orders the rows of a table that refers to its own key. Retries would get there too, but one level at a time.
func (p *push) parentsFirst(v *tableAccess, rows []*pushed.Row) []*pushed.Row {
	at := slices.IndexFunc(v.parents, func(l reference) bool { return l.parent == v && slices.Equal(l.parentColumns, v.key) })
	if at < 0 || len(rows) < 2 {
		return rows
	}
	unplaced := make(map[payload.Key]*pushed.Row, len(rows))
	for _, row := range rows {
		if unplaced[row.Key] != nil {
			return rows
		}
		unplaced[row.Key] = row
	}
	ordered := make([]*pushed.Row, 0, len(rows))
	for _, row := range rows {
		start := len(ordered)
		for row = unplaced[row.Key]; row != nil; {
			delete(unplaced, row.Key)
			ordered = append(ordered, row)
			cells := row.Intent(p.writes).Cells
			var parent []payload.Value
			for _, c := range v.parents[at].childColumns {
				parent = append(parent, cells[payload.FoldName(c.Name)].Value)
			}
			row = unplaced[payload.NewKey(parent...)]
		}
		slices.Reverse(ordered[start:])
	}
	return ordered
}

func (p *push) run(ctx context.Context, upserts, deletes []*pendingRows) error {
	return pushed.Settle(func() (bool, error) { return p.pass(ctx, upserts) }, func() (bool, error) {
		p.findParentsInUse(upserts)
		return p.pass(ctx, deletes)
	})
}

func (p *push) findParentsInUse(upserts []*pendingRows) {
	p.parentsInUse = map[int64]bool{}
	for _, b := range upserts {
		for _, row := range slices.Concat(b.rows, b.incurable) {
			p.markInUse(row.Refusal.CurrentParents, row.Refusal.Final)
		}
	}
}

// pass tries every row once, and reports whether trying again could have another outcome.
func (p *push) pass(ctx context.Context, backlogs []*pendingRows) (again bool, err error) {
	landedBefore := p.landed
	for _, b := range backlogs {
		for rest := b.rows; len(rest) > 0; {
			done, err := p.writeChunk(ctx, b.table, rest)
			if err != nil {
				return false, err
			}
			rest = rest[done:]
		}
		b.rows = slices.DeleteFunc(b.rows, func(row *pushed.Row) bool {
			if row.Refusal != nil && !row.Refusal.WorthRetrying() {
				b.incurable = append(b.incurable, row)
			}
			return row.Refusal == nil || !row.Refusal.WorthRetrying()
		})
		again = again || slices.ContainsFunc(b.rows, func(row *pushed.Row) bool { return row.Refusal.Raced && row.Tries == 1 })
	}
	return again || p.landed > landedBefore, nil
}

// resetOnDevice makes the next pull replace the device's row, or remove it if the caller cannot read it.
func resetOnDevice(t *ledger.Table, id, length int64, held bool) {
	if t.MarkLengthUsed(id, length); held {
		t.Owe(id)
		t.Pushed.Add(uint64(id))
	}
}

// queueWriter tells the capture trigger whose inserts these are, which saves stamping their clocks a second time.
func (p *push) queueWriter() {
	p.tx.QueueRows("SELECT pg_catalog.pg_current_xact_id(), pg_catalog.set_config('syncgate.writer', $1, true)",
		[]any{strconv.FormatInt(p.device.ID, 10)}, func(fields [][]byte) error {
			p.xid = int8Field(fields[0])
			return nil
		})
}
