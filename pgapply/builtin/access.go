package builtin

import (
	"context"
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/pgapply"
)

// access is the served tables as one role's grants show them. The fingerprint covers grants, so it can be cached.
type roleAccess struct {
	// views has parents before their children.
	tables []*tableAccess
	byID   map[int64]*tableAccess
}

// view is one table as one role may use it.
type tableAccess struct {
	*table
	rowSecurity, canLock bool
	// readsPlace says that the role may read ctid, which a grant on some of the columns does not include.
	readsCTID bool
	// canRead needs the whole key.
	canRead bool
	// readable and insertable go by the index of a column.
	readable, insertable []bool
	// shown has the cells that the role may read.
	readableCells []*column
	parents       []reference
	// children has the links that lead here.
	children         []reference
	equalityPolicies []equalityPolicy
	// shape changes when rows that were sent before would now be sent differently.
	shapeDigest int64
	sql         statements
}

// link is a foreign key whose two ends the role may read.
type reference struct {
	*foreignKey
	child, parent *tableAccess
	// own are the child's columns, and others the parent's.
	childColumns, parentColumns []*column
}

func (c *catalogue) access(ctx context.Context, tx *pgapply.Tx) (*roleAccess, error) {
	if known, ok := c.roles.Load(tx.Role); ok {
		return known.(*roleAccess), nil
	}
	byOID, policies := map[uint32]*tableAccess{}, map[uint32][]string{}
	tx.Queue(privilegesSQL, c.oids).Query(func(rows pgx.Rows) error {
		var oid uint32
		for rows.Next() {
			v, texts := &tableAccess{}, []string(nil)
			if err := rows.Scan(&oid, &v.rowSecurity, &v.canLock, &v.readsCTID, &v.readable, &v.insertable, &texts); err != nil {
				return err
			}
			byOID[oid], policies[oid] = v, texts
		}
		return rows.Err()
	})
	// The grants must be those that the fingerprint stands for.
	c.Verify(tx)
	if err := tx.Flush(ctx); err != nil {
		return nil, err
	}
	a := &roleAccess{byID: map[int64]*tableAccess{}}
	for _, t := range c.served {
		v := byOID[t.OID]
		v.bind(t, c.Epoch)
		v.findEqualityPolicies(policies[t.OID])
		a.tables, a.byID[t.ID] = append(a.tables, v), v
	}
	for _, v := range a.tables {
		v.findParents(a)
		v.sql = v.statements()
	}
	c.roles.Store(tx.Role, a)
	return a, nil
}

func (v *tableAccess) bind(t *table, epoch int64) {
	v.table = t
	if v.canRead = v.reads(t.key); !v.canRead {
		clear(v.readable)
	}
	v.canLock = v.canLock && v.canRead
	shape := []any{epoch, t.Generation, t.Name}
	for _, c := range t.cells {
		if v.readable[c.index] {
			v.readableCells, shape = append(v.readableCells, c), append(shape, c.Name)
		}
	}
	v.shapeDigest = digest(shape...)
}

func (v *tableAccess) reads(columns []*column) bool {
	return !slices.ContainsFunc(columns, func(c *column) bool { return !v.readable[c.index] })
}

func (v *tableAccess) findParents(a *roleAccess) {
	for _, fk := range v.Parents {
		l := reference{foreignKey: fk, child: v, parent: a.byID[fk.TableID]}
		if l.parent == nil {
			continue
		}
		for _, pair := range fk.Columns {
			l.childColumns, l.parentColumns = append(l.childColumns, v.column(pair.Child)), append(l.parentColumns, l.parent.column(pair.Parent))
		}
		if v.reads(l.childColumns) && l.parent.reads(l.parentColumns) {
			v.parents, l.parent.children = append(v.parents, l), append(l.parent.children, l)
		}
	}
}

// digest is never zero, which a ledger takes for "unknown".
func digest(parts ...any) int64 {
	hash := fnv.New64a()
	for _, part := range parts {
		_, _ = fmt.Fprint(hash, part, "\x00")
	}
	return int64(hash.Sum64() | 1)
}
