package builtin

import (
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
	// ids has the written rows by table id. A table has limit of them at most, and a list of that length is incomplete.
	ids   map[int64][]int64
	limit int
	// writtenDependencies has the TouchSource of each dependency that was written and is not synced itself.
	writtenDependencies map[string]bool
}

func newRecentChanges(limit int) *recentChanges {
	return &recentChanges{ids: map[int64][]int64{}, writtenDependencies: map[string]bool{}, limit: limit}
}

func (r *recentChanges) queueSnapshot(tx *pgapply.Tx) {
	const sql = "SELECT pg_catalog.pg_current_snapshot()::pg_catalog.text, pg_catalog.pg_current_xact_id_if_assigned()"
	tx.QueueRows(sql, nil, func(fields [][]byte) (err error) {
		r.now, err = ledger.ParseSnapshot(string(fields[0]), int8Field(fields[1]))
		return err
	})
}

func (r *recentChanges) queueChangedRows(tx *pgapply.Tx, served []*table, since ledger.Snapshot) {
	var tables []int64
	var sources, running []string
	for _, t := range served {
		tables = append(tables, t.ID)
		for _, d := range t.Dependencies {
			if d.TouchSource != "" {
				sources = append(sources, d.TouchSource)
			}
		}
	}
	for _, xid := range since.Running {
		running = append(running, strconv.FormatInt(xid, 10))
	}
	const sql = "SELECT coalesce(table_id, 0), coalesce(source, ''), ids FROM syncgate.new_stamps($1, $2, $3::text::xid8, $4::text[]::xid8[], $5)"
	tx.Queue(sql, tables, sources, strconv.FormatInt(since.Next, 10), running, r.limit).Query(func(rows pgx.Rows) error {
		var table int64
		var source string
		var ids []int64
		_, err := pgx.ForEachRow(rows, []any{&table, &source, &ids}, func() error {
			if r.ids[table], ids = ids, nil; source != "" {
				r.writtenDependencies[source] = true
			}
			return nil
		})
		return err
	})
}

// couldChangeAccess reports whether a table that the read policies depend on has been written, such as one of memberships.
func (r *recentChanges) couldChangeAccess(t *tableAccess) bool {
	return t.rowSecurity && slices.ContainsFunc(t.Dependencies, func(d dependency) bool {
		return r.writtenDependencies[d.TouchSource] || d.synced != nil && len(r.ids[d.synced.ID]) > 0
	})
}

// accessMayChangeUnseen reports whether rows of the table can be shown or hidden without any sign in recentChanges.
func (t *tableAccess) accessMayChangeUnseen(tx *pgapply.Tx) bool {
	return t.rowSecurity && (t.Opaque || tx.PreRequest && !t.Declared)
}

func idSet(ids []int64) *ledger.IDs {
	set := &ledger.IDs{}
	for _, id := range ids {
		set.Add(uint64(id))
	}
	return set
}
