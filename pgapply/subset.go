package pgapply

import (
	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// The limits of a subset. A term is a table, a condition, a value, or a column in a list of columns.
const (
	maxSubsetTerms     = 2000
	maxSubsetBytes     = 100_000
	maxTableConditions = 32
)

// checkSubset checks what can be told without the catalogue. The engine checks the names and the values.
func checkSubset(subset *syncgatev1.Subset) error {
	terms := 0
	for name, table := range subset.GetTables() {
		terms += 1 + len(table.GetColumns().GetNames())
		for _, condition := range table.GetWhere() {
			terms += 1 + len(condition.GetValues())
		}
		switch count := len(table.GetWhere()); {
		case count > maxTableConditions:
			return Errorf(KindInvalid, "the subset has %d conditions on %.100q, and the limit is %d; put a column's values in one list",
				count, name, maxTableConditions)
		case terms > maxSubsetTerms:
			return Errorf(KindInvalid, "with the table %.100q, the subset has more than %d terms, counting tables, conditions, values and "+
				"columns; use a range or via in place of a long list", name, maxSubsetTerms)
		}
	}
	if size := proto.Size(subset); size > maxSubsetBytes {
		return Errorf(KindInvalid, "the subset takes %d bytes, and the limit is %d; use fewer or shorter values", size, maxSubsetBytes)
	}
	return nil
}
