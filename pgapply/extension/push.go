package extension

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// chunkRows is small because the extension slows down with each row of one site id, and a failure repeats the chunk.
const chunkRows = 40

// pushLock is "cloudsyn" in ASCII.
const pushLock = 0x636c6f756473796e

type push struct {
	*catalogue
	tx     *pgapply.Tx
	device *pgapply.Device
	writes pgapply.Writes
	counts pgapply.Counts
	// version is the db version of this push's changes, and seq counts them.
	version, seq   int64
	chunks, landed int
	// occupied has the digests of parents that a refused write has failed to take a child away from.
	parentsInUse map[int64]bool
	// hasDeletes has the tables from which the push deletes.
	hasDeletes map[*table]bool
	// respelled has the rows, by table and place, that the push has tried to write under another spelling of their key.
	respelled map[string]bool
}

type pendingRows struct {
	table *table
	rows  []*pushed.Row
	// refused has the rows that have been refused at some time.
	refused []*pushed.Row
}

// Push implements [pgapply.Catalogue].
func (c *catalogue) Push(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, writes pgapply.Writes) (pgapply.Counts, error) {
	record, err := ledger.Decode(device.Ledger)
	if err != nil {
		return pgapply.Counts{}, err
	}
	if writes.Upgraded && device.SchemaHash != 0 {
		// The old app dropped what it had no place for.
		record.Position, record.PendingPosition = "", ""
	}
	p := &push{catalogue: c, tx: tx, device: device, writes: writes, hasDeletes: map[*table]bool{}, respelled: map[string]bool{}}
	tables := pushed.Group(writes)
	upserts, deletes, err := p.route(ctx, tables, record)
	if err == nil && upserts != nil {
		err = p.run(ctx, upserts, deletes)
	}
	if err == nil {
		err = pushed.Keep(ctx, writes, device.Site, tables)
	}
	record.NoteResend(writes.RepeatsFrom)
	device.Ledger = record.Encode()
	return p.counts, err
}

func (p *push) route(ctx context.Context, tables [][]*pushed.Row, record *ledger.Ledger) (upserts, deletes []*pendingRows, err error) {
	all, err := p.rights(ctx, p.tx)
	if err != nil {
		return nil, nil, err
	}
	for _, rows := range tables {
		t := p.table(rows[0].Table)
		upsert, remove := &pendingRows{table: t}, &pendingRows{table: t}
		for _, row := range rows {
			switch {
			case row.IsRepeat():
				p.counts.Stale++
			case t == nil:
				row.Refusal = pushed.UnknownTable(row, p.writes)
			case !all[t].canRead:
				row.Refusal = pushed.Denied()
			case row.IsDelete(p.writes):
				remove.rows, p.hasDeletes[t] = append(remove.rows, row), true
			default:
				upsert.rows = append(upsert.rows, row)
			}
		}
		if t != nil && all[t].canRead {
			p.queueGrantCheck(t)
			record.Anchor = ledger.Anchor{Table: t.Name, KeyColumns: int64(len(t.key))}
			upserts, deletes = append(upserts, upsert), append(deletes, remove)
		}
	}
	return upserts, deletes, nil
}

// queueGrantCheck fails the push where the extension would roll it back and still report success.
func (p *push) queueGrantCheck(t *table) {
	p.tx.Queue("SELECT syncgate.extension_missing_grant($1::oid, current_user)", t.OID).QueryRow(func(row pgx.Row) error {
		var missing *string
		if err := row.Scan(&missing); err != nil || missing == nil {
			return err
		}
		return fmt.Errorf("the extension cannot write %s for want of a grant; run: %s", t.Relation, *missing)
	})
}

// run takes turns with every other push until the commit, so that db versions become visible in their order.
// It also chooses the version, because the extension's own idea of the newest one is cached and may be old.
func (p *push) run(ctx context.Context, upserts, deletes []*pendingRows) error {
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	p.tx.Queue("SELECT pg_catalog.pg_advisory_xact_lock($1)", pushLock)
	p.tx.QueueRow(newestVersionSQL(p.Synced)+" + 1", nil, &p.version)
	return pushed.Settle(func() (bool, error) { return p.pass(ctx, upserts) }, func() (bool, error) {
		p.findParentsInUse(upserts)
		return p.pass(ctx, deletes)
	})
}

func (p *push) findParentsInUse(upserts []*pendingRows) {
	p.parentsInUse = map[int64]bool{}
	for _, b := range upserts {
		for _, row := range b.refused {
			if row.Refusal == nil {
				continue
			}
			for _, digest := range row.Refusal.CurrentParents {
				p.parentsInUse[digest] = true
			}
		}
	}
}

// pass tries every row once, and reports whether any landed, which may let others follow.
func (p *push) pass(ctx context.Context, backlogs []*pendingRows) (again bool, err error) {
	landedBefore := p.landed
	for _, b := range backlogs {
		for rows := range slices.Chunk(b.rows, chunkRows) {
			if err := p.writeChunk(ctx, b.table, rows); err != nil {
				return false, err
			}
		}
		b.rows = slices.DeleteFunc(b.rows, func(row *pushed.Row) bool { return row.Refusal == nil })
		if b.refused == nil {
			b.refused = slices.Clone(b.rows)
		}
		b.rows = slices.DeleteFunc(b.rows, func(row *pushed.Row) bool { return !row.Refusal.WorthRetrying() })
	}
	return p.landed > landedBefore, nil
}
