package extension

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// position is a place in the order in which changes are read. A db version alone could not divide a large one into pages.
type position struct {
	version, seq  int64
	table, column string
	key           payload.Key
}

func (p position) String() string {
	return string(payload.NewKey(payload.Integer(p.version), payload.Integer(p.seq), payload.Text(p.table), payload.Text(p.column), payload.Text(string(p.key))))
}

func parsePosition(text string) position {
	v := payload.Key(text).Values()
	if len(v) != 5 {
		return position{}
	}
	return position{v[0].Integer(), v[1].Integer(), v[2].Data(), v[3].Data(), payload.Key(v[4].Data())}
}

type pull struct {
	*catalogue
	tx        *pgapply.Tx
	device    *pgapply.Device
	all       map[*table]rights
	readable  []*table
	replaying bool
	page      pgapply.Page
}

// Pull implements [pgapply.Catalogue].
func (c *catalogue) Pull(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, asked pgapply.Pull) (*pgapply.Page, error) {
	record, err := ledger.Decode(device.Ledger)
	if err != nil {
		return nil, err
	}
	visit := ledger.Visit{Cursor: asked.Cursor, Acknowledged: device.Acknowledged, Stock: device.Stock, Continuity: &device.Continuity}
	record.Resume(visit)
	p := &pull{catalogue: c, tx: tx, device: device, replaying: record.MayLackOwnWrites, page: pgapply.Page{Changes: payload.New(), Cursor: record.Issued + 1}}
	if p.all, err = c.rights(ctx, tx); err != nil {
		return nil, err
	}
	var anchors []ledger.Anchor
	for _, t := range c.Synced {
		if p.all[t].canRead {
			p.readable, anchors = append(p.readable, t), append(anchors, ledger.Anchor{Table: t.Name, KeyColumns: int64(len(t.key))})
		}
	}
	// Read first: every push up to this version has committed, and a later one may be seen only in part.
	var newest int64
	tx.QueueRow(newestVersionSQL(p.readable), nil, &newest)
	if err := tx.Flush(ctx); err != nil {
		return nil, err
	}
	at := parsePosition(record.Position)
	for p.page.More = at.version < newest || at.version == newest && at.seq != math.MaxInt32; p.page.More && p.page.Changes.Len() == 0; {
		if at, err = p.read(ctx, at, newest, asked.MaxBytes); err != nil {
			return nil, err
		}
	}
	isEmpty := p.page.Changes.Len() == 0
	if record.MayLackOwnWrites = record.MayLackOwnWrites && !isEmpty; isEmpty && !record.NeedsPage(visit, anchors) {
		record.Position, p.page.Cursor = at.String(), asked.Cursor
	} else {
		record.Issue(visit, p.page.Changes, anchors)
		record.PendingPosition = at.String()
	}
	device.Ledger = record.Encode()
	return &p.page, nil
}

// source returns the extension's changes, or, for a role that it would fail, the clocks of the readable tables without values.
func (p *pull) source() string {
	if len(p.readable) == len(p.Synced) {
		return p.Schema + ".cloudsync_changes_select($1 - 1, NULL)"
	}
	return p.clockChanges(p.readable)
}

// read adds the changes after a position until the page is full, and returns how far it came.
func (p *pull) read(ctx context.Context, after position, newest int64, maxBytes int) (position, error) {
	sql := `SELECT db_version, seq, tbl, col_name, pk, col_value, col_version, cl FROM ` + p.source() + ` AS c
		WHERE (db_version, seq, tbl COLLATE "C", col_name COLLATE "C", pk) > ($1::int8, $2::int8, $3, $4, $5) AND db_version <= $6
			AND ($9 OR (substring(site_id FOR length($7::bytea)) = $7) IS NOT TRUE)
		ORDER BY db_version, seq, tbl COLLATE "C", col_name COLLATE "C", pk LIMIT $8`
	own := siteFor(p.tx.Caller.Subject, p.device.Site, 0)
	// Far more cells than fit, so that it is the size that ends a page, and at the end of a row.
	limit := maxBytes/32 + 2000
	var changes []payload.Change
	var rowStart, size int
	p.page.More = false
	p.tx.Queue(sql, after.version, after.seq, after.table, after.column, append([]byte{}, after.key...), newest, own[:sitePrefixBytes], limit, p.replaying).Query(func(rows pgx.Rows) (err error) {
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
				changes, p.page.More = changes[:rowStart], true
				return nil
			}
			changes = append(changes, c)
		}
		p.page.More = len(changes) == limit
		return rows.Err()
	})
	if err := p.tx.Flush(ctx); err != nil {
		return after, err
	}
	reached := position{version: newest, seq: math.MaxInt32}
	if p.page.More {
		last := changes[len(changes)-1]
		reached = position{last.DBVersion, last.Seq, last.Table, last.Column, last.Key}
	}
	return reached, p.addVisible(ctx, changes)
}

// disclose adds the changes that the caller may learn of. The extension gives every role the markers of all rows.
func (p *pull) addVisible(ctx context.Context, changes []payload.Change) error {
	withValues := len(p.readable) == len(p.Synced)
	digests, asked := make([]int64, len(changes)), map[*table][]parsedKey{}
	places := map[int64]int{}
	var deleted, sent []int64
	for i, c := range changes {
		t := p.table(c.Table)
		if t == nil {
			return pgapply.ErrOutdated
		}
		digests[i] = keyDigest(t, c.Key)
		if _, listed := places[digests[i]]; !payload.Alive(c.CausalLength) {
			deleted = append(deleted, digests[i])
		} else if l, refusal := t.lookup(c.Key); refusal == nil && !listed && (c.Column == payload.RowMarker || !withValues) {
			places[digests[i]], asked[t] = len(asked[t]), append(asked[t], l)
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
		switch place, listed := places[digests[i]]; {
		case !payload.Alive(c.CausalLength):
			if c.Column != payload.RowMarker || p.all[t].rowSecurity && !known[digests[i]] {
				continue
			}
		case c.Column == payload.RowMarker || !withValues:
			if !listed || !found[t][place].visible() || strings.Contains(c.Column, blockSeparator) {
				continue
			}
			c.Value = found[t][place].values[c.Column]
		}
		c.Key, c.DBVersion, c.SiteID, c.Seq = t.deviceKey(c.Key), p.page.Cursor, ledger.ServerSite, int64(p.page.Changes.Len())
		p.page.Changes.Append(c)
		sent = append(sent, digests[i])
	}
	p.tx.Queue("SELECT syncgate.add_known_keys($1, $2)", p.device.ID, slices.Compact(sent))
	return nil
}

// deviceKey gives back the integers that the extension has turned into text.
func (t *table) deviceKey(key payload.Key) payload.Key {
	values := key.Values()
	for i := range min(len(values), len(t.key)) {
		if col := t.key[i]; col.codec.SQLiteType == "INTEGER" && values[i].Type() == payload.TypeText {
			values[i] = col.codec.FromText(values[i].Data())
		}
	}
	return payload.NewKey(values...)
}
