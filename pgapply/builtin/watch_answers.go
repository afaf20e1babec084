package builtin

import (
	"context"
	"slices"
)

const (
	// maxAllowedValues is the most hashes that are kept of one viewer's answer. With more, it counts as allowing any value.
	maxAllowedValues = 1000
	// preparedPerPoll is how many answers a poll gets ahead of need. It spreads the work after many streams have opened.
	preparedPerPoll = 100
)

// callerQuery is the statement for the caller's side of a comparison, and each viewer's answer to it. Tables whose policies
// have the same side share one.
type callerQuery struct {
	sql string
	// answers has the hashes of the values that a viewer allows, and byHash the same the other way round.
	answers map[*viewer][]string
	byHash  map[string][]*viewer
	// The other viewers are in unasked, or in allowAny if their answer was too long or has failed.
	unasked, allowAny map[*viewer]bool
}

func newCallerQuery(sql string) *callerQuery {
	return &callerQuery{sql, map[*viewer][]string{}, map[string][]*viewer{}, map[*viewer]bool{}, map[*viewer]bool{}}
}

// remove is for a viewer that has gone.
func (q *callerQuery) remove(v *viewer) {
	for _, hash := range q.answers[v] {
		if q.byHash[hash] = slices.DeleteFunc(q.byHash[hash], func(other *viewer) bool { return other == v }); len(q.byHash[hash]) == 0 {
			delete(q.byHash, hash)
		}
	}
	delete(q.answers, v)
	delete(q.unasked, v)
	delete(q.allowAny, v)
}

// forget is for a viewer that is new, or whose answer may have changed.
func (q *callerQuery) forget(v *viewer) {
	q.remove(v)
	q.unasked[v] = true
}

// forgetAll is for when any answer may have changed.
func (q *callerQuery) forgetAll() {
	for v := range q.answers {
		q.unasked[v] = true
	}
	for v := range q.allowAny {
		q.unasked[v] = true
	}
	clear(q.answers)
	clear(q.byHash)
	clear(q.allowAny)
}

// ask gets the answers of up to limit viewers, and returns how many that were.
func (l *look) ask(ctx context.Context, q *callerQuery, limit int) (int, error) {
	var viewers []*viewer
	for v := range q.unasked {
		if len(viewers) < limit {
			viewers = append(viewers, v)
		}
	}
	answers := map[*viewer][]string{}
	failed, err := tryEach(ctx, l, viewers, func(v *viewer) {
		answers[v] = nil
		l.tx.QueueRows(q.sql, []any{maxAllowedValues + 1}, func(fields [][]byte) error {
			answers[v] = append(answers[v], string(fields[0]))
			return nil
		})
	})
	if err != nil {
		return 0, err
	}
	for _, v := range viewers {
		if delete(q.unasked, v); len(answers[v]) > maxAllowedValues || slices.Contains(failed, v) {
			q.allowAny[v] = true
			continue
		}
		// NULL, which is read as "", equals nothing.
		q.answers[v] = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(answers[v]))), func(hash string) bool { return hash == "" })
		for _, hash := range q.answers[v] {
			q.byHash[hash] = append(q.byHash[hash], v)
		}
	}
	return len(viewers), nil
}

// prepareSomeViewers asks ahead of need, so that the first change after many streams have opened is not held up.
func (l *look) prepareSomeViewers(ctx context.Context, a *audience) error {
	if !a.hasUnprepared {
		return nil
	}
	left := preparedPerPoll
	for _, q := range a.queries {
		asked, err := l.ask(ctx, q, left)
		if left -= asked; err != nil {
			return err
		}
	}
	a.hasUnprepared = left == 0
	return nil
}
