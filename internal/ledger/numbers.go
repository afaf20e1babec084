package ledger

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// NumberByID is a map from row ids to numbers, with zero for a missing row. Many rows share a few small numbers, so it is
// stored the other way round: as a set of ids for each number.
type NumberByID map[int64]*IDs

// Get returns a row's number.
func (n NumberByID) Get(id int64) int64 {
	for number, ids := range n {
		if ids.Contains(uint64(id)) {
			return number
		}
	}
	return 0
}

// Set changes a row's number.
func (n *NumberByID) Set(id, number int64) {
	if before := n.Get(id); before != 0 {
		if (*n)[before].Remove(uint64(id)); (*n)[before].IsEmpty() {
			delete(*n, before)
		}
	}
	if number == 0 {
		return
	}
	if *n == nil {
		*n = NumberByID{}
	}
	if (*n)[number] == nil {
		(*n)[number] = &IDs{}
	}
	(*n)[number].Add(uint64(id))
}

// IDs returns the rows whose number is not zero.
func (n NumberByID) IDs() *IDs {
	all := &IDs{}
	for _, ids := range n {
		all.Or(ids)
	}
	return all
}

// count returns how many rows have a number.
func (n NumberByID) count() (rows uint64) {
	for _, ids := range n {
		rows += ids.GetCardinality()
	}
	return rows
}

// drop sets some rows to zero, and returns the highest number that any of them had.
func (n NumberByID) drop(rows *IDs) (highest int64) {
	for number, ids := range n {
		if !ids.Intersects(rows) {
			continue
		}
		highest = max(highest, number)
		if ids.AndNot(rows); ids.IsEmpty() {
			delete(n, number)
		}
	}
	return highest
}

// raise gives each row its number in other, if that is higher or the row has none. It skips the rows in except.
func (n *NumberByID) raise(other NumberByID, except *IDs) {
	for number, ids := range other {
		for id := range roaring64.Values(roaring64.AndNot(ids, except)) {
			if own := n.Get(int64(id)); own == 0 || own < number {
				n.Set(int64(id), number)
			}
		}
	}
}

// differing returns the rows whose number is not the same in other.
func (n NumberByID) differing(other NumberByID) *IDs {
	rows := roaring64.Or(n.IDs(), other.IDs())
	for number, ids := range n {
		if same := other[number]; same != nil {
			rows.AndNot(roaring64.And(ids, same))
		}
	}
	return rows
}
