package upkeep

import (
	"context"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/tables"
	"github.com/syncgate/syncgate/payload"
)

// clocksAtOnce is how many clocks one transaction drops. Requests wait while it runs.
const clocksAtOnce = 10_000

// PruneOptions says what Prune may drop.
type PruneOptions struct {
	// OlderThan is the least age of a record of a deleted key.
	OlderThan time.Duration
	// DevicesUnseen, unless it is zero, is how long a device must have been away to be forgotten.
	DevicesUnseen time.Duration
	// DryRun only counts.
	DryRun bool
}

// Pruned says what Prune has dropped, and what it has kept.
type Pruned struct {
	// Devices were forgotten. WaitingDevices were not, because they have rows that wait to be tried again.
	Devices, WaitingDevices int64
	// Tombstones are the clocks of deleted rows, and of rows in tables that no longer sync.
	Tombstones, UnknownKeys, Transfers int64
	// Young and Needed count the records that were kept.
	Young, Needed int64
	// Holders has the devices that need some, the one seen longest ago first.
	Holders []Holder
}

// Holder is a device that keeps some clocks from being pruned, because it may still have their rows.
type Holder struct {
	ID      int64
	Subject string
	SeenAt  time.Time
	Rows    int64
}

type prune struct {
	PruneOptions
	Pruned
	conn   *pgx.Conn
	cutoff time.Time
	// droppable has the clocks that are old enough, less those that the ledgers read so far need.
	droppable, old *ledger.IDs
	// newestDelete is when the last of them was deleted.
	newestDelete time.Time
	// versionsRead has, by device, the xmin of its row when its ledger was read.
	versionsRead map[int64]string
	// unseen has the devices that a dry run would have forgotten.
	unseen map[int64]bool
}

// Prune drops the records of deleted keys that are old enough, and that no device still needs.
// It works in short transactions beside running gateways, and can be run again after a failure.
func Prune(ctx context.Context, conn *pgx.Conn, options PruneOptions) (Pruned, error) {
	p := &prune{PruneOptions: options, conn: conn, versionsRead: map[int64]string{}, unseen: map[int64]bool{}}
	for _, step := range []func(context.Context) error{
		p.reconcile, p.setCutoff, p.forgetUnseen, p.findOldClocks, p.dropClocks, p.dropUnknownKeys, p.dropTransfers, p.dropMemberTouches,
	} {
		if err := step(ctx); err != nil {
			return p.Pruned, err
		}
	}
	slices.SortFunc(p.Holders, func(a, b Holder) int { return a.SeenAt.Compare(b.SeenAt) })
	return p.Pruned, nil
}

// reconcile makes sure that the clocks know of dropped tables and of rows that went unseen.
func (p *prune) reconcile(ctx context.Context) error {
	if p.DryRun {
		return nil
	}
	return tables.Yielding(ctx, p.conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "SELECT syncgate.reconcile()")
		return err
	})
}

// setCutoff follows reconcile, so that an age of zero covers what that has just found.
func (p *prune) setCutoff(ctx context.Context) error {
	return p.conn.QueryRow(ctx, "SELECT now() - $1::interval", p.OlderThan).Scan(&p.cutoff)
}

func (p *prune) forgetUnseen(ctx context.Context) error {
	if p.DevicesUnseen == 0 {
		return nil
	}
	type device struct {
		ID      int64
		Waiting bool
	}
	rows, _ := p.conn.Query(ctx, statement("unseen_devices"), p.DevicesUnseen)
	devices, err := pgx.CollectRows(rows, pgx.RowToStructByPos[device])
	if err != nil {
		return err
	}
	for _, d := range devices {
		switch {
		case d.Waiting:
			p.WaitingDevices++
		case p.DryRun:
			p.Devices, p.unseen[d.ID] = p.Devices+1, true
		default:
			forgotten, err := p.conn.Exec(ctx, statement("forget_unseen"), d.ID, p.DevicesUnseen)
			if err != nil {
				return err
			}
			p.Devices += forgotten.RowsAffected()
		}
	}
	return nil
}

func (p *prune) findOldClocks(ctx context.Context) error {
	p.old = &ledger.IDs{}
	var id uint64
	var deletedAt time.Time
	rows, _ := p.conn.Query(ctx, statement("dead_clocks"))
	_, err := pgx.ForEachRow(rows, []any{&id, &deletedAt}, func() error {
		if deletedAt.After(p.cutoff) {
			p.Young++
		} else if p.old.Add(id); deletedAt.After(p.newestDelete) {
			p.newestDelete = deletedAt
		}
		return nil
	})
	p.droppable = p.old.Clone()
	return err
}

func (p *prune) dropClocks(ctx context.Context) error {
	if p.old.IsEmpty() {
		return nil
	}
	if err := p.readChangedLedgers(ctx, p.conn, true); err != nil {
		return err
	}
	if p.DryRun {
		p.Tombstones = int64(p.droppable.GetCardinality())
	}
	for !p.DryRun && !p.droppable.IsEmpty() {
		var batch []uint64
		var dropped int64
		err := tables.Yielding(ctx, p.conn, func(tx pgx.Tx) error {
			if _, err := tx.Exec(ctx, statement("hold_requests")); err != nil {
				return err
			}
			if err := p.readChangedLedgers(ctx, tx, false); err != nil {
				return err
			}
			batch = make([]uint64, clocksAtOnce)
			batch = batch[:p.droppable.ManyIterator().NextMany(batch)]
			return tx.QueryRow(ctx, statement("drop_clocks"), batch, p.cutoff).Scan(&dropped)
		})
		if err != nil {
			return err
		}
		p.droppable.AndNot(roaring64.BitmapOf(batch...))
		p.Tombstones += dropped
	}
	p.Needed = int64(p.old.GetCardinality()) - p.Tombstones
	return nil
}

type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// readChangedLedgers spares the clocks that devices need. It reads only the ledgers that have changed since it last ran.
func (p *prune) readChangedLedgers(ctx context.Context, db querier, listHolders bool) error {
	var changed []int64
	var holder Holder
	var version string
	rows, _ := db.Query(ctx, "SELECT id, xmin::text FROM syncgate.devices")
	_, err := pgx.ForEachRow(rows, []any{&holder.ID, &version}, func() error {
		if p.versionsRead[holder.ID] != version && !p.unseen[holder.ID] {
			changed = append(changed, holder.ID)
		}
		return nil
	})
	if err != nil {
		return err
	}
	var data []byte
	var hasUntriedRows bool
	rows, _ = db.Query(ctx, statement("ledgers"), changed, p.newestDelete)
	_, err = pgx.ForEachRow(rows, []any{&holder.ID, &version, &holder.Subject, &holder.SeenAt, &data, &hasUntriedRows}, func() error {
		record, err := ledger.Decode(data)
		if err != nil {
			return err
		}
		needed := record.NeededRows()
		if hasUntriedRows {
			// A waiting edit may be to a row that has left the device. Without its clock, it would later be taken for a new row.
			needed.Or(record.RemovedRows())
		}
		if holder.Rows = int64(needed.AndCardinality(p.old)); holder.Rows > 0 && listHolders {
			p.Holders = append(p.Holders, holder)
		}
		p.droppable.AndNot(needed)
		p.versionsRead[holder.ID] = version
		return nil
	})
	return err
}

// dropUnknownKeys drops the records of keys that a device deleted and the server never had, one device at a time.
func (p *prune) dropUnknownKeys(ctx context.Context) error {
	type device struct{ ID, Old, Young int64 }
	rows, _ := p.conn.Query(ctx, statement("unknown_keys"), p.cutoff)
	devices, err := pgx.CollectRows(rows, pgx.RowToStructByPos[device])
	if err != nil {
		return err
	}
	for _, d := range devices {
		if p.unseen[d.ID] {
			continue
		}
		if !p.DryRun && d.Old > 0 {
			if err := readCommitted(ctx, p.conn, func(tx pgx.Tx) error { return p.dropUnknownKeysOf(ctx, tx, d.ID) }); err != nil {
				return err
			}
		}
		p.UnknownKeys, p.Young = p.UnknownKeys+d.Old, p.Young+d.Young
	}
	return nil
}

func (p *prune) dropUnknownKeysOf(ctx context.Context, tx pgx.Tx, device int64) error {
	if _, err := tx.Exec(ctx, "SELECT syncgate.lock_device(subject, site) FROM syncgate.devices WHERE id = $1", device); err != nil {
		return err
	}
	var length int64
	var data []byte
	rows, _ := tx.Query(ctx, statement("drop_cancelled"), device, p.cutoff)
	_, err := pgx.ForEachRow(rows, []any{&data}, func() error {
		changes, err := payload.Decode(data, 1<<31-1)
		if err == nil {
			length = max(length, changes.At(0).CausalLength)
		}
		return err
	})
	if err == nil {
		_, err = tx.Exec(ctx, statement("drop_unknown_keys"), device, p.cutoff, length)
	}
	return err
}

// dropTransfers drops payloads that may have deleted rows in them. A stock client whose link has gone asks for another.
func (p *prune) dropTransfers(ctx context.Context) error {
	return p.conn.QueryRow(ctx, statement("drop_transfers"), p.cutoff, p.DryRun).Scan(&p.Transfers)
}

func (p *prune) dropMemberTouches(ctx context.Context) (err error) {
	if !p.DryRun {
		_, err = p.conn.Exec(ctx, statement("drop_member_touches"))
	}
	return err
}
