package upkeep

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

// ErrWaiting says that nothing was forgotten, because a device has rows that wait to be tried again.
var ErrWaiting = errors.New("a device has waiting rows")

// Device is one that was to be forgotten.
type Device struct {
	ID      int64
	Subject string
	Site    []byte
	// Refused counts its kept rejections, and Waiting those of them that are still tried.
	Refused, Waiting int64
}

// ForgetDevice removes a device, and returns it unless there is none. Without force, it fails with [ErrWaiting] if rows wait.
func ForgetDevice(ctx context.Context, conn *pgx.Conn, id int64, force bool) (devices []Device, err error) {
	err = readCommitted(ctx, conn, func(tx pgx.Tx) error {
		devices, err = forget(ctx, tx, &id, "", force)
		return err
	})
	return devices, err
}

// ForgetSubject is ForgetDevice for all the devices of a subject or none. It also removes and counts the subject's transfers.
func ForgetSubject(ctx context.Context, conn *pgx.Conn, subject string, force bool) (devices []Device, transfers int64, err error) {
	err = readCommitted(ctx, conn, func(tx pgx.Tx) error {
		removed, err := tx.Exec(ctx, "DELETE FROM syncgate.transfers WHERE subject = $1", subject)
		if transfers = removed.RowsAffected(); err == nil {
			devices, err = forget(ctx, tx, nil, subject, force)
		}
		return err
	})
	return devices, transfers, err
}

func forget(ctx context.Context, tx pgx.Tx, id *int64, subject string, force bool) ([]Device, error) {
	rows, _ := tx.Query(ctx, statement("forget"), id, subject)
	devices, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Device])
	for _, d := range devices {
		if d.Waiting > 0 && !force {
			// The error rolls all of it back.
			return devices, ErrWaiting
		}
	}
	return devices, err
}

func readCommitted(ctx context.Context, conn *pgx.Conn, work func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, work)
}
