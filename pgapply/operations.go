package pgapply

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
)

// A list comes in pages of this many rows, or about this many bytes.
const (
	listRows  = 500
	listBytes = 1 << 20
)

// DeviceStatus describes a device to an operator.
type DeviceStatus struct {
	ID                       int64
	Subject                  string
	Site                     []byte
	Acknowledged, Rejections int64
	CreatedAt, SeenAt        time.Time
}

// Devices returns the devices after an id, of one subject or, for "", of all. next is zero on the last page.
func (db *DB) Devices(ctx context.Context, subject string, after int64) (devices []DeviceStatus, next int64, err error) {
	err = db.Use(ctx, func(conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(ctx, "SELECT * FROM syncgate.list_devices($1, $2, $3)", storable(subject), after, listRows+1)
		devices, err = pgx.CollectRows(rows, pgx.RowToStructByPos[DeviceStatus])
		return err
	})
	if len(devices) > listRows {
		devices, next = devices[:listRows], devices[listRows-1].ID
	}
	return devices, next, err
}

// ForgetDevice removes a device with its ledger and its refused rows.
func (db *DB) ForgetDevice(ctx context.Context, id int64) error {
	return db.forget(ctx, id, true)
}

// ForgetSettledDevice is ForgetDevice, but fails with [KindPrecondition] if the device has rows waiting to be tried again.
func (db *DB) ForgetSettledDevice(ctx context.Context, id int64) error {
	return db.forget(ctx, id, false)
}

func (db *DB) forget(ctx context.Context, id int64, force bool) error {
	return db.Use(ctx, func(conn *pgx.Conn) error {
		var waiting int64
		var forgotten bool
		switch err := conn.QueryRow(ctx, "SELECT waiting, forgotten FROM syncgate.forget_device($1, $2)", id, force).Scan(&waiting, &forgotten); {
		case errors.Is(err, pgx.ErrNoRows):
			return Errorf(KindNotFound, "there is no device %d", id)
		case err != nil || forgotten:
			return err
		}
		return Errorf(KindPrecondition, "device %d has waiting rows (%d) and may never send that work again; save them, then drop them or forget it regardless", id, waiting)
	})
}

// RejectionFilter chooses kept rejections. A zero field matches all.
type RejectionFilter struct {
	Subject, Table string
	Site           []byte
	// After is the next of the page before.
	After int64
}

// Rejections returns one page of kept rejections. next is zero on the last page.
func (db *DB) Rejections(ctx context.Context, filter RejectionFilter) (kept []KeptRejection, next int64, err error) {
	err = db.Use(ctx, func(conn *pgx.Conn) error {
		tx := &Tx{conn: conn, batch: &pgx.Batch{}}
		tx.queueRejections(filter, &kept, &next)
		return tx.Flush(ctx)
	})
	return kept, next, err
}

// OwnRejections returns one page of the rejections of one of the caller's devices. next is zero on the last page.
func (db *DB) OwnRejections(ctx context.Context, caller Caller, site payload.SiteID, after int64) (kept []KeptRejection, next int64, err error) {
	if caller.Shared {
		return nil, 0, &Error{KindDenied, "permission denied", errors.New("callers who share a subject may not list rejections")}
	}
	err = db.transact(ctx, caller, func(tx *Tx, _ Catalogue) error {
		tx.queueRejections(RejectionFilter{Subject: caller.Subject, Site: site[:], After: after}, &kept, &next)
		return tx.Flush(ctx)
	})
	return kept, next, err
}

func (tx *Tx) queueRejections(filter RejectionFilter, kept *[]KeptRejection, next *int64) {
	if len(filter.Site) == 0 {
		filter.Site = nil
	}
	const sql = "SELECT * FROM syncgate.list_rejections($1, $2, $3, $4, $5, $6)"
	tx.Queue(sql, storable(filter.Subject), filter.Site, storable(filter.Table), filter.After, listRows, listBytes).Query(func(rows pgx.Rows) (err error) {
		*kept, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (r KeptRejection, err error) {
			var site, data []byte
			var more bool
			if err := row.Scan(&r.ID, &r.Subject, &site, &r.Reason, &r.Message, &r.Cause, &r.WillRetry, &data, &r.Attempts, &r.CreatedAt, &more); err != nil {
				return r, err
			}
			if r.Changes, err = decodeKept(data); err != nil {
				return r, err
			}
			if *next = 0; more {
				*next = r.ID
			}
			r.Site, r.Table, r.Key = payload.SiteID(site), r.Changes.At(0).Table, r.Changes.At(0).Key
			return r, nil
		})
		return err
	})
}

func decodeKept(data []byte) (*payload.Payload, error) {
	changes, err := payload.Decode(data, math.MaxInt32)
	if err != nil {
		// Not wrapped: the damage is ours, and must not be reported as the caller's.
		return nil, fmt.Errorf("a kept rejection cannot be read: %s", err.Error())
	}
	return changes, nil
}

// DropRejections removes kept rejections, and returns how many of them there were.
func (db *DB) DropRejections(ctx context.Context, ids []int64) (dropped int64, err error) {
	err = db.Use(ctx, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, "SELECT syncgate.drop_rejections($1)", ids).Scan(&dropped)
	})
	return dropped, err
}

// Use lends a connection as the login itself, outside any caller's role.
//
// Only syncgate's own packages need it.
func (db *DB) Use(ctx context.Context, use func(*pgx.Conn) error) error {
	return classify(db.withConn(ctx, func(conn *pgx.Conn) error {
		if !db.versionChecked.Load() {
			if err := db.checkVersion(ctx, conn); err != nil {
				return err
			}
		}
		return use(conn)
	}))
}
