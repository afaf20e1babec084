package builtin

import (
	"context"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
)

// recentChanges lists the rows that were written since a snapshot: the device's last pull, or the last poll.
type recentChanges struct {
	// now is the snapshot to go on from next time. It is taken before the rows are listed, so that a commit in between is seen
	// twice, and not missed.
	now ledger.Snapshot
	// ids has the written rows by table id. cutOff has the tables whose lists are incomplete.
	ids    map[int64][]int64
	cutOff map[int64]bool
	// touched has the sources under which the triggers of dependencies have recorded a write that may concern anyone.
	touched map[string]bool
	// members has the users whose memberships were written.
	members map[membership]bool
}

func newRecentChanges() *recentChanges {
	return &recentChanges{ids: map[int64][]int64{}, cutOff: map[int64]bool{}, touched: map[string]bool{}, members: map[membership]bool{}}
}

func (r *recentChanges) queueSnapshot(tx *pgapply.Tx) {
	const sql = "SELECT pg_catalog.pg_current_snapshot()::pg_catalog.text, pg_catalog.pg_current_xact_id_if_assigned()"
	tx.QueueRows(sql, nil, func(fields [][]byte) (err error) {
		r.now, err = ledger.ParseSnapshot(string(fields[0]), int8Field(fields[1]))
		return err
	})
}

// read lists what a snapshot has not seen, up to a limit for each table, after whatever is queued. With a member, it may
// leave out others' memberships.
func (r *recentChanges) read(ctx context.Context, tx *pgapply.Tx, c *catalogue, since ledger.Snapshot, member *memberID, limitOf func(*table) int) error {
	next, running := strconv.FormatInt(since.Next, 10), []string(nil)
	for _, xid := range since.Running {
		running = append(running, strconv.FormatInt(xid, 10))
	}
	byLimit := map[int][]int64{}
	for _, t := range c.served {
		limit := limitOf(t)
		byLimit[limit] = append(byLimit[limit], t.ID)
	}
	for limit, tables := range byLimit {
		const sql = "SELECT coalesce(table_id, 0), coalesce(source, ''), ids FROM syncgate.new_stamps($1, $2, $3::text::xid8, $4::text[]::xid8[], $5)"
		tx.Queue(sql, tables, c.touchSources, next, running, limit).Query(func(rows pgx.Rows) error {
			var table int64
			var source string
			var ids []int64
			_, err := pgx.ForEachRow(rows, []any{&table, &source, &ids}, func() error {
				if r.ids[table], r.cutOff[table], ids = ids, len(ids) == limit, nil; source != "" {
					r.touched[source] = true
				}
				return nil
			})
			return err
		})
	}
	if c.memberSources != nil {
		r.queueDeclaredMembers(tx, c.memberSources, member, next, running)
	}
	if err := tx.Flush(ctx); err != nil {
		return err
	}
	for _, key := range c.memberKeys {
		r.queueMembersInKeys(tx, key)
	}
	return tx.Flush(ctx)
}

// couldChangeAccess reports whether a write to a table that the read policies depend on may concern a user.
func (r *recentChanges) couldChangeAccess(t *tableAccess, member memberID) bool {
	return r.couldChangeAnyAccess(t) || t.rowSecurity && len(r.members) > 0 && slices.ContainsFunc(t.Dependencies, func(d dependency) bool {
		return r.members[membership{d.MemberSource, d.memberKey, member}]
	})
}

// couldChangeAnyAccess is couldChangeAccess for the writes of which it is not known whom they concern.
func (r *recentChanges) couldChangeAnyAccess(t *tableAccess) bool {
	return t.rowSecurity && slices.ContainsFunc(t.Dependencies, func(d dependency) bool {
		switch {
		case d.MemberSource != "":
			return r.touched[d.MemberSource]
		case d.memberKey.table != nil:
			return r.cutOff[d.synced.ID]
		}
		return r.touched[d.TouchSource] || d.synced != nil && len(r.ids[d.synced.ID]) > 0
	})
}

// accessMayChangeUnseen reports whether rows of the table can be shown or hidden without any sign in recentChanges.
func (t *tableAccess) accessMayChangeUnseen(tx *pgapply.Tx) bool {
	return t.rowSecurity && (t.Opaque || tx.PreRequest && !t.Declared)
}

// mayHaveOtherReaders reports whether the writes to a row since a snapshot can have changed who may read it.
func (t *table) mayHaveOtherReaders(row *clock, since ledger.Snapshot) bool {
	return t.policyColumns == nil || since.Misses(row.insertXID) || row.wroteAny(t.policyColumns, since)
}

func idSet(ids []int64) *ledger.IDs {
	set := &ledger.IDs{}
	for _, id := range ids {
		set.Add(uint64(id))
	}
	return set
}

func idList(set *ledger.IDs) []int64 {
	ids := make([]int64, 0, set.GetCardinality())
	for from := set.Iterator(); from.HasNext(); {
		ids = append(ids, int64(from.Next()))
	}
	return ids
}
