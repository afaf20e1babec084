package pgapply

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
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

// The isolation levels that transactions use.
const (
	readCommitted  = "READ COMMITTED"
	repeatableRead = "REPEATABLE READ"
)

// Tx is one caller's transaction. Statements are queued, and each Flush sends them in one round trip.
//
// Only syncgate's own packages need it and its methods.
type Tx struct {
	Caller Caller
	// Role is current_user, from the first Flush on.
	Role string
	// Optimistic is set by an engine that has taken a shortcut, and cannot tell which row is at fault if a write fails. The
	// transaction is then run again with Careful set, which forbids shortcuts.
	Optimistic, Careful bool
	// ChecksReads is set when an earlier attempt has failed outside any write. That happens if a read policy raises an error
	// for one row. The engine must then read each row as a part of its write, to find that row.
	ChecksReads bool
	// PreRequest is set if the user's pre-request function runs. It may change any setting that a policy reads.
	PreRequest bool

	// immediate has the deferred constraints that failed an earlier commit. This attempt checks them after each statement,
	// which shows the rows at fault. The others stay deferred, so that rows which depend on that still land.
	immediate []string
	// wrote is set once an engine has been given rows to write.
	wrote     bool
	isolation string
	catalogue *cachedCatalogue
	check     catalogueCheck
	conn      *pgx.Conn
	batch     *pgx.Batch
	// flushing is set from StartFlush until the next Flush.
	flushing chan error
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
func (tx *Tx) Flush(ctx context.Context) error { return tx.flush(ctx, false) }

func (tx *Tx) flush(ctx context.Context, commits bool) error {
	if err := tx.awaitFlush(); err != nil || tx.batch.Len() == 0 {
		return err
	}
	return tx.conn.SendBatch(ctx, tx.takeBatch(commits)).Close()
}

// StartFlush is Flush without waiting, and must follow one. The statements' callbacks run on another goroutine, until the
// next Flush, which returns their error.
func (tx *Tx) StartFlush(ctx context.Context) {
	batch, done := tx.takeBatch(false), make(chan error, 1)
	tx.flushing = done
	go func() {
		// A panic here would end the process, and not just the request.
		defer func() {
			if cause := recover(); cause != nil {
				done <- fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
			}
		}()
		done <- tx.conn.SendBatch(ctx, batch).Close()
	}()
}

func (tx *Tx) awaitFlush() (err error) {
	if tx.flushing != nil {
		err, tx.flushing = <-tx.flushing, nil
	}
	return err
}

func (tx *Tx) takeBatch(commits bool) (batch *pgx.Batch) {
	tx.checkBeforeFlush(commits)
	batch, tx.batch = tx.batch, &pgx.Batch{}
	return batch
}

// transact runs work as the caller, and commits. If that fails in a way that another attempt can avoid, such as a deadlock,
// it runs work again from the start.
//
// The first Flush of work also begins the transaction and enters the role. It must have no statement that names one of the
// user's objects, because pgx prepares a whole batch before it runs any of it.
func (db *DB) transact(ctx context.Context, caller Caller, work func(*Tx, Catalogue) error) error {
	return db.transactIn(ctx, db.lanes.others, readCommitted, caller, work)
}

// transactIn is transact in a lane, and at an isolation level.
func (db *DB) transactIn(ctx context.Context, lane lane, isolation string, caller Caller, work func(*Tx, Catalogue) error) error {
	return db.transactWith(ctx, txOptions{lane: lane, isolation: isolation}, caller, work)
}

type txOptions struct {
	lane      lane
	isolation string
	// isPush lets the transaction rely on another's check of the catalogue. Its round trips must be as catalogue_check.go lists them.
	isPush bool
}

func (db *DB) transactWith(ctx context.Context, options txOptions, caller Caller, work func(*Tx, Catalogue) error) error {
	var immediate []string
	var reloaded, careful, checksReads bool
	arrivedAt := time.Now()
	db.noteUse()
	for attempt := 1; ; attempt++ {
		tx := &Tx{
			Caller: caller, Careful: careful, ChecksReads: checksReads, PreRequest: db.config.PreRequest != "",
			immediate: immediate, isolation: options.isolation, batch: &pgx.Batch{},
			check: catalogueCheck{arrivedAt: arrivedAt, mayWait: options.isPush && attempt == 1},
		}
		err := db.limiter.run(ctx, caller.QuotaKey(), func() error {
			return db.withConnIn(ctx, options.lane, func(conn *pgx.Conn) error { return db.attempt(ctx, conn, tx, work) })
		})
		_, atCommit := err.(commitError) //nolint:errorlint // attempt returns it unwrapped.
		switch state := SQLState(err); {
		case err == nil || attempt == maxAttempts || ctx.Err() != nil:
			return classify(err)
		// A conflict is tried again. But if the commit reports one every time, a deferred trigger is raising it for a row.
		case isConflict(err) && (!atCommit || attempt <= maxAttempts/2 || !couldBeRowFault(err)):
			time.Sleep(rand.N(time.Millisecond << min(attempt, 7)))
		case tx.isUnchecked() && !isOutage(err) && state != "55P03" && state != "57014":
			// An outdated catalogue may be the cause.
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

// failedConstraint returns the constraint that err names. It returns ALL if there is none, or if naming them has not helped.
func failedConstraint(err error, tried []string) string {
	const maxNamed = 4
	pgErr, _ := errors.AsType[*pgconn.PgError](err)
	name := pgx.Identifier{pgErr.SchemaName, pgErr.ConstraintName}.Sanitize()
	if pgErr.SchemaName == "" || pgErr.ConstraintName == "" || slices.Contains(tried, name) || len(tried) == maxNamed {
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
	tx.conn, tx.catalogue = conn, cached
	defer tx.rollBack(ctx)
	db.queueStart(tx, cached)
	if err := work(tx, catalogue); err != nil {
		return err
	}
	tx.Queue("COMMIT")
	if err := tx.flush(ctx, true); err != nil {
		return commitError{err}
	}
	if tx.wrote {
		signal(db.watchers.wakesPoll)
	}
	if tx.Caller.Role != "" && tx.Role == tx.Caller.Role {
		cached.admitted.LoadOrStore(tx.Role, true)
	}
	return nil
}

func (tx *Tx) rollBack(ctx context.Context) {
	if _ = tx.awaitFlush(); tx.conn.IsClosed() || tx.conn.PgConn().TxStatus() == 'I' {
		return
	}
	// A cancelled context would cost the connection.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), rollbackTimeout)
	defer cancel()
	_, _ = tx.conn.Exec(ctx, "ROLLBACK", pgx.QueryExecModeSimpleProtocol)
}

// queueStart begins the transaction, sets the claims and the role, and checks that the catalogue is current.
func (db *DB) queueStart(tx *Tx, catalogue *cachedCatalogue) {
	milliseconds := func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }
	tx.Queue("BEGIN ISOLATION LEVEL " + tx.isolation)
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

// IsAdmitted reports whether a request has passed syncgate.admit in this role, under the present catalogue.
func (tx *Tx) IsAdmitted() bool {
	_, admitted := tx.catalogue.admitted.Load(tx.Role)
	return admitted
}

// Enter queues a change of role without the checks that a request gets. It is for Poll.
func (tx *Tx) Enter(role string) {
	tx.Role = role
	tx.QueueSettings(map[string]string{"role": role})
}
