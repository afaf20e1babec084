package testkit

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/tables"
)

// Database is one test's own database. Its Session is the owner's.
type Database struct {
	*Session
	Cluster *Cluster
	Name    string
	// Admin is the session that enables and disables tables: the owner's, unless set otherwise.
	Admin *Session

	t       testing.TB
	gateway *Session
}

// NewDatabase returns a migrated database on the shared cluster.
func NewDatabase(t testing.TB) *Database {
	t.Helper()
	return SharedCluster(t).NewDatabase(t)
}

// URL returns the address at which login reaches the database. More parameters can follow after "&".
func (db *Database) URL(login string) string { return db.Cluster.loginURL(login, db.Name) }

// Login returns a new connection for plain SQL.
func (db *Database) Login(login string) *Session {
	s := &Session{t: db.t, url: db.URL(login)}
	db.t.Cleanup(s.Close)
	return s
}

// Begin opens a transaction as the owner on a new connection. End it with Exec("COMMIT") or Exec("ROLLBACK").
func (db *Database) Begin() *Session {
	db.t.Helper()
	s := db.Login(Owner)
	s.Exec("BEGIN")
	return s
}

// Enable starts syncing tables.
func (db *Database) Enable(names ...string) {
	db.t.Helper()
	for _, table := range names {
		_, err := tables.Enable(db.t.Context(), db.Admin.Conn(), "auto", table, func(_, _ int64) {})
		Check(db.t, err)
	}
}

// Disable stops syncing a table.
func (db *Database) Disable(table string) {
	db.t.Helper()
	Check(db.t, tables.Disable(db.t.Context(), db.Admin.Conn(), table))
}

// QueryAs returns what a query gives under the user's role and claims.
func (db *Database) QueryAs(user User, sql string) Rows {
	db.t.Helper()
	if db.gateway == nil {
		db.gateway = db.Login(Authenticator)
	}
	claims, err := json.Marshal(user.claims())
	Check(db.t, err)
	if db.gateway.TryExec("BEGIN") != nil {
		db.gateway.Exec("BEGIN") // The test may have restarted the server, which a connection learns only by failing.
	}
	defer db.gateway.Exec("ROLLBACK")
	db.gateway.Exec("SELECT set_config('request.jwt.claims', $1, true), set_config('role', $2, true)", string(claims), user.Role)
	return db.gateway.Query(sql)
}

// Major returns PostgreSQL's major version.
func (db *Database) Major() int64 {
	db.t.Helper()
	return db.Query("SELECT current_setting('server_version_num')::integer / 10000")[0][0].Integer()
}

// RequireMajor skips the test of a feature that this PostgreSQL does not have yet. CI runs it on those that do.
func (db *Database) RequireMajor(oldest int64) {
	db.t.Helper()
	if db.Major() < oldest {
		db.t.Skipf("this test needs PostgreSQL %d or later", oldest)
	}
}

// AwaitLockWaits returns once at least count of the database's connections are waiting for a lock.
func (db *Database) AwaitLockWaits(count int64) {
	db.t.Helper()
	s := db.Login(Superuser)
	defer s.Close()
	Eventually(db.t, "connections wait for a lock", func() bool {
		const waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
		return s.Query(waiting)[0][0].Integer() >= count
	})
}

// Session is one connection, opened on first use and again after it has been cut.
type Session struct {
	t    testing.TB
	url  string
	conn *pgx.Conn
}

// Conn returns the connection itself.
func (s *Session) Conn() *pgx.Conn {
	s.t.Helper()
	Check(s.t, s.connect())
	return s.conn
}

func (s *Session) connect() (err error) {
	if s.conn == nil || s.conn.IsClosed() {
		s.conn, err = pgx.Connect(s.t.Context(), s.url)
	}
	return err
}

// Close ends the connection, and rolls back its open transaction.
func (s *Session) Close() {
	if s.conn != nil {
		_ = s.conn.Close(context.Background())
	}
}

// TryExec runs one statement with arguments, or a script without any.
func (s *Session) TryExec(sql string, args ...any) error {
	if err := s.connect(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	_, err := s.conn.Exec(ctx, sql, append([]any{pgx.QueryExecModeSimpleProtocol}, args...)...)
	return err
}

// Exec is TryExec for SQL that must succeed.
func (s *Session) Exec(sql string, args ...any) {
	s.t.Helper()
	if err := s.TryExec(sql, args...); err != nil {
		s.t.Fatalf("%v, in: %.300s", err, sql)
	}
}

// Query returns a statement's rows. Numbers, booleans and bytea are as SQLite stores them; all else is text.
func (s *Session) Query(sql string, args ...any) Rows {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	// The simple protocol returns text and caches no plan that a schema change could spoil.
	result, _ := s.Conn().Query(ctx, sql, append([]any{pgx.QueryExecModeSimpleProtocol}, args...)...)
	rows, err := pgx.CollectRows(result, rowFromPostgres)
	if err != nil {
		s.t.Fatalf("%v, in: %.300s", err, sql)
	}
	return rows
}

// Expect checks that a query returns these rows, in any order, written as by [Rows.Lines].
func (s *Session) Expect(sql string, want ...string) {
	s.t.Helper()
	expectLines(s.t, sql, s.Query(sql).Lines(), want)
}
