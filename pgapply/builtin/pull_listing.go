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
	// usualExtraChanges is for a table whose policies use an index. Listing then costs what the device holds.
	usualExtraChanges = 20
	// maxExtraChanges is for a subset, whose filter may have no index, and for the tables of memberships. It counts beyond the
	// rows of the device's largest table.
	maxExtraChanges = 200
	// maxChangesBeforeScan is for a table whose policies cannot use an index, so that listing reads all of it.
	maxChangesBeforeScan = 20_000
	// planLifetime is how long the planner's word on that is kept. Statistics change without a new catalogue.
	planLifetime = 5 * time.Minute
)

// listingPlan is what the planner has said of listing a table's visible rows.
type listingPlan struct {
	scans   bool
	expires time.Time
}

// changesLimit returns how many of a table's written rows a pull reads at most.
func (p *pull) changesLimit(t *table, mostHeld int) int {
	if served := p.access.byID[t.ID]; served != nil && served.listingScans() && p.subset[served].decidingColumns() == nil {
		return mostHeld + maxChangesBeforeScan
	}
	return mostHeld + maxExtraChanges
}

func (t *tableAccess) listingScans() bool {
	plan := t.listing.Load()
	return plan != nil && plan.scans
}

// prefersListing reports whether so many of a table's rows were written that it is better, or necessary, to list it.
func (p *pull) prefersListing(t *tableAccess, record *ledger.Table, recent *recentChanges) bool {
	expected := int(record.Held.OrCardinality(&record.Owed))
	if len(recent.ids[t.ID]) <= usualExtraChanges+expected || !t.canRead || p.subset[t].decidingColumns() != nil {
		return recent.cutOff[t.ID]
	}
	if plan := t.listing.Load(); t.rowSecurity && (plan == nil || time.Now().After(plan.expires)) {
		p.tx.Queue("EXPLAIN (FORMAT JSON) SELECT FROM " + t.sqlName).QueryRow(func(row pgx.Row) error {
			var explained queryplan.Explained
			err := row.Scan(&explained)
			t.listing.Store(&listingPlan{explained.FiltersEveryRow(), time.Now().Add(planLifetime)})
			return err
		})
	}
	return recent.cutOff[t.ID] || !t.listingScans()
}
