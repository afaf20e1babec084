package builtin

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/pgapply"
)

// route is a read policy of the form "column = something of the caller's". Where a table has no other kind, a changed row
// can concern only those whose side of an equality hashes like the row's, and the other streams need not be asked.
type equalityPolicy struct {
	column *column
	// callerHash is the statement that hashes the other side.
	callerHash string
}

// findRoutes leaves the view without routes unless every policy is one.
func (v *tableAccess) findEqualityPolicies(policies []string) {
	if !v.rowSecurity || v.Opaque || v.Declared || v.Dependencies != nil {
		return
	}
	for _, policy := range policies {
		r, found := v.parseEquality(strings.TrimSuffix(strings.TrimPrefix(policy, "("), ")"))
		if !found {
			v.equalityPolicies = nil
			return
		}
		v.equalityPolicies = append(v.equalityPolicies, r)
	}
}

func (v *tableAccess) parseEquality(equality string) (equalityPolicy, bool) {
	// Equal values of these types have equal texts.
	types := []uint32{pgtype.TextOID, pgtype.VarcharOID, pgtype.UUIDOID, pgtype.Int4OID, pgtype.Int8OID}
	for _, col := range v.Columns {
		if !slices.Contains(types, col.Type.OID) {
			continue
		}
		for _, side := range []string{col.Name, col.sqlName, "(" + col.Name + ")::text", "(" + col.sqlName + ")::text"} {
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

// candidates returns the watchers to whom one of the rows could be visible, and all of them if there is no telling.
func (v *tableAccess) candidates(ctx context.Context, tx *pgapply.Tx, ids []int64, watchers []*pgapply.Watcher) ([]*pgapply.Watcher, error) {
	if v.equalityPolicies == nil {
		return watchers, nil
	}
	hashes, readable := map[int64]bool{}, true
	for _, r := range v.equalityPolicies {
		tx.QueueRows("SELECT * FROM syncgate.column_hashes($1, $2, $3)", []any{v.ID, r.column.Name, ids}, func(fields [][]byte) error {
			hashes[int8Field(fields[0])], readable = true, readable && fields[0] != nil
			return nil
		})
	}
	for _, w := range watchers {
		notes := w.Notes.(*interest)
		if notes.hashes[v] != nil {
			continue
		}
		tx.QueueSettings(w.Caller.Settings)
		for _, r := range v.equalityPolicies {
			tx.QueueRows(r.callerHash, nil, func(fields [][]byte) error {
				notes.hashes[v] = append(notes.hashes[v], int8Field(fields[0]))
				return nil
			})
		}
	}
	if err := tx.Flush(ctx); err != nil || !readable {
		return watchers, err
	}
	return slices.DeleteFunc(slices.Clone(watchers), func(w *pgapply.Watcher) bool {
		return !slices.ContainsFunc(w.Notes.(*interest).hashes[v], func(hash int64) bool { return hashes[hash] })
	}), nil
}
