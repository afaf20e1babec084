package builtin

import (
	"context"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
)

// maxSkippedChanges is how many changes to other users' rows a pull may look at without saving its snapshot. Saving costs a
// write, and not saving means looking at the same changes again next time.
const maxSkippedChanges = 20

// pull is the state of one call of Pull.
type pull struct {
	request
	subset subset
	member memberID
	// since is the snapshot of the last pull, and now that of this one.
	since, now ledger.Snapshot
	// changed has, by table id, the held rows of which the device lacks some cells.
	changed map[int64]*ledger.IDs
	// uncompared has the tables whose comparison waits for their turn in the page.
	uncompared map[*tableAccess]*comparedRows
	// savesSnapshot is set if now is to replace since in the ledger. An idle pull leaves it, and so writes nothing.
	savesSnapshot bool
}

// Pull implements [pgapply.Catalogue]. The numbers are those of the steps under "Pull" in docs/architecture.md.
func (c *catalogue) Pull(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, asked pgapply.Pull) (*pgapply.Page, error) {
	r, err := c.newRequest(ctx, tx, device)
	if err != nil {
		return nil, err
	}
	part, err := r.access.readSubset(asked.Subset)
	if err == nil && r.offline != nil {
		r.access = r.access.narrowedTo(r.offline.Schema)
		err = part.checkParentsAmong(r.access)
	}
	if err != nil {
		return nil, err
	}
	part.queueValueChecks(tx)
	// 1. Learn from the cursor whether the last page has arrived.
	page, resumed := adapter.StartPage(device, r.ledger, asked)
	device.LedgerLost = device.LedgerLost || resumed.Ahead
	// 2. Find what has been written since the last pull.
	p := &pull{request: r, subset: part, member: c.memberOf(tx.Caller), since: r.ledger.Snapshot, changed: map[int64]*ledger.IDs{}}
	recent, err := p.readRecentChanges(ctx)
	if err != nil {
		return nil, err
	}
	// 3. Compare what the user may read with what the device holds.
	if err := p.compareTables(ctx, recent); err != nil {
		return nil, err
	}
	// 4. Fill the page.
	builder := newPageBuilder(p, page)
	if err := builder.fill(ctx); err != nil {
		return nil, err
	}
	// 5. Record the page in the ledger.
	reply := builder.finish()
	if p.savesSnapshot {
		p.ledger.Snapshot = p.now
	}
	device.Ledger = p.ledger.Encode()
	return reply, nil
}

func (p *pull) readRecentChanges(ctx context.Context) (recent *recentChanges, err error) {
	recent = newRecentChanges()
	recent.queueSnapshot(p.tx)
	if p.ledger.Epoch == p.catalogue.Epoch {
		err = recent.read(ctx, p.tx, p.catalogue, p.since, &p.member, p.changesLimits())
	} else {
		// The device is new, or its snapshot is from another cluster. No digest in its ledger matches, so every table is compared.
		p.ledger.Epoch, p.since, p.savesSnapshot = p.catalogue.Epoch, ledger.Snapshot{}, true
		err = p.tx.Flush(ctx)
	}
	p.now = recent.now
	return recent, err
}
