package extension

import (
	"context"
	"slices"

	"github.com/syncgate/syncgate/pgapply"
)

// Poll implements [pgapply.Catalogue]. It cannot tell whom a change concerns, so it pokes every stream whose role can read a
// newer version than before.
func (c *catalogue) Poll(ctx context.Context, tx *pgapply.Tx, polling *pgapply.Polling) error {
	if !polling.Resume() {
		c.polledVersions = nil
	}
	// The login has no grants of its own, so each role reads the clocks that it may.
	newest := map[string]int64{}
	for _, w := range polling.Watchers {
		role := w.Caller.Role
		if _, read := newest[role]; !read {
			tx.Enter(role)
			all, err := c.rights(ctx, tx)
			if err != nil {
				return err
			}
			var version int64
			tx.QueueRow(newestVersionSQL(slices.DeleteFunc(slices.Clone(c.Synced), func(t *table) bool { return !all[t].canRead })), nil, &version)
			if err := tx.Flush(ctx); err != nil {
				return err
			}
			newest[role] = version
		}
		if version, known := c.polledVersions[role]; !known || version != newest[role] {
			w.Poke()
		}
	}
	c.polledVersions = newest
	return nil
}
