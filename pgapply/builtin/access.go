package builtin

import (
	"context"
	"fmt"
	"hash/fnv"
	"slices"
	"sync/atomic"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/pgapply"
)

// roleAccess is what one role's grants let it do with the served tables. It is kept for as long as the catalogue is, since a
// change of grants also changes the fingerprint.
type roleAccess struct {
	// tables has parents before their children.
	tables []*tableAccess
	byID   map[int64]*tableAccess
}

// tableAccess is one table as one role may use it. Which rows the role may use is up to the policies, in each statement.
type tableAccess struct {
	*table
	// rowSecurity is set if policies bind the role. canLock is set if it may update some column, which locking a row needs.
	rowSecurity, canLock bool
	// readsCTID is set if the role may read ctid. A grant on only some of the columns does not include that.
	readsCTID bool
	// canRead is set if the role may read the whole key. Without that it is sent nothing of the table.
	canRead bool
	// readable and insertable go by the index of a column.
	readable, insertable []bool
	// readableCells has the columns outside the key that the role may read.
	readableCells []*column
	// parents has this table's foreign keys, and children those that lead here.
	parents  []reference
	children []reference
	// readPolicies has the text of each policy that can show the role a row.
	readPolicies []string
	// shapeDigest changes when rows that were sent before would now be sent differently, as with a new column.
	shapeDigest int64
	sql         statements
	// listing is nil until a pull has had reason to ask; see pull_listing.go.
	listing atomic.Pointer[listingPlan]
	// These are what a row took in a recent page, which tells a pull how many to read for the next.
	packedRowBytes, payloadRowBytes atomic.Int64
}

// reference is a foreign key of which the role may read both ends.
type reference struct {
	*foreignKey
	child, parent               *tableAccess
	childColumns, parentColumns []*column
}

// nullableColumns returns the child's columns that can be set to NULL to break the reference.
func (ref reference) nullableColumns() []*column {
	return slices.DeleteFunc(slices.Clone(ref.childColumns), func(c *column) bool { return c.NotNull })
}

// access returns the grants of the transaction's role. It reads them on that role's first request.
func (c *catalogue) access(ctx context.Context, tx *pgapply.Tx) (*roleAccess, error) {
	if known, ok := c.roles.Load(tx.Role); ok {
		return known.(*roleAccess), nil
	}
	byOID := map[uint32]*tableAccess{}
	tx.Queue(privilegesSQL, c.oids).Query(func(rows pgx.Rows) error {
		var oid uint32
		for rows.Next() {
			t := &tableAccess{}
			if err := rows.Scan(&oid, &t.rowSecurity, &t.canLock, &t.readsCTID, &t.readable, &t.insertable, &t.readPolicies); err != nil {
				return err
			}
			byOID[oid] = t
		}
		return rows.Err()
	})
	// The result is cached with the catalogue, so the grants that were just read must be those of its fingerprint.
	c.queueFingerprint(tx, false, func() {})
	if err := tx.Flush(ctx); err != nil {
		return nil, err
	}
	a := &roleAccess{byID: map[int64]*tableAccess{}}
	for _, served := range c.served {
		t := byOID[served.OID]
		t.bind(served, c.Epoch)
		a.tables, a.byID[served.ID] = append(a.tables, t), t
	}
	for _, t := range a.tables {
		t.findParents(a)
		t.sql = t.statements()
	}
	c.roles.Store(tx.Role, a)
	return a, nil
}

// narrowedTo leaves out the tables that an offline client does not have.
func (a *roleAccess) narrowedTo(schema offline.Schema) *roleAccess {
	narrowed := &roleAccess{byID: map[int64]*tableAccess{}}
	for _, t := range a.tables {
		if len(schema.TablesAmong(t.Name, t.FormerNames)) > 0 {
			narrowed.tables, narrowed.byID[t.ID] = append(narrowed.tables, t), t
		}
	}
	return narrowed
}

// bind joins the grants to their table, and works out what follows from both.
func (t *tableAccess) bind(synced *table, epoch int64) {
	t.table = synced
	if t.canRead = t.reads(t.key); !t.canRead {
		clear(t.readable)
	}
	t.canLock = t.canLock && t.canRead
	shape := []any{epoch, t.Generation, t.Name}
	for _, c := range t.cells {
		if t.readable[c.index] {
			t.readableCells, shape = append(t.readableCells, c), append(shape, c.Name)
		}
	}
	t.shapeDigest = digest(shape...)
}

func (t *tableAccess) reads(columns []*column) bool {
	return !slices.ContainsFunc(columns, func(c *column) bool { return !t.readable[c.index] })
}

func (t *tableAccess) findParents(a *roleAccess) {
	for _, fk := range t.Parents {
		ref := reference{foreignKey: fk, child: t, parent: a.byID[fk.TableID]}
		if ref.parent == nil {
			continue
		}
		for _, pair := range fk.Columns {
			ref.childColumns, ref.parentColumns = append(ref.childColumns, t.column(pair.Child)), append(ref.parentColumns, ref.parent.column(pair.Parent))
		}
		if t.reads(ref.childColumns) && ref.parent.reads(ref.parentColumns) {
			t.parents, ref.parent.children = append(t.parents, ref), append(ref.parent.children, ref)
		}
	}
}

// digest returns a hash that is never zero, because a ledger takes zero for "unknown".
func digest(parts ...any) int64 {
	hash := fnv.New64a()
	for _, part := range parts {
		_, _ = fmt.Fprint(hash, part, "\x00")
	}
	return int64(hash.Sum64() | 1)
}
