// Package queryplan reads the output of EXPLAIN (FORMAT JSON).
package queryplan

import "slices"

// Explained is the whole output, for one statement.
type Explained [1]struct{ Plan node }

type node struct {
	Relationship string `json:"Parent Relationship"`
	Filter       string `json:"Filter"`
	IndexCond    string `json:"Index Cond"`
	RecheckCond  string `json:"Recheck Cond"`
	Plans        []node `json:"Plans"`
}

// FiltersEveryRow reports whether the statement tests all rows of its table, because no index can narrow them down.
func (e Explained) FiltersEveryRow() bool { return e[0].Plan.filtersEveryRow() }

// filtersEveryRow ignores subqueries, which read other tables.
func (n node) filtersEveryRow() bool {
	if n.Relationship == "InitPlan" || n.Relationship == "SubPlan" {
		return false
	}
	return n.Filter != "" && n.IndexCond == "" && n.RecheckCond == "" || slices.ContainsFunc(n.Plans, node.filtersEveryRow)
}
