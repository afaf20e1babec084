package pgapply

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"math"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/links"
	"github.com/syncgate/syncgate/payload"
)

// The stock client sends and fetches payloads through links, in requests of their own. A payload waits in
// syncgate.transfers between those requests, so that they can reach different replicas.

// The limits that findTransfer is usually given.
const (
	noData  = 0
	anySize = math.MaxInt64
)

var errUnknownLink = Errorf(KindNotFound, "the link is unknown or has expired")

type transfer struct {
	subject, state string
	site, data     []byte
	size           int64
}

func digest(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

// queryRow runs a statement of our own as the login, outside any caller's transaction.
func (db *DB) queryRow(ctx context.Context, sql string, args []any, targets ...any) error {
	return db.withConn(ctx, func(conn *pgx.Conn) error { return conn.QueryRow(ctx, sql, args...).Scan(targets...) })
}

func (db *DB) startTransfer(ctx context.Context, caller Caller, site payload.SiteID, data []byte) (string, error) {
	token := links.NewToken(db.name)
	args := []any{digest(token), caller.Subject, site[:], caller.QuotaKey(), data, db.config.Limits.UploadsPerSubject}
	return token, classify(db.queryRow(ctx, "SELECT syncgate.start_transfer($1, $2, $3, $4, $5, $6)", args, nil))
}

// findTransfer looks a link up. It brings the data only if that has at most maxBytes.
func (db *DB) findTransfer(ctx context.Context, token string, maxBytes int64) (t transfer, err error) {
	const sql = "SELECT subject, site, state, size, CASE WHEN size <= $2::int8 THEN data END FROM syncgate.find_transfer($1, $2::int8 > 0)"
	// A link takes no login, so a flood of them must not take the whole pool.
	err = db.withConnAgain(ctx, db.lanes.others, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, sql, digest(token), maxBytes).Scan(&t.subject, &t.site, &t.state, &t.size, &t.data)
	})
	if errors.Is(err, pgx.ErrNoRows) {
		return t, errUnknownLink
	}
	return t, classify(err)
}

func (db *DB) advanceUpload(ctx context.Context, token string, data []byte) (found bool, err error) {
	err = db.queryRow(ctx, "SELECT syncgate.advance_upload($1, $2)", []any{digest(token), data}, &found)
	return found, classify(err)
}

// StartUpload returns the token under which a device may store one payload.
func (db *DB) StartUpload(ctx context.Context, caller Caller, site payload.SiteID) (string, error) {
	return db.startTransfer(ctx, caller, site, nil)
}

// CheckUpload fails unless StoreUpload would accept the token, so that a stranger's body need not be read.
func (db *DB) CheckUpload(ctx context.Context, token string) error {
	t, err := db.findTransfer(ctx, token, noData)
	if err == nil && t.state != "awaited" && t.state != "uploaded" {
		return errUnknownLink
	}
	return err
}

// StoreUpload keeps a payload, which must not be empty, until it is applied or expires.
func (db *DB) StoreUpload(ctx context.Context, token string, data []byte) error {
	found, err := db.advanceUpload(ctx, token, data)
	if err == nil && !found {
		return errUnknownLink
	}
	return err
}

// UploadSize returns the bytes that Upload would return.
func (db *DB) UploadSize(ctx context.Context, token string) (int64, error) {
	t, err := db.findTransfer(ctx, token, noData)
	return t.size, err
}

// Upload returns a stored payload to the device that started its upload, or nil if it has been applied.
func (db *DB) Upload(ctx context.Context, caller Caller, site payload.SiteID, token string) ([]byte, error) {
	data, _, err := internals{db}.UploadUpTo(ctx, caller, site, token, anySize)
	return data, err
}

// UploadUpTo is UploadSize and Upload in one lookup. A payload of more than maxBytes is measured, and not read.
func (i internals) UploadUpTo(ctx context.Context, caller Caller, site payload.SiteID, token string, maxBytes int64) (data []byte, size int64, err error) {
	t, err := i.db.findTransfer(ctx, token, maxBytes)
	switch {
	case err != nil:
		return nil, 0, err
	case t.subject != caller.Subject || !bytes.Equal(t.site, site[:]) || t.state == "download":
		return nil, 0, errUnknownLink
	case t.state == "awaited":
		return nil, 0, Errorf(KindInvalid, "nothing has been uploaded to this link")
	}
	return t.data, t.size, nil
}

// FinishUpload frees an applied payload.
func (db *DB) FinishUpload(ctx context.Context, token string) error {
	_, err := db.advanceUpload(ctx, token, nil)
	return err
}

// StoreDownload keeps a page and returns the token that fetches it.
func (db *DB) StoreDownload(ctx context.Context, caller Caller, site payload.SiteID, data []byte) (string, error) {
	return db.startTransfer(ctx, caller, site, data)
}

// Download returns a stored page.
func (db *DB) Download(ctx context.Context, token string) ([]byte, error) {
	t, err := db.findTransfer(ctx, token, anySize)
	if err == nil && t.state != "download" {
		return nil, errUnknownLink
	}
	return t.data, err
}
