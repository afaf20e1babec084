package builtin

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/pgapply/internal/policy"
)

// Most policies compare a column with something of the caller's, as in "team = ANY (ARRAY(SELECT my_teams()))". A poll asks
// each viewer for that side once, and keeps the hashes of its values. With the hashes of a changed row's columns, it then
// asks the policies about ten viewers, and not about all of them.

// hashOfTrue is syncgate.value_hash('true'). A query without a column returns it for the viewers who pass.
const hashOfTrue = "b326b5062b2f0e69"

// outline is a [policy.Condition] whose queries are known to run.
type outline struct {
	any, all []*outline
	column   string
	query    *callerQuery
	// queries has those of the whole outline, on its root.
	queries []*callerQuery
}

// candidates returns the viewers to whom a row with these hashes could be visible, some perhaps twice. It returns false if the
// outline rules nobody out. All viewers must have been asked its queries.
func (o *outline) candidates(row map[string]string) (viewers []*viewer, isNarrowed bool) {
	for _, part := range o.any {
		some, isNarrowed := part.candidates(row)
		if viewers = append(viewers, some...); !isNarrowed {
			return nil, false
		}
	}
	isNarrowed = o.any != nil
	for _, part := range o.all {
		if some, narrows := part.candidates(row); narrows && (!isNarrowed || len(some) < len(viewers)) {
			viewers, isNarrowed = some, true
		}
	}
	hash, isKnown := row[o.column]
	if o.column == "" {
		hash, isKnown = hashOfTrue, true
	}
	if o.query != nil && isKnown {
		return slices.AppendSeq(slices.Clone(o.query.byHash[hash]), maps.Keys(o.query.allowAny)), true
	}
	return viewers, isNarrowed
}

// readOutlines makes an outline of the read policies of each table, for the transaction's role.
func (l *look) readOutlines(ctx context.Context, a *audience) error {
	tried := map[string]*callerQuery{}
	for _, t := range a.access.tables {
		root := &outline{}
		if a.outlines[t] = root; !t.rowSecurity || !t.canRead || t.policyColumns == nil {
			continue
		}
		described := t.forPolicies()
		for _, text := range t.readPolicies {
			part, err := l.tryCondition(ctx, described.Outline(text), root, tried)
			if err != nil {
				return err
			}
			root.any = append(root.any, part)
		}
	}
	a.queries = slices.DeleteFunc(slices.Collect(maps.Values(tried)), func(q *callerQuery) bool { return q == nil })
	return nil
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
		query := newCallerQuery(templates.Render("caller_hashes", c))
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
