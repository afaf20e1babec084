package pgapply

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	maxAttempts     = 10
	rollbackTimeout = 5 * time.Second
)

// Tx is one caller's transaction. Statements are queued, and each Flush costs one round trip.
type Tx struct {
	Caller Caller
	// Role is current_user, from the first Flush on.
	Role string
	// Optimistic is set by an engine that has written without checking each row. If the transaction then fails,
	// it is run again with Careful set.
	Optimistic, Careful bool
	// ChecksReads is set after an attempt has failed that no statement of a write accounts for. A row that its table's read
	// policy cannot evaluate does that, so an engine then reads each row as a part of its write.
	ChecksReads bool
	// PreRequest says that a function of the user's has run, which may have changed any setting.
	PreRequest bool

	// immediate has the deferred constraints that failed an earlier commit. They are checked after each statement
	// instead, which shows the rows at fault. The others stay deferred, so that rows which need them still land.
	immediate []string
	// wrote says that an engine has been given rows to write.
	wrote bool
	conn  *pgx.Conn
	batch *pgx.Batch
}

// Queue adds a statement to the next Flush.
func (tx *Tx) Queue(sql string, args ...any) *pgx.QueuedQuery { return tx.batch.Queue(sql, args...) }

// QueueRow adds a statement whose one row is scanned into targets.
func (tx *Tx) QueueRow(sql string, args []any, targets ...any) {
	tx.Queue(sql, args...).QueryRow(func(row pgx.Row) error { return row.Scan(targets...) })
}

// QueueRows adds a statement and calls visit with each of its rows in binary form, which is valid during the call only.
func (tx *Tx) QueueRows(sql string, args []any, visit func(fields [][]byte) error) {
	tx.Queue(sql, args...).Query(func(rows pgx.Rows) error {
		for rows.Next() {
			if err := visit(rows.RawValues()); err != nil {
				return err
			}
		}
		return rows.Err()
	})
}

// StoresAnyText reports whether the database's encoding has room for every character.
func (tx *Tx) StoresAnyText() bool {
	encoding := tx.conn.PgConn().ParameterStatus("server_encoding")
	return encoding == "UTF8" || encoding == "SQL_ASCII"
}

// Flush runs the queued statements.
func (tx *Tx) Flush(ctx context.Context) error {
	batch := tx.batch
	if batch.Len() == 0 {
		return nil
	}
	tx.batch = &pgx.Batch{}
	return tx.conn.SendBatch(ctx, batch).Close()
}

// transact runs work as the caller and commits. Work is run again from the start if it loses a race.
// Its first Flush also begins the transaction, and must hold no statement that names one of the user's objects:
// pgx prepares a whole batch before it runs any of it, and so before the role is entered.
func (db *DB) transact(ctx context.Context, caller Caller, work func(*Tx, Catalogue) error) error {
	var immediate []string
	var reloaded, careful, checksReads bool
	for attempt := 1; ; attempt++ {
		tx := &Tx{Caller: caller, Careful: careful, ChecksReads: checksReads, immediate: immediate, PreRequest: db.config.PreRequest != "", batch: &pgx.Batch{}}
		err := db.limiter.run(ctx, caller.QuotaKey(), func() error {
			return db.withConn(ctx, func(conn *pgx.Conn) error { return db.attempt(ctx, conn, tx, work) })
		})
		_, atCommit := err.(commitError) //nolint:errorlint // attempt returns it unwrapped.
		switch state := SQLState(err); {
		case err == nil || attempt == maxAttempts || ctx.Err() != nil:
			return classify(err)
		// A deferred trigger that claims a conflict every time is failing for reasons of its own.
		case isConflict(err) && (!atCommit || attempt <= maxAttempts/2 || !couldBeRowFault(err)):
			time.Sleep(rand.N(time.Millisecond << min(attempt, 7)))
		case tx.Optimistic && state != "" && !isOutage(err) && state != "55P03":
			careful = true
		case atCommit && couldBeRowFault(err) && !slices.Contains(immediate, "ALL"):
			immediate = append(immediate, failedConstraint(err, immediate))
		case (strings.HasPrefix(state, "42") || state == "0A000") && !reloaded:
			// The schema may have changed since the catalogue was verified.
			reloaded = true
		case tx.wrote && couldBeRowFault(err) && !checksReads:
			careful, checksReads = true, true
		default:
			return classify(err)
		}
	}
}

// failedConstraint returns the constraint that err names, or ALL once naming them one by one has not helped.
func failedConstraint(err error, tried []string) string {
	const patience = 4
	pgErr, _ := errors.AsType[*pgconn.PgError](err)
	name := pgx.Identifier{pgErr.SchemaName, pgErr.ConstraintName}.Sanitize()
	if pgErr.SchemaName == "" || pgErr.ConstraintName == "" || slices.Contains(tried, name) || len(tried) == patience {
		return "ALL"
	}
	return name
}

// commitError is a failure of the last round trip, which is where deferred constraints are checked.
type commitError struct{ error }

func (e commitError) Unwrap() error { return e.error }

func (db *DB) attempt(ctx context.Context, conn *pgx.Conn, tx *Tx, work func(*Tx, Catalogue) error) (err error) {
	cached, err := db.currentCatalogue(ctx, conn)
	if err != nil {
		return err
	}
	defer func() {
		if errors.Is(err, ErrOutdated) {
			db.catalogue.CompareAndSwap(cached, nil)
		}
	}()
	catalogue := cached.Catalogue
	if err := retireIfStale(ctx, conn, catalogue.BackendState()); err != nil {
		return err
	}
	tx.conn = conn
	defer tx.rollBack(ctx)
	db.queueStart(tx, cached)
	if err := work(tx, catalogue); err != nil {
		return err
	}
	tx.Queue("COMMIT")
	if err := tx.Flush(ctx); err != nil {
		return commitError{err}
	}
	if tx.Caller.Role != "" && tx.Role == tx.Caller.Role {
		cached.admitted.LoadOrStore(tx.Role, true)
	}
	return nil
}

func (tx *Tx) rollBack(ctx context.Context) {
	if tx.conn.IsClosed() || tx.conn.PgConn().TxStatus() == 'I' {
		return
	}
	// A cancelled context would cost the connection.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), rollbackTimeout)
	defer cancel()
	_, _ = tx.conn.Exec(ctx, "ROLLBACK", pgx.QueryExecModeSimpleProtocol)
}

func (db *DB) queueStart(tx *Tx, catalogue *cachedCatalogue) {
	milliseconds := func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }
	tx.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
	own := map[string]string{
		"statement_timeout": milliseconds(db.config.Limits.StatementTimeout),
		"lock_timeout":      milliseconds(db.config.Limits.LockTimeout),
		// Frees the locks of a gateway whose machine has vanished.
		"idle_in_transaction_session_timeout": milliseconds(max(db.config.Limits.StatementTimeout, time.Minute)),
		"row_security":                        "on",
	}
	role := tx.Caller.Role
	_, admitted := catalogue.admitted.Load(role)
	if admitted && !tx.PreRequest {
		own["role"], tx.Role = role, role
	}
	tx.QueueSettings(tx.Caller.Settings, own)
	db.queueSearchPath(tx, catalogue.Catalogue)
	if role != "" && tx.Role == "" {
		tx.QueueRow("SELECT syncgate.admit($1, $2, $3, $4)", []any{role, db.config.Trusted, catalogue.Relations(), db.config.PreRequest}, &tx.Role)
	}
	catalogue.Verify(tx)
	for _, constraint := range tx.immediate {
		tx.Queue("SET CONSTRAINTS " + constraint + " IMMEDIATE")
	}
}

// QueueSettings makes settings for the rest of the transaction.
func (tx *Tx) QueueSettings(groups ...map[string]string) {
	var names, values []string
	for _, settings := range groups {
		for name, value := range settings {
			names, values = append(names, name), append(values, value)
		}
	}
	tx.Queue("SELECT count(pg_catalog.set_config(name, value, true)) FROM unnest($1::text[], $2::text[]) AS s (name, value)", names, values)
}

// Enter queues a change of role without a request's checks. It is for a Poll, which passes on nothing that it reads.
func (tx *Tx) Enter(role string) {
	tx.Role = role
	tx.QueueSettings(map[string]string{"role": role})
}
