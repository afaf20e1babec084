// Package queryplan reads the output of EXPLAIN (FORMAT JSON).
package queryplan

import (
	"slices"
	"strings"
)

// Explained is the whole output, for one statement.
type Explained [1]struct{ Plan node }

type node struct {
	Type         string `json:"Node Type"`
	Relationship string `json:"Parent Relationship"`
	Filter       string `json:"Filter"`
	RecheckCond  string `json:"Recheck Cond"`
	IndexCond    string `json:"Index Cond"`
	Plans        []node `json:"Plans"`
}

// FiltersEveryRow reports whether the statement tests all rows of its table, because no index can narrow them down.
func (e Explained) FiltersEveryRow() bool { return e[0].Plan.filtersEveryRow() }

// filtersEveryRow ignores subqueries, which read other tables.
func (n node) filtersEveryRow() bool {
	if n.isSubquery() {
		return false
	}
	return n.Filter != "" && !n.searchesIndex() || slices.ContainsFunc(n.Plans, node.filtersEveryRow)
}

// searchesIndex asks a bitmap scan's children. The scan itself shows a condition as a filter if its column is on the right.
func (n node) searchesIndex() bool {
	feedsSearch := func(child node) bool { return !child.isSubquery() && child.searchesIndex() }
	return n.IndexCond != "" || n.RecheckCond != "" || strings.HasPrefix(n.Type, "Bitmap") && slices.ContainsFunc(n.Plans, feedsSearch)
}

func (n node) isSubquery() bool { return n.Relationship == "InitPlan" || n.Relationship == "SubPlan" }
