package extension

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// chunkRows is small, because the extension gets slower with each row of one site id, and because a failure repeats the
// chunk.
const chunkRows = 40

// pushLock is the advisory lock that every push takes. It is "cloudsyn" in ASCII.
const pushLock = 0x636c6f756473796e

type push struct {
	*catalogue
	tx     *pgapply.Tx
	device *pgapply.Device
	counts pgapply.Counts
	// version is the db version of this push's changes, and seq counts them.
	version, seq   int64
	chunks, landed int
	// parentsInUse has the digests of the rows that must not be deleted, because a child could not be moved away from them.
	parentsInUse map[int64]bool
	// hasDeletes has the tables from which the push deletes.
	hasDeletes map[*table]bool
	// respelled has the rows, by table and ctid, that the push has tried to write under another spelling of their key.
	respelled map[string]bool
	// offline is set if the device is an offline client, and resendsAll once that must be sent all changes again.
	offline    *offline.Call
	resendsAll bool
}

// pendingRows is the rows of one table that are still to be tried.
type pendingRows struct {
	table *table
	rows  []*adapter.PushedRow
	// refused has the rows that were refused on their first try.
	refused []*adapter.PushedRow
}

// Push implements [pgapply.Catalogue]. It has the same outline as the built-in engine's.
func (c *catalogue) Push(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, writes pgapply.Writes) (pgapply.Counts, error) {
	record, err := ledger.Decode(device.Ledger)
	if err != nil {
		return pgapply.Counts{}, err
	}
	if writes.Upgraded && device.SchemaHash != 0 {
		// The old version of the app silently dropped what it had no place for, so pulls start from the beginning again.
		record.Bookmark = ledger.Bookmark{}
	}
	p := &push{catalogue: c, tx: tx, device: device, hasDeletes: map[*table]bool{}, respelled: map[string]bool{}, offline: offline.Of(device)}
	tables := adapter.ReadRows(writes)
	upserts, deletes, err := p.orderRows(ctx, tables, record)
	if err == nil && upserts != nil {
		err = p.applyUntilSettled(ctx, upserts, deletes)
	}
	if err != nil {
		return p.counts, err
	}
	if p.resendsAll || p.offline != nil && p.offline.Upload.Refetch != nil {
		record.Bookmark, record.MayLackOwnWrites = ledger.Bookmark{}, true
	}
	// This engine undoes nothing on the device, so it need not know whether the rows could be stored.
	_, err = writes.Keep(ctx, adapter.Refused(tables, device.Site))
	record.NoteResend(writes.RepeatsFrom)
	device.Ledger = record.Encode()
	return p.counts, err
}

// orderRows puts the deletes after the other writes, and refuses the rows of tables that the caller cannot use.
func (p *push) orderRows(ctx context.Context, tables [][]*adapter.PushedRow, record *ledger.Ledger) (upserts, deletes []*pendingRows, err error) {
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
				row.RefuseUnknownTable()
			case !all[t].canRead:
				row.Refusal = pushed.Denied()
			case row.IsDelete():
				remove.rows, p.hasDeletes[t] = append(remove.rows, row), true
			default:
				upsert.rows = append(upsert.rows, row)
			}
		}
		if t != nil && all[t].canRead {
			p.queueGrantCheck(t)
			adapter.NotePushedTable(record, t.Name, len(t.key))
			upserts, deletes = append(upserts, upsert), append(deletes, remove)
		}
	}
	return upserts, deletes, nil
}

// queueGrantCheck fails the push if the role lacks a grant on the extension's tables. The extension would roll the write
// back, and still report success.
func (p *push) queueGrantCheck(t *table) {
	p.tx.Queue("SELECT syncgate.extension_missing_grant($1::oid, current_user)", t.OID).QueryRow(func(row pgx.Row) error {
		var missing *string
		if err := row.Scan(&missing); err != nil || missing == nil {
			return err
		}
		return fmt.Errorf("the extension cannot write %s for want of a grant; run: %s", t.Relation, *missing)
	})
}

// applyUntilSettled tries refused rows again for as long as others land, and the deletes once the other writes have settled.
//
// Pushes run one at a time from here to their commit, so that db versions become visible in order and no pull skips one. The
// version is chosen here too, because the extension's own idea of the newest one is cached and may be old.
func (p *push) applyUntilSettled(ctx context.Context, upserts, deletes []*pendingRows) error {
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	p.tx.Queue("SELECT pg_catalog.pg_advisory_xact_lock($1)", pushLock)
	p.tx.QueueRow(newestVersionSQL(p.Synced)+" + 1", nil, &p.version)
	for {
		again, err := p.tryAll(ctx, upserts)
		if err == nil && !again {
			p.findParentsInUse(upserts)
			again, err = p.tryAll(ctx, deletes)
		}
		if err != nil || !again {
			return err
		}
	}
}

func (p *push) findParentsInUse(upserts []*pendingRows) {
	p.parentsInUse = map[int64]bool{}
	for _, pending := range upserts {
		for _, row := range pending.refused {
			if row.Refusal == nil {
				continue
			}
			for _, digest := range row.Refusal.CurrentParents {
				p.parentsInUse[digest] = true
			}
		}
	}
}

// tryAll tries every pending row once, and reports whether any landed, which may let others follow.
func (p *push) tryAll(ctx context.Context, tables []*pendingRows) (again bool, err error) {
	landedBefore := p.landed
	for _, pending := range tables {
		for rows := range slices.Chunk(pending.rows, chunkRows) {
			if err := p.writeChunk(ctx, pending.table, rows); err != nil {
				return false, err
			}
		}
		pending.rows = slices.DeleteFunc(pending.rows, func(row *adapter.PushedRow) bool { return row.Refusal == nil })
		if pending.refused == nil {
			pending.refused = slices.Clone(pending.rows)
		}
		pending.rows = slices.DeleteFunc(pending.rows, func(row *adapter.PushedRow) bool { return !row.Refusal.WorthRetrying() })
	}
	return p.landed > landedBefore, nil
}
