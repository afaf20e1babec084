package builtin

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/pgapply/internal/policy"
)

// Most policies compare a column with something of the caller's, as in "team = ANY (ARRAY(SELECT my_teams()))". A poll asks
// each viewer for that side once, and keeps the hashes of its values. With the hashes of a changed row's columns, it then
// asks the policies about ten viewers, and not about all of them.

const (
	// maxAllowedValues is the most hashes that a viewer keeps for one query. With more, it counts as allowing any value.
	maxAllowedValues = 1000
	// preparedPerPoll is how many viewers a poll asks ahead of need. It spreads the work after many streams have opened.
	preparedPerPoll = 100
)

// outline is a [policy.Condition] whose queries are known to run.
type outline struct {
	any, all []*outline
	column   string
	query    *callerQuery
	// queries has those of the whole outline, on its root.
	queries []*callerQuery
}

// callerQuery is the statement for the caller's side of a comparison. Tables whose policies have the same side share one.
type callerQuery struct{ sql string }

// hashSet has the hashes of some values. nil stands for any value.
type hashSet map[string]bool

// allows reports whether a row with these hashes could be visible to a viewer that has answered the outline's queries.
func (o *outline) allows(v *viewer, row map[string]string) bool {
	if o.any != nil {
		return slices.ContainsFunc(o.any, func(part *outline) bool { return part.allows(v, row) })
	}
	if o.query == nil {
		return !slices.ContainsFunc(o.all, func(part *outline) bool { return !part.allows(v, row) })
	}
	allowed := v.allowed[o.query]
	if hash, isKnown := row[o.column]; isKnown && allowed != nil {
		return allowed[hash]
	}
	return allowed == nil || len(allowed) > 0
}

// readOutlines returns an outline of the read policies of each table, for the transaction's role.
func (l *look) readOutlines(ctx context.Context, access *roleAccess) (map[*tableAccess]*outline, error) {
	outlines, queries := map[*tableAccess]*outline{}, map[string]*callerQuery{}
	for _, t := range access.tables {
		root := &outline{}
		if outlines[t] = root; !t.rowSecurity || !t.canRead || t.policyColumns == nil {
			continue
		}
		for _, text := range t.readPolicies {
			part, err := l.tryCondition(ctx, t.forPolicies().Outline(text), root, queries)
			if err != nil {
				return nil, err
			}
			root.any = append(root.any, part)
		}
	}
	return outlines, nil
}

func (t *table) forPolicies() policy.Table {
	// Equal values of these types have equal texts.
	types := []uint32{pgtype.TextOID, pgtype.VarcharOID, pgtype.UUIDOID, pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID, pgtype.BoolOID}
	described := policy.Table{Name: t.Name}
	for _, col := range t.Columns {
		described.Columns = append(described.Columns, col.Name)
		if slices.Contains(types, col.Type.OID) {
			described.Comparable = append(described.Comparable, col.Name)
		}
		if col.Type.OID == pgtype.BoolOID {
			described.Flags = append(described.Flags, col.Name)
		}
	}
	return described
}

// tryCondition leaves out the queries that the role cannot run by themselves, such as one that calls a function in a schema
// which is closed to it. queries has those that were tried before, with nil for a failure.
func (l *look) tryCondition(ctx context.Context, c *policy.Condition, root *outline, queries map[string]*callerQuery) (*outline, error) {
	o := &outline{column: c.Column}
	for _, condition := range slices.Concat(c.Any, c.All) {
		part, err := l.tryCondition(ctx, condition, root, queries)
		if err != nil {
			return nil, err
		}
		if c.Any != nil {
			o.any = append(o.any, part)
		} else {
			o.all = append(o.all, part)
		}
	}
	if _, tried := queries[c.Query]; c.Query != "" && !tried {
		query := &callerQuery{templates.Render("caller_hashes", c)}
		ok, err := l.try(ctx, func() { l.tx.Queue(query.sql, 0) })
		if err != nil {
			return nil, err
		}
		if queries[c.Query] = nil; ok {
			queries[c.Query] = query
		}
	}
	if o.query = queries[c.Query]; o.query != nil && !slices.Contains(root.queries, o.query) {
		root.queries = append(root.queries, o.query)
	}
	return o, nil
}

func (v *viewer) unanswered(queries []*callerQuery) (missing []*callerQuery) {
	for _, query := range queries {
		if _, isAnswered := v.allowed[query]; !isAnswered {
			missing = append(missing, query)
		}
	}
	return missing
}

// forgetAnswers is for a table whose policies may answer differently now. The viewer is only asked again when there is need,
// since this may happen to all viewers many times a second.
func (a *audience) forgetAnswers(v *viewer, t *tableAccess) {
	for _, query := range a.outlines[t].queries {
		delete(v.allowed, query)
	}
}

// prepare asks up to limit viewers the queries that they have not answered. It reports whether none is left.
func (l *look) prepare(ctx context.Context, a *audience, queries []*callerQuery, limit int) (isDone bool, err error) {
	var viewers []*viewer
	missing := map[*viewer][]*callerQuery{}
	for _, v := range a.viewers {
		if unanswered := v.unanswered(queries); unanswered != nil && len(viewers) < limit {
			viewers, missing[v] = append(viewers, v), unanswered
		}
	}
	failed, err := tryEach(ctx, l, viewers, func(v *viewer) {
		for _, query := range missing[v] {
			hashes, count := hashSet{}, 0
			v.allowed[query] = hashes
			l.tx.QueueRows(query.sql, []any{maxAllowedValues + 1}, func(fields [][]byte) error {
				if count++; count > maxAllowedValues {
					v.allowed[query] = nil
				} else if fields[0] != nil {
					hashes[string(fields[0])] = true
				}
				return nil
			})
		}
	})
	for _, v := range failed {
		for _, query := range missing[v] {
			v.allowed[query] = nil
		}
	}
	return len(viewers) < limit, err
}

// prepareSomeViewers asks ahead of need, so that the first change after many streams have opened is not held up.
func (l *look) prepareSomeViewers(ctx context.Context, a *audience) error {
	if !a.hasUnprepared {
		return nil
	}
	var queries []*callerQuery
	for _, o := range a.outlines {
		for _, query := range o.queries {
			if !slices.Contains(queries, query) {
				queries = append(queries, query)
			}
		}
	}
	isDone, err := l.prepare(ctx, a, queries, preparedPerPoll)
	a.hasUnprepared = !isDone
	return err
}
