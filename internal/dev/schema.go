package dev

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/syncgate/syncgate/internal/tables"
)

const sampleName = "the sample schema"

//go:embed sample.sql
var sampleSQL string

const (
	createHistory = `
		CREATE SCHEMA IF NOT EXISTS syncgate_dev;
		CREATE TABLE IF NOT EXISTS syncgate_dev.loaded (name text NOT NULL, sql text NOT NULL)`
	keyedTables = `
		SELECT c.oid::regclass::text
		FROM pg_class c
		JOIN pg_constraint k ON k.conrelid = c.oid AND k.contype = 'p'
		WHERE c.relnamespace = 'public'::regnamespace AND NOT c.relispartition
		ORDER BY c.oid`
)

// schema is the SQL that creates an app's tables and policies.
type schema struct{ name, sql string }

// contents is what the database holds.
type contents struct {
	Sample bool
	Tables []string
}

// install runs the schema unless this database has had it. The sample goes only into a database that has had none.
func (s schema) install(ctx context.Context, owner *pgx.Conn, logger *slog.Logger) (contents, error) {
	if _, err := owner.Exec(ctx, createHistory); err != nil {
		return contents{}, err
	}
	var hadAny, hadThis, hadSample bool
	err := owner.QueryRow(ctx,
		"SELECT count(*) > 0, count(*) FILTER (WHERE sql = $1) > 0, count(*) FILTER (WHERE name = $2) > 0 FROM syncgate_dev.loaded",
		s.sql, sampleName).Scan(&hadAny, &hadThis, &hadSample)
	if err != nil {
		return contents{}, err
	}
	isSample := s.name == sampleName
	if !hadAny || !hadThis && !isSample {
		if err := s.load(ctx, owner); err != nil {
			if hadAny {
				err = fmt.Errorf("%w\nThis database already has a schema. Make the file safe to repeat, or start afresh with another --dir", err)
			}
			return contents{}, err
		}
		hadSample = hadSample || isSample
	}
	tables, err := syncedTables(ctx, owner, logger)
	return contents{Sample: hadSample && slices.Contains(tables, "notes"), Tables: tables}, err
}

func (s schema) load(ctx context.Context, owner *pgx.Conn) error {
	err := pgx.BeginFunc(ctx, owner, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, s.runnable()); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, "INSERT INTO syncgate_dev.loaded VALUES ($1, $2)", s.name, s.sql)
		return err
	})
	if err != nil {
		return fmt.Errorf("load %s%s: %w", s.name, s.lineOf(err), err)
	}
	// The file may have changed settings such as search_path.
	_, err = owner.Exec(ctx, "RESET ALL")
	return err
}

func (s schema) lineOf(err error) string {
	characters := []rune(s.runnable())
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || pgErr.Position < 1 || int(pgErr.Position) > len(characters) {
		return ""
	}
	return fmt.Sprintf(", line %d", 1+strings.Count(string(characters[:pgErr.Position]), "\n"))
}

// syncedTables returns their names. If the schema chose none, it first enables each public table that has a key.
func syncedTables(ctx context.Context, owner *pgx.Conn, logger *slog.Logger) ([]string, error) {
	list, err := tables.List(ctx, owner)
	if err == nil && len(list) == 0 {
		if err := enableKeyedTables(ctx, owner, logger); err != nil {
			return nil, err
		}
		list, err = tables.List(ctx, owner)
	}
	var names []string
	for _, table := range list {
		names = append(names, table.Name)
	}
	return names, err
}

func enableKeyedTables(ctx context.Context, owner *pgx.Conn, logger *slog.Logger) error {
	rows, _ := owner.Query(ctx, keyedTables) // CollectRows returns the query's error too.
	all, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	for _, table := range all {
		warnings, err := tables.Enable(ctx, owner, "builtin", table, func(_, _ int64) {})
		if err != nil {
			warnings = append(warnings, "not synced: "+err.Error())
		}
		for _, warning := range warnings {
			logger.WarnContext(ctx, warning, "table", table)
		}
	}
	return ctx.Err()
}
