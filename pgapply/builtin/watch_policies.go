package builtin

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/pgapply"
)

// equalityPolicy is a read policy that compares one column with something of the caller's, as in "owner = auth.uid()".
//
// If a table has no other kind, a changed row can only be visible to callers whose side has the same hash as the row's
// column. So with a thousand streams open, a poll asks the policies about one user, and not about all of them.
type equalityPolicy struct {
	column *column
	// callerHash is the statement that hashes the caller's side.
	callerHash string
}

// findEqualityPolicies sets equalityPolicies, but only if every read policy is one.
func (t *tableAccess) findEqualityPolicies(policies []string) {
	if !t.rowSecurity || t.Opaque || t.Declared || t.Dependencies != nil {
		return
	}
	for _, expression := range policies {
		policy, found := t.parseEquality(strings.TrimSuffix(strings.TrimPrefix(expression, "("), ")"))
		if !found {
			t.equalityPolicies = nil
			return
		}
		t.equalityPolicies = append(t.equalityPolicies, policy)
	}
}

func (t *tableAccess) parseEquality(equality string) (equalityPolicy, bool) {
	// Equal values of these types have equal texts.
	types := []uint32{pgtype.TextOID, pgtype.VarcharOID, pgtype.UUIDOID, pgtype.Int4OID, pgtype.Int8OID}
	for _, col := range t.Columns {
		if !slices.Contains(types, col.Type.OID) {
			continue
		}
		for _, side := range []string{col.Name, col.SQLName, "(" + col.Name + ")::text", "(" + col.SQLName + ")::text"} {
			caller, found := strings.CutPrefix(equality, side+" = ")
			if !found {
				caller, found = strings.CutSuffix(equality, " = "+side)
			}
			if found && !strings.Contains(caller, "COLLATE") {
				return equalityPolicy{col, templates.Render("caller_hash", caller)}, true
			}
		}
	}
	return equalityPolicy{}, false
}

// candidates returns the streams to which one of the rows could be visible. If hashes cannot tell, that is all of them.
func (t *tableAccess) candidates(ctx context.Context, tx *pgapply.Tx, ids []int64, streams []*stream) ([]*stream, error) {
	if t.equalityPolicies == nil {
		return streams, nil
	}
	hashes, readable := map[int64]bool{}, true
	for _, policy := range t.equalityPolicies {
		tx.QueueRows("SELECT * FROM syncgate.column_hashes($1, $2, $3)", []any{t.ID, policy.column.Name, ids}, func(fields [][]byte) error {
			hashes[int8Field(fields[0])], readable = true, readable && fields[0] != nil
			return nil
		})
	}
	for _, s := range streams {
		if s.callerHashes[t] != nil {
			continue
		}
		tx.QueueSettings(s.Caller.Settings)
		for _, policy := range t.equalityPolicies {
			tx.QueueRows(policy.callerHash, nil, func(fields [][]byte) error {
				s.callerHashes[t] = append(s.callerHashes[t], int8Field(fields[0]))
				return nil
			})
		}
	}
	if err := tx.Flush(ctx); err != nil || !readable {
		return streams, err
	}
	return slices.DeleteFunc(slices.Clone(streams), func(s *stream) bool {
		return !slices.ContainsFunc(s.callerHashes[t], func(hash int64) bool { return hashes[hash] })
	}), nil
}
