package gateway

import (
	"context"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/syncgate/syncgate/internal/connections"
	"github.com/syncgate/syncgate/internal/tables"
	"github.com/syncgate/syncgate/pgapply"
)

// admin carries out AdminService with the service login, and with the owner's for what only an owner may do.
type admin struct {
	*pgapply.DB
	engine string
	// connectOwner connects for one call, so that the gateway keeps no such connection open.
	connectOwner func(context.Context) (conn *pgx.Conn, release func(), err error)
}

func (a admin) EnabledTables(ctx context.Context) (list []pgapply.TableStatus, err error) {
	err = a.Use(ctx, func(conn *pgx.Conn) (err error) {
		list, err = tables.List(ctx, conn)
		return err
	})
	return list, err
}

func (a admin) EnableTable(ctx context.Context, table string) (warnings []string, err error) {
	err = a.asOwner(ctx, func(conn *pgx.Conn) (err error) {
		warnings, err = tables.Enable(ctx, conn, a.engine, table, func(_, _ int64) {})
		return err
	})
	return warnings, err
}

func (a admin) DisableTable(ctx context.Context, table string) error {
	return a.asOwner(ctx, func(conn *pgx.Conn) error { return tables.Disable(ctx, conn, table) })
}

// ownerAt returns a connectOwner. under is nil for a gateway's only database, and setting says where a missing URL belongs.
func ownerAt(url, setting string, under *connections.Cap) func(context.Context) (*pgx.Conn, func(), error) {
	return func(ctx context.Context) (*pgx.Conn, func(), error) {
		if url == "" {
			return nil, nil, pgapply.Errorf(pgapply.KindPrecondition, "set %s to let the gateway enable and disable tables", setting)
		}
		conn, release, err := connections.OpenUnder(ctx, url, under)
		if err != nil {
			return nil, nil, &pgapply.Error{Kind: pgapply.KindUnavailable, Message: "the owner's login cannot connect; the gateway's log has the cause", Cause: err}
		}
		return conn, release, nil
	}
}

func (a admin) asOwner(ctx context.Context, work func(*pgx.Conn) error) error {
	conn, release, err := a.connectOwner(ctx)
	if err != nil {
		return err
	}
	defer release()
	err = work(conn)
	// These are about the table that was named, and an administrator needs their words.
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && (strings.HasPrefix(pgErr.Code, "42") || pgErr.Code == "3F000") {
		kind := pgapply.KindInvalid
		if pgErr.Code == "42P01" || pgErr.Code == "3F000" {
			kind = pgapply.KindNotFound
		}
		return pgapply.Errorf(kind, "%s", pgErr.Message)
	}
	return err
}
