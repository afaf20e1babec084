package policy

import (
	"slices"
	"strconv"
	"strings"
)

// The oids of PostgreSQL's own functions are the same in every release.
const (
	textEquals  = "67"
	uuidEquals  = "2956"
	jsonbAsText = "3214"
)

// ClaimFunctions has the oids of functions without arguments that return the caller's "sub", and of those that return all claims.
type ClaimFunctions struct{ Sub, Claims []uint32 }

// MemberColumn returns the number of the column by which some rules only ever read the caller's own rows of a table, as in
//
//	team IN (SELECT team FROM members WHERE member = auth.user_id())
//
// It returns zero if they read the table in any other way too. trees has each rule as a pg_node_tree.
func MemberColumn(trees []string, table uint32, functions ClaimFunctions) int {
	// common has the columns that every reading so far has compared with the caller.
	var common []string
	readings := 0
	for _, tree := range trees {
		(&treeReader{tree}).read().walk(func(query *node) {
			for i, entry := range query.field("rtable").list() {
				if !entry.field("relid").is(strconv.FormatUint(uint64(table), 10)) {
					continue
				}
				columns := functions.callerColumns(query.field("jointree"), strconv.Itoa(i+1))
				if readings++; readings == 1 {
					common = columns
				}
				common = slices.DeleteFunc(common, func(column string) bool { return !slices.Contains(columns, column) })
			}
		})
	}
	if len(common) == 0 {
		return 0
	}
	column, _ := strconv.Atoi(common[0])
	return column
}

// callerColumns returns the columns of a query's table that must equal the caller's "sub" for a row to count. n is a part of
// the query's FROM and WHERE, and entry the table's number in it.
func (f ClaimFunctions) callerColumns(n *node, entry string) (columns []string) {
	var parts []*node
	switch args := n.field("args").list(); {
	case n.is("FROMEXPR"):
		parts = append(parts, n.field("quals"))
		parts = append(parts, n.field("fromlist").list()...)
	case n.is("JOINEXPR") && n.field("jointype").is("0"):
		// Only an inner join drops the rows that fail its condition.
		parts = []*node{n.field("quals"), n.field("larg"), n.field("rarg")}
	case n.is("BOOLEXPR") && n.field("boolop").is("and"):
		parts = args
	case n.is("OPEXPR") && len(args) == 2 && (n.field("opfuncid").is(textEquals) || n.field("opfuncid").is(uuidEquals)):
		for i, arg := range args {
			column := withoutCasts(arg)
			if column.is("VAR") && column.field("varno").is(entry) && column.field("varlevelsup").is("0") && f.isSub(args[1-i]) {
				columns = append(columns, column.field("varattno").text())
			}
		}
	}
	for _, part := range parts {
		columns = append(columns, f.callerColumns(part, entry)...)
	}
	return columns
}

// isSub recognises auth.uid(), auth.user_id() and auth.jwt() ->> 'sub'.
func (f ClaimFunctions) isSub(n *node) bool {
	n = withoutCasts(n)
	if args := n.field("args").list(); n.is("OPEXPR") && n.field("opfuncid").is(jsonbAsText) && len(args) == 2 {
		// A text's bytes are its length in four, and then its letters.
		var bytes []string
		for _, item := range args[1].field("constvalue").list() {
			bytes = append(bytes, item.word)
		}
		return calls(withoutCasts(args[0]), f.Claims) && len(bytes) == 9 && strings.Join(bytes[5:8], " ") == "115 117 98"
	}
	return calls(n, f.Sub)
}

func calls(n *node, functions []uint32) bool {
	oid, _ := strconv.ParseUint(n.field("funcid").text(), 10, 32)
	return n.is("FUNCEXPR") && slices.Contains(functions, uint32(oid))
}

// withoutCasts also takes off a SELECT that only wraps a value, as in (SELECT auth.uid()).
func withoutCasts(n *node) *node {
	const scalarSubquery = "4"
	query := n.field("subselect")
	switch targets := query.field("targetList").list(); {
	case n.is("RELABELTYPE") || n.is("COERCEVIAIO"):
		return withoutCasts(n.field("arg"))
	case n.is("SUBLINK") && n.field("subLinkType").is(scalarSubquery) && len(targets) == 1 && query.field("rtable").list() == nil:
		return withoutCasts(targets[0].field("expr"))
	}
	return n
}
