package builtin

import (
	"context"
	"maps"
	"slices"
)

// decidingColumns returns the columns of a table by which any stream's subset chooses rows.
func (a *audience) decidingColumns(t *tableAccess) (columns []*column) {
	for s := range a.streams {
		for _, col := range s.subset[t].decidingColumns() {
			if !slices.Contains(columns, col) {
				columns = append(columns, col)
			}
		}
	}
	return columns
}

// concernSubsets marks the streams of the viewers who can read some rows, unless their subsets leave those rows out.
// It goes by "where" alone. Whether a row's parent is in the subset is left to the stream's own check.
func (l *look) concernSubsets(ctx context.Context, t *tableAccess, groups []*rowGroup) error {
	readable := map[*viewer][]int64{}
	for _, g := range groups {
		for _, v := range g.readers {
			for _, row := range g.rows {
				readable[v] = append(readable[v], row.id)
			}
		}
	}
	filtered := map[*viewer][]*stream{}
	for v, ids := range readable {
		for _, s := range v.streams {
			switch part := s.subset[t]; {
			case part != nil && part.none:
			case part != nil && part.where != nil:
				filtered[v] = append(filtered[v], s)
			default:
				s.notice(ids...)
			}
		}
	}
	failed, err := l.tryEach(ctx, slices.Collect(maps.Keys(filtered)), func(v *viewer) {
		for _, s := range filtered[v] {
			filter, args := s.subset[t].filter(readable[v])
			l.tx.QueueRows(t.visibleAmongStatement(filter, nil), args, func(fields [][]byte) error {
				s.notice(int8Field(fields[0]))
				return nil
			})
		}
	})
	for _, v := range failed {
		for _, s := range filtered[v] {
			s.concerned = true
		}
	}
	return err
}

// notice marks a stream whose device is about to pull some rows.
func (s *stream) notice(ids ...int64) {
	s.concerned = true
	for _, id := range ids {
		s.rows.Add(uint64(id))
	}
}
