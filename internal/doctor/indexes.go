package doctor

import (
	"cmp"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/queryplan"
)

// roleRead is one role's reading of a table, from sql/reads.sql.
type roleRead struct {
	Role, Relation string
	OID            uint32
	// Enter says that Query must run as Role. Otherwise it spells out the role's policies.
	Enter bool
	Query string
	// Fix is SQL that would let the policies use an index. Rewrite is advice, for a policy that no index can help as it stands.
	Fix, Rewrite string
}

// checkIndexes asks the planner, which alone knows what an index can do for a policy.
func (e *examination) checkIndexes(ctx context.Context) {
	reads, err := query[roleRead](ctx, e, "sql/reads.sql")
	e.failed("indexes", err)
	for _, r := range reads {
		finding := Finding{Check: "policy-index", Severity: Warning}
		switch p, err := e.explain(ctx, r); {
		case err != nil:
			finding.Message = fmt.Sprintf("cannot plan a read of %s by %s: %v", r.Relation, r.Role, err)
			finding.Advice = "Fix any missing grant first. A policy that needs a claim besides sub and role cannot be planned here."
		case p.FiltersEveryRow():
			finding.Message = fmt.Sprintf("the read policies of %s cannot use an index for %s, so finding a caller's rows scans the table", r.Relation, r.Role)
			finding.Advice = cmp.Or(r.Rewrite, "Compare an indexed column with a value: write team = ANY (ARRAY(SELECT ...)) in place of IN or EXISTS.")
			finding.SQL = r.Fix
		default:
			continue
		}
		e.report.Add(finding)
	}
}

func (e *examination) explain(ctx context.Context, r roleRead) (explained queryplan.Explained, err error) {
	err = e.readOnly(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, read("sql/planning.sql"), r.Role, r.Enter, r.OID, e.scope.ExtraSearchPath); err != nil {
			return err
		}
		return tx.QueryRow(ctx, "EXPLAIN (FORMAT JSON) "+r.Query).Scan(&explained)
	})
	return explained, err
}
