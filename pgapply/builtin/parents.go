package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// family is rows that are about to be sent, with those of their ancestors that the device lacks.
// A device with foreign keys on silently drops a row that comes before its parent.
type parentOrder struct {
	*pageBuilder
	rows map[int64]fetched
	// entered has the rows whose parents are being sent. done has those that have had their turn, with the outcome.
	entered, done map[int64]bool
	// closing has the references that close a cycle, which follow once both their ends are there.
	closing []func()
	inCycle bool
}

func (g *pageBuilder) sendLiveRows(ctx context.Context, v *tableAccess) error {
	record := g.ledger.Table(v.ID)
	wanted := record.Owed.Clone()
	if changed := g.changed[v.ID]; changed != nil {
		wanted = roaring64.Or(wanted, changed)
	}
	if len(v.parents) == 0 {
		return g.fetchUntilFull(ctx, v, wanted, false, func(row fetched) { g.sendLive(row, nil, false) }, nil)
	}
	var read []fetched
	return g.fetchUntilFull(ctx, v, wanted, false, func(row fetched) { read = append(read, row) }, func() error {
		f := &parentOrder{pageBuilder: g, rows: map[int64]fetched{}, entered: map[int64]bool{}, done: map[int64]bool{}}
		rows, err := f.gather(ctx, read)
		read = nil
		for _, row := range rows {
			f.send(row)
			for _, closeCycle := range f.closing {
				closeCycle()
			}
			f.closing, f.inCycle = nil, false
		}
		return err
	})
}

func (g *pageBuilder) deviceLacks(v *tableAccess, id int64) bool {
	record := g.ledger.Table(v.ID)
	return !record.Held.Contains(uint64(id)) || record.Owed.Contains(uint64(id))
}

// gather fetches the missing ancestors, generation by generation, and returns the rows to start sending from.
// If there are too many to hold, the descendants are let go: they are still owed, and come in a later page.
func (f *parentOrder) gather(ctx context.Context, rows []fetched) ([]fetched, error) {
	const pagesHeld = 4
	seen, bytes := map[int64]bool{}, 0
	for generation := rows; len(generation) > 0; {
		if bytes > pagesHeld*max(f.maxBytes, 1<<20) {
			clear(f.rows)
			rows, bytes = generation, 0
		}
		for _, row := range generation {
			f.rows[row.id], seen[row.id], bytes = row, true, bytes+row.bytes
		}
		missing := map[*tableAccess][]int64{}
		for _, row := range generation {
			for i, id := range row.parentIDs {
				if parent := row.table.parents[i].parent; id != 0 && !seen[id] && f.deviceLacks(parent, id) {
					missing[parent], seen[id] = append(missing[parent], id), true
				}
			}
		}
		generation = nil
		for parent, ids := range missing {
			var found []fetched
			if err := f.fetch(ctx, parent, ids, func(row fetched) { found = append(found, row) }); err != nil {
				return nil, err
			}
			for _, id := range ids[len(found):] {
				// There was no room to read it, so its children wait.
				f.done[id] = false
				f.ledger.Table(parent.ID).Owed.Add(uint64(id))
			}
			generation = append(generation, found...)
		}
	}
	return rows, nil
}

// send adds a row after its parents, and reports whether the row's children may follow.
func (f *parentOrder) send(row fetched) (sent bool) {
	if sent, done := f.done[row.id]; done {
		return sent
	}
	f.entered[row.id] = true
	defer func() { f.entered[row.id], f.done[row.id] = false, sent }()
	var postponed []*column
	ready := true
	for i, id := range row.parentIDs {
		l := row.table.parents[i]
		parent, fetched := f.rows[id]
		switch outcome, done := f.done[id]; {
		case id == 0 || id == row.id || !f.deviceLacks(l.parent, id):
		case f.entered[id]:
			f.inCycle = true
			postponed = append(postponed, slices.DeleteFunc(slices.Clone(l.childColumns), func(c *column) bool { return c.NotNull })...)
		case done:
			ready = ready && outcome
		case fetched:
			ready = f.send(parent) && ready
		}
	}
	if !ready && !f.inCycle {
		return false
	}
	if f.decoded {
		postponed = nil
	}
	if len(postponed) > 0 {
		key, _ := row.table.deviceKey(&row.clock)
		length, _ := f.liveLength(row)
		f.closing = append(f.closing, func() { f.add(row.table, key, length, row.storedRow, postponed, true) })
	}
	return f.sendLive(row, postponed, f.inCycle)
}

// liveLength returns the length at which to send a row, and whether that is a new life for the device.
func (g *pageBuilder) liveLength(row fetched) (length int64, raised bool) {
	record := g.ledger.Table(row.table.ID)
	used := g.unlistedDeleteLength(record, row.storedRow)
	if record.Orphaned.Contains(uint64(row.id)) && !g.isOrphan(row) {
		used = max(used, row.length+record.Offsets.Get(row.id))
	}
	return record.LiveLength(row.id, row.length, used)
}

// sendLive adds what the device lacks of a row, and reports whether that is settled.
func (g *pageBuilder) sendLive(row fetched, except []*column, force bool) bool {
	v, id := row.table, uint64(row.id)
	record, changed := g.ledger.Table(v.ID), g.changed[v.ID]
	isChanged := changed != nil && changed.Contains(id)
	whole := g.deviceLacks(v, row.id)
	switch {
	case !row.visible:
		if record.Owed.Remove(id); record.Held.Contains(id) {
			record.Leaving.Add(id)
		}
	case whole || isChanged:
		length, raised := g.liveLength(row)
		whole = whole || raised || row.lacksLife(g.since, g.device.ID)
		columns := v.readableCells
		if !whole || except != nil {
			columns = slices.DeleteFunc(slices.Clone(columns), func(c *column) bool {
				return slices.Contains(except, c) || !whole && !row.lacksCell(c, g.since, g.device.ID)
			})
		}
		if key, _ := v.deviceKey(&row.clock); !g.add(v, key, length, row.storedRow, columns, force) {
			return false
		}
		arrived := !record.Held.Contains(id)
		if g.isOrphan(row) {
			if g.ledger.HasOrphans = true; !g.decoded {
				record.Orphaned.Add(id)
			}
		} else if record.Orphaned.CheckedRemove(id) {
			record.MarkLengthUsed(row.id, length-1)
			arrived = true
		}
		if arrived && v.children != nil && record.UsedLengths.Get(row.id) > 0 {
			g.returnedParents[v] = append(g.returnedParents[v], row.id)
		} else if arrived && v.children != nil {
			g.newParents[v] = append(g.newParents[v], row.id)
		}
		record.SentLive(row.id, row.length, length)
	}
	if isChanged {
		changed.Remove(id)
	}
	return true
}
