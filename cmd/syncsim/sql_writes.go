package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
)

// The numbers of teams, and of the keys and slugs that all writers share.
const (
	teams          = 5
	sharedProjects = 12
	sharedKeys     = 30
	sharedSlugs    = 60
)

func (h *history) anyTeam() string { return sharedToken('g', h.IntN(teams)) }

// mayJoin keeps each user out of one team for good, so that some rows are never theirs to read.
func mayJoin(user, team int) bool { return team != user%teams }

func (h *history) fillDatabase() {
	var script strings.Builder
	for team := range teams {
		fmt.Fprintf(&script, "INSERT INTO teams VALUES ('%s', '%s');", sharedToken('g', team), h.newToken())
		for number, user := range h.users {
			if mayJoin(number, team) && h.percent(70) {
				fmt.Fprintf(&script, "INSERT INTO members VALUES ('%s', '%s');", sharedToken('g', team), user)
			}
		}
	}
	for project := range sharedProjects {
		fmt.Fprintf(&script, "INSERT INTO projects VALUES ('%s', '%s', '%s');", sharedToken('p', project), h.anyTeam(), h.newToken())
	}
	for task := range sharedKeys {
		fmt.Fprintf(&script, "INSERT INTO tasks (id, project) VALUES ('%s', '%s');", sharedToken('t', task), sharedToken('p', h.IntN(sharedProjects)))
	}
	h.cluster.exec(h.server.database, script.String())
}

// anyTable returns the first name of one that devices write to.
func (h *history) anyTable() string {
	return pick(h, []string{"projects", "tasks", "tasks", "tasks", "tasks", "notes", "notes"})
}

// anyKey is for an insert. Most are shared, so that keys are used again, and by several writers at once.
func (h *history) anyKey(table string) string {
	switch {
	case h.percent(25):
		return h.newToken()
	case table == "projects":
		return sharedToken('p', h.IntN(sharedProjects))
	}
	return sharedToken(table[0], h.IntN(sharedKeys))
}

// deleteChance is in percent of a table's writes. A project takes its tasks along, so few are deleted.
func deleteChance(table string) int {
	if table == "projects" {
		return 8
	}
	return 12
}

// anyRowSQL is a subquery for one row of a table.
func (h *history) anyRowSQL(column, table string) string {
	return fmt.Sprintf("(SELECT %s FROM %s ORDER BY md5(id || '%d') LIMIT 1)", column, h.server.table(table), h.Uint32())
}

func (h *history) drawStatement() string {
	table := h.anyTable()
	name, where := h.server.table(table), " WHERE id = "+h.anyRowSQL("id", table)
	parent := map[string][2]string{
		"projects": {"team", "'" + h.anyTeam() + "'"},
		"tasks":    {"project", h.anyRowSQL("id", "projects")},
		"notes":    {"owner", "'" + pick(h, h.users) + "'"},
	}[table]
	switch {
	case h.percent(deleteChance(table)):
		return "DELETE FROM " + name + where
	case h.percent(25):
		return fmt.Sprintf("INSERT INTO %s (id, %s, title) VALUES ('%s', %s, '%s') ON CONFLICT DO NOTHING", name, parent[0], h.anyKey(table), parent[1], h.newToken())
	case h.percent(20) && table != "notes":
		return fmt.Sprintf("UPDATE %s SET %s = %s%s", name, parent[0], parent[1], where)
	}
	return fmt.Sprintf("UPDATE %s SET title = '%s'%s", name, h.newToken(), where)
}

func (h *history) writeBySQL(*device) {
	statements := make([]string, 1+h.IntN(3))
	for i := range statements {
		statements[i] = h.drawStatement()
	}
	h.commitLater(strings.Join(statements, ";"))
}

func (h *history) changeMembership(*device) {
	user, team := h.IntN(len(h.users)), h.IntN(teams)
	statement := "DELETE FROM members WHERE (team, member) = ('%s', '%s')"
	if mayJoin(user, team) && h.percent(70) {
		statement = "INSERT INTO members VALUES ('%s', '%s') ON CONFLICT DO NOTHING"
	}
	h.commitLater(fmt.Sprintf(statement, sharedToken('g', team), h.users[user]))
}

// commitLater runs a transaction beside the history. Some stay open for a while, so that commits overtake each other.
func (h *history) commitLater(script string) {
	s, pause := h.server, time.Duration(0)
	if h.percent(20) {
		pause = time.Duration(h.IntN(80)) * time.Millisecond
	}
	s.turns <- struct{}{}
	s.writing.Go(func() {
		defer func() { <-s.turns }()
		err := pgx.BeginFunc(h.ctx, s.pool, func(tx pgx.Tx) error {
			_, err := tx.Exec(h.ctx, script)
			time.Sleep(pause)
			return err
		})
		// It may break a constraint, lose a deadlock, meet a renamed table or be cut off by a crash.
		if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code != "42P01" && !slices.Contains([]string{"23", "40", "57"}, refusal.Code[:2]) {
			h.fail(fmt.Errorf("%s: %w", script, err))
		}
	})
}

func (h *history) changeSchema(*device) {
	s, table := h.server, h.anyTable()
	name, number := s.table(table), len(s.migrations)+2
	free := slices.DeleteFunc(s.columns(table), func(column string) bool { return !isFreeColumn(column) || column == "title" })
	column := pick(h, free)
	var statement string
	switch kind := h.IntN(10); {
	case kind < 3:
		statement = fmt.Sprintf("ADD extra%d text", number)
	case kind < 5:
		statement = fmt.Sprintf("RENAME %s TO %s_%d", column, oracle.FirstName(column), number)
	case kind < 7:
		// USING makes PostgreSQL rewrite the table.
		statement = fmt.Sprintf("ALTER %s TYPE varchar(%d) USING %[1]s || ''", column, 100+number)
	case kind < 9 && strings.HasPrefix(column, "extra"):
		statement = "DROP " + column
	default:
		s.names[table] = fmt.Sprintf("%s_%d", table, number)
		statement = "RENAME TO " + s.names[table]
	}
	statement = "ALTER TABLE " + name + " " + statement
	s.migrations = append(s.migrations, statement)
	h.record("", oracle.Note("runs "+statement))
	check(untilNoDeadlock(func() error {
		_, err := s.pool.Exec(h.ctx, statement)
		return err
	}))
}

// isFreeColumn reports whether a column takes any text, unlike a key, a parent or a slug.
func isFreeColumn(name string) bool {
	return !slices.Contains([]string{"id", "owner", "team", "project", "slug"}, name)
}

func untilNoDeadlock(attempt func() error) error {
	for {
		err := attempt()
		if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.Code != "40P01" {
			return err
		}
	}
}
