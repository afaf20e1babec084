// Package sqlite runs the client's statements on the caller's *sql.DB, whichever driver that has.
package sqlite

import (
	"context"
	"database/sql"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/client/internal/statements"
)

// SQLite allows 32,766 parameters. Longer statements than these are no faster.
const (
	maxParameters = 1000
	maxBatchRows  = 250
)

// Runner is a *sql.Conn or a *sql.Tx.
type Runner interface {
	PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// Session is a connection, for as long as one piece of work has it to itself.
//
// The first error sticks: later statements do nothing and give no rows, and a transaction is rolled back with that error.
// So the work need not check each statement.
type Session struct {
	runner Runner
	// ctx is checked between statements. They run under lasting, since some drivers cannot use a connection after an interrupt.
	ctx, lasting context.Context
	prepared     map[string]*sql.Stmt
	err          error
}

// NewSession returns a session, which must be closed.
func NewSession(ctx context.Context, runner Runner) *Session {
	return &Session{runner: runner, ctx: ctx, lasting: context.WithoutCancel(ctx), prepared: map[string]*sql.Stmt{}}
}

// Close frees the prepared statements.
func (s *Session) Close() {
	for _, statement := range s.prepared {
		_ = statement.Close()
	}
}

// Err returns the error that has stopped the session, if any has.
func (s *Session) Err() error {
	if s.err == nil {
		s.err = context.Cause(s.ctx)
	}
	return s.err
}

// Fail stops the session, unless err is nil or it has stopped already.
func (s *Session) Fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

// Try runs work, and returns its error instead of letting that stop the session.
func (s *Session) Try(work func()) error {
	if err := s.Err(); err != nil {
		return err
	}
	work()
	err := s.err
	s.err = nil
	return err
}

// Exec runs a statement, or a script without parameters.
func (s *Session) Exec(query string, args ...any) {
	if s.Err() == nil {
		_, err := s.runner.ExecContext(s.lasting, query, args...)
		s.Fail(Explain(err))
	}
}

// Scan calls visit with each row of a statement. visit must not use the session.
func (s *Session) Scan(visit func(Row), query string, args ...any) {
	if s.Err() == nil {
		rows, err := s.runner.QueryContext(s.lasting, query, args...)
		if err == nil {
			err = scanRows(rows, visit)
		}
		s.Fail(Explain(err))
	}
}

// All returns a statement's rows.
func (s *Session) All(query string, args ...any) (rows []Row) {
	s.Scan(func(row Row) { rows = append(rows, row) }, query, args...)
	return rows
}

// One returns a statement's first row, or nil.
func (s *Session) One(query string, args ...any) Row {
	if rows := s.All(query, args...); len(rows) > 0 {
		return rows[0]
	}
	return nil
}

// ForRows runs a statement for many rows, a few hundred at a time. Each takes the place of {{rows}} as "(?, ?)".
// first has the values of the parameters before that.
func (s *Session) ForRows(query string, rows []Row, first ...any) (results []Row) {
	if len(rows) == 0 {
		return nil
	}
	width := len(rows[0])
	placeholder := "(" + strings.Repeat("?,", width-1) + "?)"
	for batch := range slices.Chunk(rows, min(maxBatchRows, (maxParameters+width-1)/width)) {
		args := append(make([]any, 0, len(first)+width*len(batch)), first...)
		for _, row := range batch {
			args = append(args, row...)
		}
		results = append(results, s.runBatch(query, placeholder, len(batch), args)...)
	}
	return results
}

// ForValues is ForRows for a list of single values, each of which becomes "?".
func (s *Session) ForValues(query string, values []any, first ...any) (results []Row) {
	for batch := range slices.Chunk(values, maxBatchRows) {
		results = append(results, s.runBatch(query, "?", len(batch), slices.Concat(first, batch))...)
	}
	return results
}

func (s *Session) runBatch(query, placeholder string, count int, args []any) (results []Row) {
	if s.Err() != nil {
		return nil
	}
	query = strings.Replace(query, statements.RowsMarker, strings.Repeat(placeholder+",", count-1)+placeholder, 1)
	statement, err := s.prepare(query)
	switch {
	case err != nil:
	case strings.HasPrefix(query, "SELECT"):
		var rows *sql.Rows
		if rows, err = statement.QueryContext(s.lasting, args...); err == nil {
			err = scanRows(rows, func(row Row) { results = append(results, row) })
		}
	default:
		_, err = statement.ExecContext(s.lasting, args...)
	}
	s.Fail(Explain(err))
	return results
}

// maxPrepared bounds the memory of a page whose runs all have different shapes.
const maxPrepared = 32

func (s *Session) prepare(query string) (statement *sql.Stmt, err error) {
	if statement = s.prepared[query]; statement != nil {
		return statement, nil
	}
	if len(s.prepared) == maxPrepared {
		s.Close()
		clear(s.prepared)
	}
	if statement, err = s.runner.PrepareContext(s.lasting, query); err == nil {
		s.prepared[query] = statement
	}
	return statement, err
}

// HasRolledBack reports whether a failed statement has ended the whole transaction. If so, an empty one has taken its place.
func (s *Session) HasRolledBack() bool {
	return s.Try(func() { s.Exec("BEGIN") }) == nil
}
