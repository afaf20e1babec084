package builtin

import (
	"maps"
	"slices"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// subset is a caller's subset, checked against what its role may read. A table without an entry is whole.
//
// A table or a column that the role may not read gets the same error as one that does not exist.
type subset map[*tableAccess]*tablePart

// tablePart is the part of one table that a device holds. Its methods take nil for the whole table.
type tablePart struct {
	none  bool
	where []condition
	// via is the foreign key whose parent must be in the subset. isParent is set if another table's via leads here.
	via      *reference
	isParent bool
	// leftOut has the readable columns that the device does not hold.
	leftOut []*column
}

func invalidSubset(format string, args ...any) error {
	return pgapply.Errorf(pgapply.KindInvalid, "the subset "+format, args...)
}

// readSubset returns nil for a subset that names no table.
func (a *roleAccess) readSubset(message *syncgatev1.Subset) (s subset, err error) {
	if len(message.GetTables()) > 0 {
		s = subset{}
	}
	for _, name := range slices.Sorted(maps.Keys(message.GetTables())) {
		t := a.readableTable(name)
		if t == nil {
			return nil, invalidSubset("names the table %.100q, which does not sync, or which this role may not read; check its spelling", name)
		}
		if s[t] != nil {
			return nil, invalidSubset("names the table %q twice; keep one of its names", t.Name)
		}
		if s[t], err = t.readPart(message.GetTables()[name]); err != nil {
			return nil, err
		}
	}
	for _, t := range a.tables {
		if s.depth(t) > len(s) {
			return nil, invalidSubset("has a cycle of via, which the table %q leads into; choose the rows of one of its tables with where", t.Name)
		}
		if part := s[t]; part != nil && part.via != nil {
			if s[part.via.parent] == nil {
				s[part.via.parent] = &tablePart{}
			}
			s[part.via.parent].isParent = true
		}
	}
	return s, nil
}

// readableTable finds a table by its name or a former one.
func (a *roleAccess) readableTable(name string) *tableAccess {
	isName := func(own string) bool { return payload.FoldName(own) == payload.FoldName(name) }
	for _, t := range a.tables {
		if t.canRead && (isName(t.Name) || slices.ContainsFunc(t.FormerNames, isName)) {
			return t
		}
	}
	return nil
}

func (t *tableAccess) readableColumn(name string) (*column, error) {
	if col := t.column(name); col != nil && t.readable[col.index] {
		return col, nil
	}
	return nil, invalidSubset("names the column %.100q, which %q does not have, or which this role may not read; check its spelling", name, t.Name)
}

func (t *tableAccess) readPart(message *syncgatev1.TableSubset) (part *tablePart, err error) {
	part = &tablePart{none: message.GetNone()}
	if part.none && (message.GetWhere() != nil || message.GetVia() != "" || message.GetColumns() != nil) {
		return nil, invalidSubset("asks for none of the table %q and for a part of it; choose one", t.Name)
	}
	for _, given := range message.GetWhere() {
		c, err := t.readCondition(given)
		if err != nil {
			return nil, err
		}
		part.where = append(part.where, c)
	}
	if message.GetVia() != "" {
		if part.via, err = t.referenceWith(message.GetVia()); err != nil {
			return nil, err
		}
	}
	if message.GetColumns() != nil {
		part.leftOut = slices.Clone(t.readableCells)
	}
	for _, name := range message.GetColumns().GetNames() {
		kept, err := t.readableColumn(name)
		if err != nil {
			return nil, err
		}
		part.leftOut = slices.DeleteFunc(part.leftOut, func(col *column) bool { return col == kept })
	}
	return part, nil
}

// referenceWith finds the foreign key that has a column. Of several, it takes the one that has no other.
func (t *tableAccess) referenceWith(name string) (*reference, error) {
	col, err := t.readableColumn(name)
	if err != nil {
		return nil, err
	}
	refs := slices.DeleteFunc(slices.Clone(t.parents), func(ref reference) bool { return !slices.Contains(ref.childColumns, col) })
	if len(refs) == 0 {
		return nil, invalidSubset("goes via %q, which is in no foreign key from %q to a synced table that this role may read; "+
			"add that key, or use where", col.Name, t.Name)
	}
	if len(refs) > 1 {
		refs = slices.DeleteFunc(refs, func(ref reference) bool { return len(ref.childColumns) > 1 })
	}
	if len(refs) != 1 {
		return nil, invalidSubset("goes via %q, which is in several foreign keys of %q; name a column that is in only one", col.Name, t.Name)
	}
	return &refs[0], nil
}

// depth counts the steps of via from a table to one that has none. In a cycle it stops above len(s).
func (s subset) depth(t *tableAccess) (steps int) {
	for part := s[t]; part != nil && part.via != nil && steps <= len(s); part = s[part.via.parent] {
		steps++
	}
	return steps
}

// checkParentsAmong is for an offline client, which is only compared with the tables that it has.
func (s subset) checkParentsAmong(onDevice *roleAccess) error {
	for _, t := range onDevice.tables {
		if part := s[t]; part != nil && part.via != nil && onDevice.byID[part.via.parent.ID] == nil {
			return invalidSubset("takes %q via the table %q, which this device lacks; add that to the app's schema", t.Name, part.via.parent.Name)
		}
	}
	return nil
}

// cellsOf returns the columns outside the key whose values the device holds.
func (s subset) cellsOf(t *tableAccess) []*column {
	if part := s[t]; part != nil && len(part.leftOut) > 0 {
		return slices.DeleteFunc(slices.Clone(t.readableCells), part.leavesOut)
	}
	return t.readableCells
}

// choosesRows reports whether the ledger lists the table's rows that are in the subset.
func (p *tablePart) choosesRows() bool {
	return p != nil && (p.none || p.where != nil || p.via != nil || p.isParent)
}

func (p *tablePart) leavesOut(col *column) bool { return p != nil && slices.Contains(p.leftOut, col) }

func (p *tablePart) leftOutNames() (names []string) {
	if p != nil {
		for _, col := range p.leftOut {
			names = append(names, col.Name)
		}
	}
	return names
}

// decidingColumns returns the columns by which the part chooses rows.
func (p *tablePart) decidingColumns() (columns []*column) {
	if p == nil {
		return nil
	}
	for _, c := range p.where {
		columns = append(columns, c.column)
	}
	if p.via != nil {
		columns = append(columns, p.via.childColumns...)
	}
	return columns
}

// withRowsDigest adds to a digest all that decides which rows are in the part.
func (p *tablePart) withRowsDigest(before int64) int64 {
	if !p.choosesRows() {
		return before
	}
	parts := []any{before, p.none}
	if p.via != nil {
		parts = append(parts, p.via.ParentLookup.Constraint)
	}
	for _, c := range p.where {
		parts = append(parts, c.column.Name, c.operator, c.withNull, len(c.texts))
		for _, text := range c.texts {
			parts = append(parts, text)
		}
	}
	return digest(parts...)
}
