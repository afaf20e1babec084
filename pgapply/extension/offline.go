package extension

import (
	"maps"
	"slices"

	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// An offline client must be sent a row again whenever its write has not simply landed. This engine can only read changes in
// order, so the device is then sent all of them again.

// planOffline is choosePlan for an offline client, which says outright what a row is. It notes the row's conflicts.
func (p *push) planOffline(t *table, a *attempt, known bool) plan {
	row, sent, in := a.before, p.offline.Upload.Row(a.Table, a.Key), a.Intent()
	sent.ResetOutcome()
	current := row.length()
	switch isInsert := sent.Kind == packed.Insert && !sent.LandedBefore; {
	case sent.OnlyAsks() || sent.CancelsInsert() && !sent.LandedBefore:
		return plan{}
	case payload.Alive(current) && !row.visible():
	case isInsert && in.Length < current:
		in.Length = current | 1
	case !isInsert && !in.Deletes() && !row.visible(), in.Length < current && row.visible():
		sent.Outcome.LostToDelete = true
		return plan{}
	}
	for _, name := range slices.Sorted(maps.Keys(in.Cells)) {
		col, cell := t.column(name), in.Cells[name]
		if col == nil || !row.visible() || in.Length != current {
			continue
		}
		if stored := (payload.Cell{Value: row.values[col.Name], Version: row.versions[col.Name]}); stored.Version >= cell.Version && stored.Value != cell.Value {
			sent.NoteConflict(name, stored.Value, cell.Beats(stored))
		}
	}
	chosen := t.choosePlan(in, row, known || sent.Kind == packed.Write)
	if chosen.refusal == nil && !in.Deletes() {
		sent.NoteMerged(in.Length, func(name string) int64 { return in.Cells[name].Version })
	}
	return chosen
}

// noteOfflineOutcome runs after each try at a row.
func (p *push) noteOfflineOutcome(a *attempt) {
	sent := p.offline.Upload.Row(a.Table, a.Key)
	if a.Refusal != nil {
		sent.ResetOutcome()
	}
	if needsRow(sent, a.Refusal, a.plan) {
		sent.Outcome.Gone = !a.before.visible() && sent.Kind != packed.Delete
		p.resendsAll = p.resendsAll || a.before.visible()
	}
}

func needsRow(sent *offline.Row, refusal *pushed.Refusal, chosen plan) bool {
	if refusal != nil {
		return refusal.Final
	}
	return chosen.cells == nil || sent.Outcome.Conflicts != nil || sent.Kind == packed.Insert && !chosen.certain
}
