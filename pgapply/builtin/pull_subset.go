package builtin

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/internal/ledger"
)

// The ledger lists the rows that are in the subset. So "via" needs no join: a child is in if its parent is on that list, and
// the children to look at are those of the parents that have come onto it or gone off it.

// isInSubset reports whether a visible row was in the subset when its table was last compared.
func (p *pull) isInSubset(t *tableAccess, id int64) bool {
	return !p.subset[t].choosesRows() || p.ledger.Table(t.ID).InSubset.Contains(uint64(id))
}

// queueSubsetRows visits the clocks of the visible rows that pass the part's "where", among some candidates or all rows.
func (p *pull) queueSubsetRows(t *tableAccess, part *tablePart, candidates *ledger.IDs, visit func(fields [][]byte) error) {
	if candidates != nil {
		filter, args := part.filter(idList(candidates))
		p.tx.QueueRows(t.visibleAmongStatement(filter, part.via), args, visit)
		return
	}
	// Whether the filter's index or the policy's is the better one depends on the values, so this is planned for them.
	const setPlanning = "SELECT pg_catalog.set_config('plan_cache_mode', $1, true)"
	filter, args := part.filter()
	p.tx.Queue(setPlanning, "force_custom_plan")
	p.tx.QueueRows(t.visibleAllStatement(filter), args, visit)
	p.tx.Queue(setPlanning, "force_generic_plan")
}

// queueChildren finds the rows of a table with via that may be in the subset, or have entered or left it. The result is
// complete after the next Flush.
func (p *pull) queueChildren(c, parent *comparedRows) (candidates *ledger.IDs) {
	via, parents := c.part.via, parent.moved
	// The values that such a foreign key refers to cannot be read from a parent that is now hidden, and may have changed.
	if parent.asked == nil || !via.refersToKey() && !parents.IsEmpty() {
		c.asked = nil
	}
	if candidates = c.asked; candidates == nil {
		candidates, parents = &ledger.IDs{}, &parent.record.InSubset
	}
	if !parents.IsEmpty() {
		p.tx.QueueRows(via.childrenStatement(false), []any{idList(parents)}, func(fields [][]byte) error {
			candidates.Add(uint64(int8Field(fields[0])))
			return nil
		})
	}
	return candidates
}

// mayHaveOtherChildren is for a written parent that was in the subset, and still is. It reports whether its children must be
// looked at all the same: it may have been hidden while the last pull looked at them, or be another row under the same key.
func (p *pull) mayHaveOtherChildren(t *tableAccess, row *clock) bool {
	return t.mayHaveOtherReaders(row, p.since) || slices.ContainsFunc(t.children, func(ref reference) bool {
		return row.wroteAny(ref.parentColumns, p.since)
	})
}

// recordSubset brings the ledger's list up to date.
func (c *comparedRows) recordSubset() {
	listed := &c.record.InSubset
	switch {
	case !c.part.choosesRows():
		listed.Clear()
	case c.asked == nil:
		*listed = *c.visible
	default:
		c.moved.Or(roaring64.Xor(roaring64.And(listed, c.asked), c.visible))
		listed.AndNot(c.asked)
		listed.Or(c.visible)
	}
}
