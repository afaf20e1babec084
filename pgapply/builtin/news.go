package builtin

import (
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
)

// news is what has been stamped since a snapshot.
type recentChanges struct {
	// now is taken before the stamps are read, so that a commit in between is seen twice rather than never.
	now ledger.Snapshot
	// ids has, by table id, up to limit changed rows.
	ids   map[int64][]int64
	limit int
	// touched has the declared dependencies that were written.
	writtenDependencies map[string]bool
}

func newRecentChanges(limit int) *recentChanges {
	return &recentChanges{ids: map[int64][]int64{}, writtenDependencies: map[string]bool{}, limit: limit}
}

func (n *recentChanges) queueSnapshot(tx *pgapply.Tx) {
	const sql = "SELECT pg_catalog.pg_current_snapshot()::pg_catalog.text, pg_catalog.pg_current_xact_id_if_assigned()"
	tx.QueueRows(sql, nil, func(fields [][]byte) (err error) {
		n.now, err = ledger.ParseSnapshot(string(fields[0]), int8Field(fields[1]))
		return err
	})
}

func (n *recentChanges) queueChangedRows(tx *pgapply.Tx, served []*table, since ledger.Snapshot) {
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
	for _, stamp := range since.Running {
		running = append(running, strconv.FormatInt(stamp, 10))
	}
	const sql = "SELECT coalesce(table_id, 0), coalesce(source, ''), ids FROM syncgate.new_stamps($1, $2, $3::text::xid8, $4::text[]::xid8[], $5)"
	tx.Queue(sql, tables, sources, strconv.FormatInt(since.Next, 10), running, n.limit).Query(func(rows pgx.Rows) error {
		var table int64
		var source string
		var ids []int64
		_, err := pgx.ForEachRow(rows, []any{&table, &source, &ids}, func() error {
			if n.ids[table], ids = ids, nil; source != "" {
				n.writtenDependencies[source] = true
			}
			return nil
		})
		return err
	})
}

// couldChangeAccess reports whether something that the table's read policies depend on has been written.
func (n *recentChanges) couldChangeAccess(v *tableAccess) bool {
	return v.rowSecurity && slices.ContainsFunc(v.Dependencies, func(d dependency) bool {
		return n.writtenDependencies[d.TouchSource] || d.synced != nil && len(n.ids[d.synced.ID]) > 0
	})
}

// isOpaque reports whether access to the table can change without any news.
func (v *tableAccess) accessMayChangeUnseen(tx *pgapply.Tx) bool {
	return v.rowSecurity && (v.Opaque || tx.PreRequest && !v.Declared)
}

func idSet(ids []int64) *ledger.IDs {
	set := &ledger.IDs{}
	for _, id := range ids {
		set.Add(uint64(id))
	}
	return set
}
