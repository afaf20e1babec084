package builtin

import (
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/queryplan"
)

// A pull can ask the policies about each row that anyone has written, or list all the rows that the caller can see. It takes
// the shorter list, so that other users' writes never set its cost. These limits count written rows beyond those held.
const (
	// usualExtraChanges is for policies that use an index. Listing then costs what the device holds.
	usualExtraChanges = 20
	// subsetExtraChanges is for a subset, whose filter may have no index.
	subsetExtraChanges = 200
	// scanExtraChanges is for policies that cannot use an index, so that listing reads the whole table.
	scanExtraChanges = 20_000
	// planLifetime is how long the planner's word on that is kept. Statistics change without a new catalogue.
	planLifetime = 5 * time.Minute
)

// listingPlan is what the planner has said of listing a table's visible rows.
type listingPlan struct {
	scans   bool
	expires time.Time
}

// changesLimits returns how many of each table's written rows a pull reads at most. Past that it lists the table, and those
// whose policies depend on it. So the limit goes by the dearest of those.
func (p *pull) changesLimits() func(*table) int {
	mostHeld, extra := 0, map[*table]int{}
	for _, t := range p.access.tables {
		mostHeld = max(mostHeld, int(p.ledger.Table(t.ID).Held.GetCardinality()))
		own := 0
		if p.subset[t].decidingColumns() != nil {
			own = subsetExtraChanges
		} else if t.listingScans() {
			own = scanExtraChanges
		}
		extra[t.table] = max(extra[t.table], own)
		for _, d := range t.Dependencies {
			extra[d.synced] = max(extra[d.synced], own)
		}
	}
	return func(t *table) int { return mostHeld + max(extra[t], usualExtraChanges) }
}

func (t *tableAccess) listingScans() bool {
	plan := t.listing.Load()
	return plan != nil && plan.scans
}

// prefersListing reports whether so many of a table's rows were written that it is better, or necessary, to list it.
func (p *pull) prefersListing(t *tableAccess, record *ledger.Table, recent *recentChanges) bool {
	expected := int(record.Held.OrCardinality(&record.Owed))
	if len(recent.ids[t.ID]) < usualExtraChanges+expected || !t.canRead || p.subset[t].decidingColumns() != nil {
		return recent.cutOff[t.ID]
	}
	p.queueListingPlan(t)
	return recent.cutOff[t.ID] || !t.listingScans()
}

// queueListingPlan asks the planner, unless it has said lately how it would list the table.
func (p *pull) queueListingPlan(t *tableAccess) {
	if plan := t.listing.Load(); t.rowSecurity && (plan == nil || time.Now().After(plan.expires)) {
		p.tx.Queue("EXPLAIN (FORMAT JSON) SELECT FROM " + t.sqlName).QueryRow(func(row pgx.Row) error {
			var explained queryplan.Explained
			err := row.Scan(&explained)
			t.listing.Store(&listingPlan{explained.FiltersEveryRow(), time.Now().Add(planLifetime)})
			return err
		})
	}
}
