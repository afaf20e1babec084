package builtin

import (
	"cmp"
	"context"
	"slices"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// pendingRows is the rows of one table that are still to be tried.
type pendingRows struct {
	table *tableAccess
	rows  []*adapter.PushedRow
	// givenUp has the refused rows that another try in this push would not help.
	givenUp []*adapter.PushedRow
}

// orderRows sorts a push so that foreign keys hold: inserts and updates go parents first, and deletes children first.
func (p *push) orderRows(ctx context.Context, tables [][]*adapter.PushedRow) (upserts, deletes []*pendingRows, err error) {
	byTable, err := p.findTables(tables)
	if err != nil {
		return nil, nil, err
	}
	for _, t := range p.access.tables {
		rows, err := p.joinSpellings(ctx, t, byTable[t.ID])
		if err != nil {
			return nil, nil, err
		}
		// Pushes that lock rows in the same order do not deadlock.
		slices.SortStableFunc(rows, func(a, b *adapter.PushedRow) int { return cmp.Compare(a.Key, b.Key) })
		upsert, remove := &pendingRows{table: t}, &pendingRows{table: t}
		for _, row := range t.parentsFirst(rows) {
			if row.IsDelete() {
				remove.rows = append(remove.rows, row)
			} else {
				upsert.rows = append(upsert.rows, row)
			}
		}
		upserts, deletes, p.deletes[t] = append(upserts, upsert), append(deletes, remove), remove.rows
	}
	slices.Reverse(deletes)
	return upserts, deletes, nil
}

// findTables returns the rows by the id of their table. It refuses those whose table is not synced, and drops repeats.
func (p *push) findTables(tables [][]*adapter.PushedRow) (map[int64][]*adapter.PushedRow, error) {
	byTable := map[int64][]*adapter.PushedRow{}
	for _, all := range tables {
		rows := slices.DeleteFunc(slices.Clone(all), (*adapter.PushedRow).IsRepeat)
		p.counts.Stale += len(all) - len(rows)
		name := payload.FoldName(all[0].Table)
		t := p.catalogue.byName[name]
		firstFresh := slices.IndexFunc(rows, func(row *adapter.PushedRow) bool { return row.Fresh })
		switch {
		case t != nil && !t.Captured && firstFresh >= 0:
			return nil, pgapply.Errorf(pgapply.KindUnavailable, "the table %s is being loaded with its triggers off; try again later", t.Name)
		case t == nil || !t.isServed():
			for _, row := range rows {
				row.RefuseUnknownTable()
			}
			continue
		case firstFresh >= 0:
			p.ledger.Table(t.ID).PushedName = name
			adapter.NotePushedTable(p.ledger, rows[firstFresh].Table, len(t.key))
		}
		byTable[t.ID] = append(byTable[t.ID], rows...)
	}
	return byTable, nil
}

// parentsFirst orders the rows of a table that refers to its own key, such as a tree of folders. Trying refused rows again
// would get there too, but only by one level of the tree in each pass.
func (t *tableAccess) parentsFirst(rows []*adapter.PushedRow) []*adapter.PushedRow {
	at := slices.IndexFunc(t.parents, func(ref reference) bool { return ref.parent == t && slices.Equal(ref.parentColumns, t.key) })
	if at < 0 || len(rows) < 2 {
		return rows
	}
	unplaced := make(map[payload.Key]*adapter.PushedRow, len(rows))
	for _, row := range rows {
		if unplaced[row.Key] != nil {
			// The push has this row under two names of its table. Their order must stay.
			return rows
		}
		unplaced[row.Key] = row
	}
	ordered := make([]*adapter.PushedRow, 0, len(rows))
	for _, row := range rows {
		// Walk up from the row through its ancestors in this push, and then turn that chain round.
		start := len(ordered)
		for row = unplaced[row.Key]; row != nil; {
			delete(unplaced, row.Key)
			ordered = append(ordered, row)
			cells := row.Intent().Cells
			var parentKey []payload.Value
			for _, col := range t.parents[at].childColumns {
				parentKey = append(parentKey, cells[payload.FoldName(col.Name)].Value)
			}
			row = unplaced[payload.NewKey(parentKey...)]
		}
		slices.Reverse(ordered[start:])
	}
	return ordered
}

// applyUntilSettled tries refused rows again for as long as others land, since one row may be what another lacked.
// Deletes wait until the other writes have settled, because one of those may move a child away from a deleted parent.
func (p *push) applyUntilSettled(ctx context.Context, upserts, deletes []*pendingRows) error {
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

// tryAll tries every pending row once, and reports whether another pass could have a different outcome.
func (p *push) tryAll(ctx context.Context, tables []*pendingRows) (again bool, err error) {
	landedBefore := p.landed
	for _, pending := range tables {
		inserted, err := p.insertNewRows(ctx, pending.table, pending.rows)
		if err != nil {
			return false, err
		}
		for rest := pending.rows[inserted:]; len(rest) > 0; {
			taken, err := p.applyChunk(ctx, pending.table, rest)
			if err != nil {
				return false, err
			}
			rest = rest[taken:]
		}
		var retry []*adapter.PushedRow
		for _, row := range pending.rows {
			switch {
			case row.Refusal == nil:
			case row.Refusal.WorthRetrying():
				again = again || row.Refusal.Raced && !row.IsRetry
				row.IsRetry, retry = true, append(retry, row)
			default:
				pending.givenUp = append(pending.givenUp, row)
			}
		}
		pending.rows = retry
	}
	return again || p.landed > landedBefore, nil
}

// findParentsInUse collects the parents that refused writes have failed to move a child away from.
func (p *push) findParentsInUse(upserts []*pendingRows) {
	p.parentsInUse = map[int64]bool{}
	for _, pending := range upserts {
		for _, row := range slices.Concat(pending.rows, pending.givenUp) {
			p.markInUse(row.Refusal.CurrentParents, row.Refusal.Final)
		}
	}
}

func (p *push) markInUse(parents []int64, final bool) {
	for _, id := range parents {
		p.parentsInUse[id] = p.parentsInUse[id] || final
	}
}

// holdBackDeletes refuses the deletes of parents that are in use. Say a device moves a task from list A to list B and
// deletes A, and the move is refused: deleting A now would cascade to the task. A's own parents are then in use too.
func (p *push) holdBackDeletes(attempts []*attempt) {
	for again := len(p.parentsInUse) > 0; again; {
		again = false
		for _, a := range attempts {
			final, inUse := p.parentsInUse[a.before.id]
			if a.plan.op != opDelete || !inUse {
				continue
			}
			a.plan, a.Refusal = plan{}, pushed.ParentInUse()
			a.Refusal.Final, again = final, true
			p.markInUse(a.before.parentIDs, final)
		}
	}
}
