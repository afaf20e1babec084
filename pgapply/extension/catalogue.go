// Package extension is the engine for databases that run the cloudsync extension, release 1.0.12.
//
// The extension merges changes and keeps the clocks. This package hands it only what it handles safely, and checks what it
// did; docs/engines.md lists its faults. To read it, start with Push in push.go and Pull in pull.go.
package extension

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/columns"
)

// catalogue is read from the JSON of syncgate.extension_catalogue().
type catalogue struct {
	Fingerprint int64
	// Schema is the extension's schema, and Sites its table of site ids. Both are quoted for SQL.
	Schema, Sites string
	Synced        []*table `json:"tables"`

	// polledVersions has, by role, the newest db version that the last poll saw. Only Poll uses it.
	polledVersions map[string]int64
}

type table struct {
	OID uint32
	// Name and Schema are as the user wrote them.
	Name, Schema string
	// Relation is the table, and Clocks the extension's table of its clocks. Both are quoted for SQL.
	Relation, Clocks string
	Columns          []*column
	// Parents has the table's foreign keys, with their columns in the order of the parent's.
	Parents []struct {
		Table   uint32
		Columns []string
	}

	key, cells []*column
}

type column struct{ columns.Column }

// Load is the [pgapply.Engine].
func Load(ctx context.Context, conn *pgx.Conn) (pgapply.Catalogue, error) {
	var description []byte
	if err := conn.QueryRow(ctx, "SELECT syncgate.extension_catalogue()").Scan(&description); err != nil {
		return nil, fmt.Errorf("read the catalogue: %w", err)
	}
	c := &catalogue{}
	if err := json.Unmarshal(description, c); err != nil {
		return nil, fmt.Errorf("read the catalogue: %w", err)
	}
	if c.Schema == "" {
		return nil, errors.New("the engine is set to extension, and the database does not have the extension cloudsync")
	}
	for _, t := range c.Synced {
		for _, col := range t.Columns {
			if col.Prepare(); col.Key != nil {
				t.key = append(t.key, col)
			} else {
				t.cells = append(t.cells, col)
			}
		}
	}
	return c, nil
}

// Relations implements [pgapply.Catalogue].
func (c *catalogue) Relations() (oids []uint32) {
	for _, t := range c.Synced {
		oids = append(oids, t.OID)
	}
	return oids
}

// Verify implements [pgapply.Catalogue].
func (c *catalogue) Verify(tx *pgapply.Tx) {
	tx.Queue("SELECT syncgate.extension_fingerprint()").QueryRow(func(row pgx.Row) error {
		var fingerprint int64
		if err := row.Scan(&fingerprint); err != nil || fingerprint == c.Fingerprint {
			return err
		}
		return pgapply.ErrOutdated
	})
}

// BackendState implements [pgapply.Catalogue]. The extension reads its tables and columns once in each backend.
func (c *catalogue) BackendState() int64 { return c.Fingerprint | 1 }

func (c *catalogue) table(name string) *table {
	at := slices.IndexFunc(c.Synced, func(t *table) bool { return payload.FoldName(t.Name) == payload.FoldName(name) })
	if at < 0 {
		return nil
	}
	return c.Synced[at]
}

// column returns the column that a cell belongs to, or nil. For one line of a text that merges line by line, that is the
// text's.
func (t *table) column(name string) *column {
	name, _ = adapter.SplitBlock(name)
	at := slices.IndexFunc(t.cells, func(c *column) bool { return payload.FoldName(c.Name) == payload.FoldName(name) })
	if at < 0 {
		return nil
	}
	return t.cells[at]
}

// rights is what the caller's role may do with a table. The extension reads every column, so a role needs them all.
type rights struct{ canRead, rowSecurity bool }

func (c *catalogue) rights(ctx context.Context, tx *pgapply.Tx) (map[*table]rights, error) {
	all := map[*table]rights{}
	tx.Queue(privilegesSQL, c.Relations()).Query(func(rows pgx.Rows) error {
		var r rights
		_, err := pgx.ForEachRow(rows, []any{&r.canRead, &r.rowSecurity}, func() error {
			all[c.Synced[len(all)]] = r
			return nil
		})
		return err
	})
	// The extension keeps the plans that it made while a table was small, and a push would then take quadratic time.
	tx.Queue("SELECT pg_catalog.set_config('enable_seqscan', 'off', true), pg_catalog.set_config('jit', 'off', true)")
	return all, tx.Flush(ctx)
}

// Tables implements [pgapply.Catalogue].
func (c *catalogue) Tables(ctx context.Context, tx *pgapply.Tx) (tables []pgapply.Table, err error) {
	all, err := c.rights(ctx, tx)
	for _, t := range c.Synced {
		if !all[t].canRead {
			continue
		}
		described := pgapply.Table{Name: t.Name, Schema: t.Schema}
		for _, col := range t.Columns {
			described.Columns = append(described.Columns, col.Describe())
		}
		tables = append(tables, described.WithSQLiteSchema())
	}
	return tables, err
}

// newestVersionSQL returns the highest db version in any of the tables.
func newestVersionSQL(tables []*table) string {
	sql := "SELECT greatest(0::pg_catalog.int8"
	for _, t := range tables {
		sql += ", (SELECT max(db_version) FROM " + t.Clocks + ")"
	}
	return sql + ")"
}
