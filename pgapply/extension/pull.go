package extension

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
)

type pull struct {
	*catalogue
	tx       *pgapply.Tx
	device   *pgapply.Device
	all      map[*table]rights
	readable []*table
	// withOwnChanges is set if the device is also sent what it wrote itself, because it may be a backup.
	withOwnChanges bool
	page           *adapter.Page
	// more is set if changes are left after the page.
	more bool
}

// Pull implements [pgapply.Catalogue]. It reads the extension's changes in order, from the position of the last page.
func (c *catalogue) Pull(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, asked pgapply.Pull) (*pgapply.Page, error) {
	if len(asked.Subset.GetTables()) > 0 {
		return nil, pgapply.Errorf(pgapply.KindInvalid, "this gateway runs the extension engine, which cannot sync a subset; "+
			"leave the subset out, or move the tables to the built-in engine")
	}
	record, err := ledger.Decode(device.Ledger)
	if err != nil {
		return nil, err
	}
	page, _ := adapter.StartPage(device, record, asked)
	p := &pull{catalogue: c, tx: tx, device: device, withOwnChanges: record.MayLackOwnWrites, page: page}
	reached, err := p.fill(ctx, parsePosition(record.Bookmark.Confirmed))
	if err != nil {
		return nil, err
	}
	if page.IsEmpty() {
		// The device has caught up, with its own changes too.
		record.MayLackOwnWrites = false
	}
	reply, issued := page.Finish(p.more, p.readableTables)
	if issued {
		record.Bookmark.Pending = reached.String()
	} else {
		record.Bookmark.Confirmed = reached.String()
	}
	device.Ledger = record.Encode()
	return reply, nil
}

// fill reads on from a position until it has found changes that the caller may see, and returns how far it came.
func (p *pull) fill(ctx context.Context, at position) (_ position, err error) {
	if p.all, err = p.rights(ctx, p.tx); err != nil {
		return at, err
	}
	p.readable = slices.DeleteFunc(slices.Clone(p.Synced), func(t *table) bool { return !p.all[t].canRead })
	// Every push up to this version has committed. A later one could be seen only in part, so it is left for the next pull.
	var newest int64
	p.tx.QueueRow(newestVersionSQL(p.readable), nil, &newest)
	err = p.tx.Flush(ctx)
	for p.more = at.isBefore(newest); err == nil && p.more && p.page.IsEmpty(); {
		at, err = p.read(ctx, at, newest)
	}
	return at, err
}

func (p *pull) readableTables() (tables []adapter.Table) {
	for _, t := range p.readable {
		tables = append(tables, adapter.Table{Name: t.Name, KeyColumns: len(t.key)})
	}
	return tables
}

// source returns SQL for the extension's changes. Its own function fails for a role that cannot read every synced table.
// Such a role gets the clocks of the readable tables instead, and addVisible fetches the values.
func (p *pull) source() string {
	if len(p.readable) == len(p.Synced) {
		return p.Schema + ".cloudsync_changes_select($1 - 1, NULL)"
	}
	return p.clockChanges(p.readable)
}

// read adds the changes after a position until the page is full, and returns how far it came.
func (p *pull) read(ctx context.Context, after position, newest int64) (position, error) {
	sql := templates.Render("changes_after", p.source())
	own := siteFor(p.tx.Caller.Subject, p.device.Site, 0)
	// The limit is far above what fits, so that a page normally ends by its size, and between two rows.
	maxBytes := p.page.MaxBytes()
	limit := maxBytes/32 + 2000
	var changes []payload.Change
	var rowStart, size int
	p.more = false
	p.tx.Queue(sql, after.version, after.seq, after.table, after.column, append([]byte{}, after.key...), newest, own[:sitePrefixBytes], limit, p.withOwnChanges).Query(func(rows pgx.Rows) (err error) {
		for rows.Next() {
			var c payload.Change
			var key, value []byte
			if err := rows.Scan(&c.DBVersion, &c.Seq, &c.Table, &c.Column, &key, &value, &c.ColumnVersion, &c.CausalLength); err != nil {
				return err
			}
			if c.Value, err = decodeValue(value); err != nil {
				return err
			}
			if c.Key = payload.Key(key); len(changes) > 0 && (c.Key != changes[rowStart].Key || c.Table != changes[rowStart].Table) {
				rowStart = len(changes)
			}
			if size += 48 + len(c.Table) + len(key) + len(c.Column) + len(value); size > maxBytes && rowStart > 0 {
				changes, p.more = changes[:rowStart], true
				return nil
			}
			changes = append(changes, c)
		}
		p.more = len(changes) == limit
		return rows.Err()
	})
	if err := p.tx.Flush(ctx); err != nil {
		return after, err
	}
	reached := position{version: newest, seq: afterLastSeq}
	if p.more {
		last := changes[len(changes)-1]
		reached = position{last.DBVersion, last.Seq, last.Table, last.Column, last.Key}
	}
	return reached, p.addVisible(ctx, changes)
}

// addVisible adds the changes that the caller may learn of. The extension tells every role about inserts and deletes of all
// rows, which would leak their keys. So an insert is sent only if the row is visible. Under row-level security, a delete is
// sent only if the device had the row.
func (p *pull) addVisible(ctx context.Context, changes []payload.Change) error {
	withValues := len(p.readable) == len(p.Synced)
	digests, asked := make([]int64, len(changes)), map[*table][]parsedKey{}
	lookedUp := map[int64]int{}
	var deleted, sent []int64
	for i, c := range changes {
		t := p.table(c.Table)
		if t == nil {
			return pgapply.ErrOutdated
		}
		digests[i] = keyDigest(t, c.Key)
		if _, listed := lookedUp[digests[i]]; !payload.Alive(c.CausalLength) {
			deleted = append(deleted, digests[i])
		} else if l, refusal := t.parseKey(c.Key); refusal == nil && !listed && (c.Column == payload.RowMarker || !withValues) {
			lookedUp[digests[i]], asked[t] = len(asked[t]), append(asked[t], l)
		}
	}
	known, found := queueKnownKeys(p.tx, p.device.ID, deleted), map[*table][]*storedRow{}
	for t, list := range asked {
		found[t] = p.queueRead(p.tx, t, list)
	}
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	for i, c := range changes {
		t := p.table(c.Table)
		switch at, listed := lookedUp[digests[i]]; {
		case !payload.Alive(c.CausalLength):
			if c.Column != payload.RowMarker || p.all[t].rowSecurity && !known[digests[i]] {
				continue
			}
		case c.Column == payload.RowMarker || !withValues:
			if _, block := adapter.SplitBlock(c.Column); !listed || !found[t][at].visible() || block != "" {
				continue
			}
			c.Value = found[t][at].values[c.Column]
		}
		// The extension orders cells, not rows, so each goes into the page as a row of its own.
		cell := adapter.PulledCell{Column: c.Column, Cell: payload.Cell{Value: c.Value, Version: c.ColumnVersion}}
		p.page.AddAnyway(adapter.PulledRow{
			Table: adapter.Table{Name: c.Table}, Key: t.deviceKey(c.Key), Length: c.CausalLength, Cells: []adapter.PulledCell{cell},
		})
		sent = append(sent, digests[i])
	}
	p.tx.Queue("SELECT syncgate.add_known_keys($1, $2)", p.device.ID, slices.Compact(sent))
	return nil
}
