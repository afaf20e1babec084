package upkeep

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
)

// Carried counts what CarryOver did.
type Carried struct {
	Devices int64
	// Merged counts those of them that had synced under their new subject already.
	Merged int64
}

// CarryOver gives each device the subject that rename returns for its present one, unless that is empty.
// Each device moves in a transaction of its own, so it can be run again after a failure.
func CarryOver(ctx context.Context, conn *pgx.Conn, rename func(subject string) string) (carried Carried, err error) {
	type device struct {
		ID      int64
		Subject string
		Site    []byte
	}
	rows, _ := conn.Query(ctx, "SELECT id, subject, site FROM syncgate.devices ORDER BY id")
	devices, err := pgx.CollectRows(rows, pgx.RowToStructByPos[device])
	if err != nil {
		return carried, err
	}
	for _, d := range devices {
		subject := rename(d.Subject)
		if subject == "" || subject == d.Subject {
			continue
		}
		var merged bool
		err := readCommitted(ctx, conn, func(tx pgx.Tx) (err error) {
			if _, err := tx.Exec(ctx, statement("lock_both_names"), d.Subject, subject, d.Site); err != nil {
				return err
			}
			// They have the old name, which erasing the user would miss. A stock client starts them again.
			if _, err := tx.Exec(ctx, "DELETE FROM syncgate.transfers WHERE subject = $1 AND site = $2", d.Subject, d.Site); err != nil {
				return err
			}
			merged, err = carry(ctx, tx, d.ID, subject, d.Site)
			return err
		})
		if err != nil {
			return carried, err
		}
		if carried.Devices++; merged {
			carried.Merged++
		}
	}
	return carried, nil
}

func carry(ctx context.Context, tx pgx.Tx, id int64, subject string, site []byte) (merged bool, err error) {
	var newID, unlistedDeleteLength int64
	var formerData, newData []byte
	err = tx.QueryRow(ctx, statement("both_ledgers"), id, subject, site).Scan(&formerData, &unlistedDeleteLength, &newID, &newData)
	if errors.Is(err, pgx.ErrNoRows) {
		_, err = tx.Exec(ctx, statement("rename_device"), id, subject)
		return false, err
	} else if err != nil {
		return false, err
	}
	former, formerErr := ledger.Decode(formerData)
	current, currentErr := ledger.Decode(newData)
	if err := errors.Join(formerErr, currentErr); err != nil {
		return false, err
	}
	rows, _ := tx.Query(ctx, "SELECT id FROM syncgate.clocks WHERE id = ANY ($1) AND writer = $2", current.NeededRows().ToArray(), newID)
	rewritten, err := collectIDs(rows)
	if err != nil {
		return false, err
	}
	current.MergeFormer(former, unlistedDeleteLength, rewritten)
	if _, err := tx.Exec(ctx, statement("merge_devices"), id, newID, current.Encode()); err != nil {
		return false, err
	}
	_, err = tx.Exec(ctx, "DELETE FROM syncgate.devices WHERE id = $1", id)
	return true, err
}

func collectIDs(rows pgx.Rows) (*ledger.IDs, error) {
	ids := &ledger.IDs{}
	var id uint64
	_, err := pgx.ForEachRow(rows, []any{&id}, func() error {
		ids.Add(id)
		return nil
	})
	return ids, err
}
