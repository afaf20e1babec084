package extension

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// attempt is one try at one row.
type attempt struct {
	*adapter.PushedRow
	key parsedKey
	// digest names the row in syncgate.known_keys, which lists the rows that each device has had.
	digest int64
	before *storedRow
	plan   plan
}

func keysOf(attempts []*attempt) (list []parsedKey) {
	for _, a := range attempts {
		list = append(list, a.key)
	}
	return list
}

// writeChunk reads some rows, decides what the extension may be given of each, and has it write that.
func (p *push) writeChunk(ctx context.Context, t *table, rows []*adapter.PushedRow) error {
	attempts, err := p.withValidKeys(ctx, t, rows)
	if err != nil || len(attempts) == 0 {
		return err
	}
	var digests, had []int64
	for _, a := range attempts {
		digests = append(digests, a.digest)
	}
	known, before := queueKnownKeys(p.tx, p.device.ID, digests), p.queueRead(p.tx, t, keysOf(attempts))
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	var writing []*attempt
	for i, a := range attempts {
		if a.before = before[i]; p.offline != nil {
			a.plan = p.planOffline(t, a, known[a.digest])
		} else {
			a.plan = t.choosePlan(a.Intent(), a.before, known[a.digest])
		}
		if p.parentsInUse[a.digest] && a.plan.cells != nil && !payload.Alive(a.plan.length) {
			a.plan = plan{refusal: pushed.ParentInUse()}
		}
		if refusal := p.refuseRespelling(t, a); refusal != nil {
			a.plan = plan{refusal: refusal}
		}
		if a.Refusal = a.plan.refusal; a.plan.cells != nil {
			writing = append(writing, a)
		}
	}
	if err := p.write(ctx, t, writing); err != nil {
		return err
	}
	for _, a := range attempts {
		if p.offline != nil {
			p.noteOfflineOutcome(a)
		}
		counter := &p.counts.Stale
		switch {
		case a.Refusal != nil:
			in := a.Intent()
			a.Refusal.ToKeep, a.Refusal.CurrentParents = new(t.withClocks(in, a.before)), p.currentParents(t, in, a.before)
			if a.before.visible() {
				had = append(had, a.digest)
			}
			continue
		case a.plan.cells != nil:
			p.landed, counter = p.landed+1, &p.counts.Applied
		case !a.Fresh && !a.IsDelete():
			a.Refusal = pushed.Superseded()
		}
		if a.Fresh {
			*counter++
		}
		if a.plan.cells != nil || a.before.visible() {
			had = append(had, a.digest)
		}
	}
	p.tx.Queue("SELECT syncgate.add_known_keys($1, $2)", p.device.ID, had)
	return nil
}

// refuseRespelling refuses both halves of a change between two keys that PostgreSQL finds equal, such as "rome" and "Rome"
// in a citext column. The extension would write the row, and then delete it.
func (p *push) refuseRespelling(t *table, a *attempt) *pushed.Refusal {
	switch ctid := t.Name + a.before.ctid; {
	case !a.before.visible() || !p.hasDeletes[t]:
	case a.IsDelete() && p.respelled[ctid]:
		return pushed.AwaitsNewSpelling()
	case !a.IsDelete() && a.before.length() == 0:
		p.respelled[ctid] = true
		refusal := pushed.Refuse(pgapply.ReasonInvalidValue, "the row has another spelling of this key, which the extension cannot change; change it back")
		refusal.Linked = true
		return refusal
	}
	return nil
}

// currentParents returns the digests of the parents that an intent would move a row away from.
func (c *catalogue) currentParents(t *table, in pushed.Intent, row *storedRow) (digests []int64) {
	for _, fk := range t.Parents {
		var key []payload.Value
		moves := false
		for _, name := range fk.Columns {
			_, written := in.Cells[payload.FoldName(name)]
			key, moves = append(key, row.values[name]), moves || written
		}
		if at := slices.Index(c.Relations(), fk.Table); moves && at >= 0 {
			digests = append(digests, keyDigest(c.Synced[at], payload.NewKey(key...)))
		}
	}
	return digests
}

// withValidKeys refuses the rows whose key PostgreSQL cannot read, and returns an attempt for each of the others.
func (p *push) withValidKeys(ctx context.Context, t *table, rows []*adapter.PushedRow) (attempts []*attempt, err error) {
	for _, row := range rows {
		a := &attempt{PushedRow: row, digest: keyDigest(t, row.Key)}
		if a.key, a.Refusal = t.parseKey(row.Key); a.Refusal != nil {
			continue
		}
		for i, col := range t.key {
			if !col.Codec.Checked {
				pushed.QueueApply(p.tx, "SELECT "+col.Cast("$1[1][1]"), [][]*string{{&a.key.texts[i]}}, func(f pushed.Failure) {
					a.Refusal = col.Invalid(f.ValueFault())
				})
			}
		}
		attempts = append(attempts, a)
	}
	if slices.ContainsFunc(t.key, func(col *column) bool { return !col.Codec.Checked }) {
		err = p.tx.Flush(ctx)
	}
	return slices.DeleteFunc(attempts, func(a *attempt) bool { return a.Refusal != nil }), err
}

// queueKnownKeys finds out which of some rows the device has had. The result is filled in by the next Flush.
func queueKnownKeys(tx *pgapply.Tx, device int64, digests []int64) map[int64]bool {
	known := map[int64]bool{}
	tx.Queue("SELECT syncgate.find_known_keys($1, $2)", device, digests).Query(func(rows pgx.Rows) error {
		var digest int64
		_, err := pgx.ForEachRow(rows, []any{&digest}, func() error {
			known[digest] = true
			return nil
		})
		return err
	})
	return known
}
