package builtin

import "context"

// A device with foreign keys on silently drops a row that comes before its parent. Sending tables parents first is not
// enough: a table may refer to itself, and two tables may refer to each other. So rows are ordered one by one.

// parentOrder sends a batch of rows, each after those of its ancestors that the device lacks.
type parentOrder struct {
	*pageBuilder
	// rows has the batch and those ancestors, by id.
	rows map[int64]fetchedRow
	// inProgress has the rows that wait for their parents to be sent. Meeting one of them again means a cycle.
	inProgress map[int64]bool
	// finished has the rows that have had their turn, with true if they are in the page.
	finished map[int64]bool
	// inCycle is set once the row being sent has led into a cycle. The rest of it then goes in this page, full or not.
	inCycle bool
	// postponed has the foreign keys that would close a cycle. They are sent once the rows at both ends are there.
	postponed []postponedCells
}

type postponedCells struct {
	row     fetchedRow
	length  int64
	columns []*column
}

func (b *pageBuilder) sendAfterParents(ctx context.Context, batch []fetchedRow) error {
	o := &parentOrder{pageBuilder: b, rows: map[int64]fetchedRow{}, inProgress: map[int64]bool{}, finished: map[int64]bool{}}
	rows, err := o.fetchAncestors(ctx, batch)
	for _, row := range rows {
		o.send(row)
		for _, cells := range o.postponed {
			t := cells.row.table
			key, _ := t.deviceKey(&cells.row.clock)
			b.page.AddAnyway(b.liveRow(t, key, cells.length, cells.row.storedRow, cells.columns))
		}
		o.postponed, o.inCycle = nil, false
	}
	return err
}

// fetchAncestors reads the ancestors that the device lacks, level by level, and returns the rows to start sending from.
// If they get too many for memory, it drops the lower levels. Those are still owed, and come in a later page.
func (o *parentOrder) fetchAncestors(ctx context.Context, rows []fetchedRow) ([]fetchedRow, error) {
	const pagesInMemory = 4
	seen, bytes := map[int64]bool{}, 0
	for level := rows; len(level) > 0; {
		if bytes > pagesInMemory*max(o.page.MaxBytes(), 1<<20) {
			clear(o.rows)
			rows, bytes = level, 0
		}
		for _, row := range level {
			o.rows[row.id], seen[row.id], bytes = row, true, bytes+row.bytes
		}
		missing := idsByTable{}
		for _, row := range level {
			for i, id := range row.parentIDs {
				if parent := row.table.parents[i].parent; id != 0 && !seen[id] && o.deviceLacks(parent, id) {
					missing[parent], seen[id] = append(missing[parent], id), true
				}
			}
		}
		level = nil
		for parent, ids := range missing {
			var found []fetchedRow
			if err := o.fetch(ctx, parent, o.subset.cellsOf(parent), ids, func(row fetchedRow) { found = append(found, row) }); err != nil {
				return nil, err
			}
			for _, id := range ids[len(found):] {
				// There was no room to read this parent, so it and its children wait for a later page.
				o.finished[id] = false
				o.ledger.Table(parent.ID).Owed.Add(uint64(id))
			}
			level = append(level, found...)
		}
	}
	return rows, nil
}

// send adds a row after its parents, and reports whether the row's children may follow.
func (o *parentOrder) send(row fetchedRow) (sent bool) {
	if sent, finished := o.finished[row.id]; finished {
		return sent
	}
	o.inProgress[row.id] = true
	defer func() { o.inProgress[row.id], o.finished[row.id] = false, sent }()
	var closesCycle []*column
	parentsSent := true
	for i, id := range row.parentIDs {
		ref := row.table.parents[i]
		parent, fetched := o.rows[id]
		switch wasSent, finished := o.finished[id]; {
		case id == 0 || id == row.id || !o.deviceLacks(ref.parent, id):
		case o.inProgress[id]:
			o.inCycle = true
			if o.page.EnforcesForeignKeys() {
				closesCycle = append(closesCycle, ref.nullableColumns()...)
			}
		case finished:
			parentsSent = parentsSent && wasSent
		case fetched:
			parentsSent = o.send(parent) && parentsSent
		}
	}
	if !parentsSent && !o.inCycle {
		return false
	}
	if len(closesCycle) > 0 {
		length, _ := o.liveLength(row)
		o.postponed = append(o.postponed, postponedCells{row, length, closesCycle})
	}
	return o.sendLiveRow(row, closesCycle, o.inCycle)
}
