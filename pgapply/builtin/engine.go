// Package builtin is the engine that runs on stock PostgreSQL. docs/architecture.md explains how it keeps its promises.
package builtin

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/pgapply"
)

// Load is the [pgapply.Engine].
func Load(ctx context.Context, conn *pgx.Conn) (pgapply.Catalogue, error) {
	// A reconcile can itself alter a table, and a migration may be under way.
	const attempts = 4
	for range attempts {
		var description []byte
		if err := conn.QueryRow(ctx, "SELECT syncgate.catalogue()").Scan(&description); err != nil {
			return nil, fmt.Errorf("read the catalogue: %w", err)
		}
		if description != nil {
			c := &catalogue{}
			if err := json.Unmarshal(description, c); err != nil {
				return nil, fmt.Errorf("read the catalogue: %w", err)
			}
			c.link()
			return c, nil
		}
		// Scanning a large table may outlast the caller's patience, and the next caller would only start it again.
		ctx := context.WithoutCancel(ctx)
		err := pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
			_, err := tx.Exec(ctx, reconcileSQL)
			return err
		})
		if err != nil {
			return nil, fmt.Errorf("reconcile the clocks: %w", err)
		}
	}
	return nil, pgapply.ErrRestart
}

// Verify implements [pgapply.Catalogue].
func (c *catalogue) Verify(tx *pgapply.Tx) {
	tx.Queue(verifySQL, c.Watched, c.Types, c.Functions).QueryRow(func(row pgx.Row) error {
		var fingerprint int64
		if err := row.Scan(nil, nil, nil, nil, nil, &fingerprint); err != nil || fingerprint == c.Fingerprint {
			return err
		}
		return pgapply.ErrOutdated
	})
}

// BackendState implements [pgapply.Catalogue]. A prepared statement's plan has the role's policies in it, and before
// the minor releases of August 2026 PostgreSQL kept that plan when the role lost a membership, and so leaked rows.
func (c *catalogue) BackendState() int64 { return c.RolesDigest }
