package main

import (
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
)

// The oracle learns what the server has committed from the write-ahead log, through PostgreSQL's module test_decoding.
// Its lines read like these:
//
//	table public.tasks: UPDATE: id[text]:'t#1~' title[text]:null
//	COMMIT 735 (at 2026-01-31 12:00:00.123456+00)
var (
	changeLine = regexp.MustCompile(`^table public\.(\w+): (INSERT|UPDATE|DELETE):`)
	changeCell = regexp.MustCompile(`(\w+)\[[^\]]+\]:(?:'([^']*)'|(-?\d+))`)
	commitLine = regexp.MustCompile(`^COMMIT \d+ \(at (.*)\+00\)`)
)

// startLog names the slot after the database, and it is dropped with that.
func (s *server) startLog(conn *pgx.Conn) {
	must(conn.Exec(s.ctx, "SELECT pg_create_logical_replication_slot($1, 'test_decoding')", s.database))
}

// recordCommits adds all commits since startLog to the history. Nothing may be writing.
func (s *server) recordCommits() {
	var lines []string
	s.cluster.with(s.database, func(conn *pgx.Conn) {
		must(conn.Exec(s.ctx, "SET timezone = 'UTC'"))
		rows, _ := conn.Query(s.ctx, `
			SELECT data FROM pg_logical_slot_get_changes($1, NULL, NULL, 'include-timestamp', 'on')
			WHERE data LIKE 'table public.%' OR data LIKE 'COMMIT%'`, s.database)
		lines = must(pgx.CollectRows(rows, pgx.RowTo[string]))
	})
	var last time.Time
	commit := oracle.Commit{Rows: oracle.Rows{}}
	for _, line := range lines {
		if change := changeLine.FindStringSubmatch(line); change != nil {
			row := oracle.Row{}
			for _, cell := range changeCell.FindAllStringSubmatch(line, -1) {
				row[oracle.FirstName(cell[1])] = cell[2] + cell[3]
			}
			id := oracle.IDOf(change[1], row)
			if earlier, isWritten := commit.Rows[id]; isWritten {
				commit.Passing = append(commit.Passing, oracle.Rows{id: earlier})
			}
			if commit.Rows[id] = row; change[2] == "DELETE" {
				commit.Rows[id] = nil
			}
		} else if strings.HasPrefix(line, "COMMIT") && len(commit.Rows) > 0 {
			// A commit takes its time before its place in the log, so the times can be slightly out of order.
			if at := must(time.Parse(time.DateTime, commitLine.FindStringSubmatch(line)[1])); at.After(last) {
				last = at
			}
			s.recordAt(last, "", commit)
			commit = oracle.Commit{Rows: oracle.Rows{}}
		}
	}
}
