package pgapply

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/schemaversion"
	"github.com/syncgate/syncgate/migrations"
)

// poolPatience is how long Ready waits for one of the pool's connections.
const poolPatience = 250 * time.Millisecond

var errReadOnly = Errorf(KindUnavailable, "the database is read-only, as a standby is; name the primary, since pulls write too")

// Ready checks that the database answers and takes writes, that the login is a gateway, and that this program can run on the schema.
func (db *DB) Ready(ctx context.Context) error {
	waiting, cancel := context.WithTimeout(ctx, poolPatience)
	defer cancel()
	check := func(conn *pgx.Conn) error { return db.checkReady(ctx, conn) }
	err := db.withConn(waiting, check)
	if !errors.Is(err, errNoConnection) || waiting.Err() == nil {
		return classify(err)
	}
	// A full pool says nothing about the database, and to turn unready would only fill the other replicas' pools too.
	conn, err := db.pool.Source().Connect(ctx)
	if tooManyConnections := "53300"; SQLState(err) == tooManyConnections && db.versionChecked.Load() {
		return nil
	} else if err != nil {
		return classify(err)
	}
	defer conn.Close(ctx)
	return classify(check(conn))
}

func (db *DB) checkReady(ctx context.Context, conn *pgx.Conn) error {
	var isReadOnly bool
	if err := conn.QueryRow(ctx, "SELECT pg_catalog.current_setting('transaction_read_only')::boolean").Scan(&isReadOnly); err != nil {
		return err
	}
	if isReadOnly {
		return errReadOnly
	}
	return db.checkVersion(ctx, conn)
}

func (db *DB) checkVersion(ctx context.Context, conn *pgx.Conn) error {
	err := CheckSchema(ctx, conn)
	db.versionChecked.Store(err == nil)
	return err
}

// CheckSchema fails, and says what to do, unless this program can run on the schema syncgate.
//
// Only syncgate's own packages need it.
func CheckSchema(ctx context.Context, conn *pgx.Conn) error {
	var installed int
	err := conn.QueryRow(ctx, "SELECT coalesce(syncgate.installed_version(), 0)").Scan(&installed)
	if state := SQLState(err); state == "3F000" || state == "42883" {
		return errors.New("the schema syncgate is not installed; run: syncgate migrate --bootstrap")
	}
	if err != nil {
		return err
	}
	return schemaversion.Check(ctx, conn, installed, migrations.Version())
}
