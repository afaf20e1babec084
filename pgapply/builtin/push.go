package builtin

import (
	"context"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
)

// push is the state of one call of Push.
type push struct {
	request
	writes pgapply.Writes
	counts pgapply.Counts
	// landed counts the rows written so far, waiting ones too.
	landed int
	// xid is the id of this transaction, once it has locked or written a row.
	xid int64
	// hadLedger is set if the device had a ledger before this request.
	hadLedger bool
	// owedBefore has, by table id, the rows that were owed before this push. It is set for a repeat or an upgrade.
	owedBefore map[int64]*ledger.IDs
	// parentsInUse has the rows that must not be deleted, because a child could not be moved away from them. The value is
	// true if that child's refusal is final, so that waiting would not help.
	parentsInUse map[int64]bool
	// deletes has each table's rows that are to be deleted. deletesByKey has the same, once deleteOf has needed it.
	deletes      map[*tableAccess][]*adapter.PushedRow
	deletesByKey map[*tableAccess]map[payload.Key]*adapter.PushedRow
	// newSpellings maps the delete of a key to the insert of the same row under another spelling.
	newSpellings map[*adapter.PushedRow]*adapter.PushedRow
	// severalNames has the answers of hasSeveralNames.
	severalNames map[*tableAccess]bool
	// mergeBytesLeft bounds the work of merging edits; see spareMergeBytes.
	mergeBytesLeft int
}

// Push implements [pgapply.Catalogue]. The numbers are those of the steps under "Push" in docs/architecture.md.
func (c *catalogue) Push(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, writes pgapply.Writes) (pgapply.Counts, error) {
	p, err := c.startPush(ctx, tx, device, writes)
	if err != nil {
		return pgapply.Counts{}, err
	}
	// 1. Group the cells into rows.
	tables := adapter.ReadRows(writes)
	// 2. Put the rows in order.
	upserts, deletes, err := p.orderRows(ctx, tables)
	if err != nil {
		return p.counts, err
	}
	// 3 to 7. Lock, merge, write, read back and record them, a chunk at a time. mergeAndWrite has those steps.
	if err := p.applyUntilSettled(ctx, upserts, deletes); err != nil {
		return p.counts, err
	}
	// 8. Store the refused rows.
	if err := p.storeRefused(ctx, tables); err != nil {
		return p.counts, err
	}
	p.saveLedger()
	return p.counts, nil
}

func (c *catalogue) startPush(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, writes pgapply.Writes) (*push, error) {
	r, err := c.newRequest(ctx, tx, device)
	if err != nil {
		return nil, err
	}
	p := &push{
		request: r, writes: writes, hadLedger: len(device.Ledger) > 0, mergeBytesLeft: spareMergeBytes,
		deletes:      map[*tableAccess][]*adapter.PushedRow{},
		deletesByKey: map[*tableAccess]map[payload.Key]*adapter.PushedRow{},
		newSpellings: map[*adapter.PushedRow]*adapter.PushedRow{},
	}
	if p.offline != nil {
		p.severalNames = map[*tableAccess]bool{}
		p.oweRefetchedTables()
	}
	device.LedgerLost = device.LedgerLost || writes.Cursor > p.ledger.Issued
	if writes.Upgraded || writes.Repeat {
		p.owedBefore = map[int64]*ledger.IDs{}
		for _, t := range p.access.tables {
			p.owedBefore[t.ID] = p.ledger.Table(t.ID).Owed.Clone()
		}
	}
	if writes.Upgraded {
		// The old version of the app silently dropped the columns and tables that it had no place for.
		p.ledger.OweEverything()
		for _, record := range p.ledger.Tables {
			record.PushedName = ""
		}
	}
	return p, nil
}

// storeRefused hands over the refused rows. Only if they could be stored are denied writes undone on the device, which
// would otherwise lose the only copy.
func (p *push) storeRefused(ctx context.Context, tables [][]*adapter.PushedRow) error {
	stored, err := p.writes.Keep(ctx, adapter.Refused(tables, p.device.Site))
	if !stored {
		return err
	}
	for _, rows := range tables {
		for _, row := range rows {
			if row.Refusal != nil && row.Refusal.Undo != nil {
				row.Refusal.Undo()
			}
		}
	}
	return err
}

func (p *push) saveLedger() {
	p.ledger.NoteResend(p.writes.RepeatsFrom)
	p.ledger.OwePushToCopies(&p.device.Continuity)
	p.device.Ledger = p.ledger.Encode()
}

// count adds a row to one of the push's counts. Rows that only waited are left out, since the caller did not send them now.
func (p *push) count(a *attempt, counter *int) {
	if a.Fresh {
		*counter++
	}
}
