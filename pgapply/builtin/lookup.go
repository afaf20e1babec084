package builtin

import (
	"fmt"

	"github.com/jackc/pgx/v5"
)

// lookup describes the index by which rows are found from a primary or a foreign key. It is read from the JSON of
// syncgate.describe_lookup. "Finding rows" in docs/architecture.md explains why this takes care.
type lookup struct {
	Constraint uint32
	// Children is set if it finds the children of a parent, of which there may be many. Otherwise it finds one row.
	Children bool
	// Indexed is set if an index has these columns. Leakproof is set if PostgreSQL will search that index under row-level
	// security.
	Indexed, Leakproof bool
	// Columns are in the table's order. OrderBy has, in the index's order, those whose Test is not "equal".
	Columns []lookupColumn
	OrderBy []string
	// RivalUnderPolicies names another index that the planner might choose instead once a policy's condition is added.
	RivalUnderPolicies string
}

type lookupColumn struct {
	// Name is the column that is searched. Its values come from the column Source, which for a primary key is the same.
	Name, Source    string
	Type, ValueType string
	Collatable      bool
	// Test is "list", "range" or "equal"; see sql/find_by_index.sql. The others are operators.
	Test, Equal, AtLeast, AtMost string
}

// method is a way to find rows. Each has a template, such as sql/find_by_index.sql.
type method string

const (
	byIndex method = "index"
	byCTID  method = "ctid"
	byScan  method = "scan"
	// unreadable finds nothing, for a role that may not read the table's key.
	unreadable method = "unreadable"
)

// method returns the cheapest way for the role to search the table. syncgate.slow_lookups warns where that is a scan.
func (t *tableAccess) method(l *lookup) method {
	switch {
	case !t.canRead:
		return unreadable
	case l.Indexed && (!t.rowSecurity || l.Leakproof && l.RivalUnderPolicies == ""):
		return byIndex
	case t.canLocate(l):
		return byCTID
	case l.Indexed && l.Leakproof:
		return byIndex
	}
	return byScan
}

// canLocate reports whether rows can be found by ctid: the owner searches the index, and the role fetches what it found.
func (t *tableAccess) canLocate(l *lookup) bool { return l.Indexed && t.OwnerSeesAll && t.readsCTID }

// find is the data of sql/find.sql: one part of a WITH query, which looks up a row for each row of the part before.
type find struct {
	// Name is this part's name, and From that of the part before.
	Name, From string
	Method     method
	Table      string
	TableID    int64
	Constraint uint32
	Children   bool
	Columns    []comparison
	OrderBy    []string
	Outputs    []output
	Lock       bool
}

// comparison is one column of the row "t", and the value that it must have.
type comparison struct {
	// SQL reads the column, and Value computes the value, which then goes by Name.
	SQL, Value, Name             string
	Test, Equal, AtLeast, AtMost string
}

// output is something that is read of the row "t".
type output struct{ SQL, Name string }

// valueSource returns SQL for the value to look for in the lookup's column i. It reads it from the row "source".
type valueSource func(i int, c lookupColumn) string

func (t *tableAccess) find(name, from string, l *lookup, value valueSource, outputs ...output) find {
	f := find{
		Name: name, From: from, Method: t.method(l), Table: t.sqlName, TableID: t.ID,
		Constraint: l.Constraint, Children: l.Children, Columns: l.comparisons(value), Outputs: outputs,
	}
	for _, name := range l.OrderBy {
		f.OrderBy = append(f.OrderBy, pgx.Identifier{name}.Sanitize())
	}
	return f
}

func (l *lookup) comparisons(value valueSource) (list []comparison) {
	for i, c := range l.Columns {
		compared := comparison{
			// The cast takes a domain off, without which a domain over an enum would have no operators.
			SQL: "t." + pgx.Identifier{c.Name}.Sanitize() + "::" + c.Type, Value: value(i, c), Name: fmt.Sprint("v", i+1),
			Test: c.Test, Equal: c.Equal, AtLeast: c.AtLeast, AtMost: c.AtMost,
		}
		if c.Collatable {
			// The default gives way to the column's own collation, whose schema may be closed to the role.
			compared.Value += ` COLLATE pg_catalog."default"`
		}
		list = append(list, compared)
	}
	return list
}

// keyFromTexts takes a key from text columns that are numbered from 1, such as "source.k1".
func (t *table) keyFromTexts(prefix string) valueSource {
	return func(i int, _ lookupColumn) string { return t.key[i].Codec.Cast(fmt.Sprint(prefix, i+1)) }
}

// keyFromClock takes a key from a clock, where a key of several columns is the text of an array.
func (t *table) keyFromClock(i int, _ lookupColumn) string {
	if len(t.key) == 1 {
		return t.key[i].Codec.Cast("source.live_key")
	}
	return t.key[i].Codec.Cast(fmt.Sprintf("(source.live_key::pg_catalog.text[])[%d]", i+1))
}

// fromFields takes the values from a row of this table, which an earlier part of the query has read.
func (t *table) fromFields(_ int, c lookupColumn) string {
	return "source." + t.column(c.Source).field() + "::" + c.ValueType
}
