package ledger

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// Levels gives rows a number, which is zero for most. It keeps a set of ids for each number in use, and there are few.
type NumberByID map[int64]*IDs

// Get returns a row's number.
func (l NumberByID) Get(id int64) int64 {
	for level, ids := range l {
		if ids.Contains(uint64(id)) {
			return level
		}
	}
	return 0
}

// Set changes a row's number.
func (l *NumberByID) Set(id, level int64) {
	if before := l.Get(id); before != 0 {
		if (*l)[before].Remove(uint64(id)); (*l)[before].IsEmpty() {
			delete(*l, before)
		}
	}
	if level == 0 {
		return
	}
	if *l == nil {
		*l = NumberByID{}
	}
	if (*l)[level] == nil {
		(*l)[level] = &IDs{}
	}
	(*l)[level].Add(uint64(id))
}

// IDs returns the rows whose number is not zero.
func (l NumberByID) IDs() *IDs {
	all := &IDs{}
	for _, ids := range l {
		all.Or(ids)
	}
	return all
}

// count returns how many rows have a number.
func (l NumberByID) count() (rows uint64) {
	for _, ids := range l {
		rows += ids.GetCardinality()
	}
	return rows
}

// drop takes some rows back to zero, and returns the highest number that any of them had.
func (l NumberByID) drop(rows *IDs) (highest int64) {
	for level, ids := range l {
		if !ids.Intersects(rows) {
			continue
		}
		highest = max(highest, level)
		if ids.AndNot(rows); ids.IsEmpty() {
			delete(l, level)
		}
	}
	return highest
}

// raise gives each row its number in other where that is higher, or where it has none, but for the rows in except.
func (l *NumberByID) raise(other NumberByID, except *IDs) {
	for level, ids := range other {
		for id := range roaring64.Values(roaring64.AndNot(ids, except)) {
			if own := l.Get(int64(id)); own == 0 || own < level {
				l.Set(int64(id), level)
			}
		}
	}
}

// differing returns the rows that have another number in other.
func (l NumberByID) differing(other NumberByID) *IDs {
	rows := roaring64.Or(l.IDs(), other.IDs())
	for level, ids := range l {
		if same := other[level]; same != nil {
			rows.AndNot(roaring64.And(ids, same))
		}
	}
	return rows
}
