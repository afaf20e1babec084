// Package builtin is the engine that runs on stock PostgreSQL. docs/architecture.md explains how it keeps its promises.
package builtin

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/pgapply"
)

// repairPause is how long a catalogue lasts in which some triggers could not be repaired, because their table was busy.
const repairPause = 5 * time.Second

// Load is the [pgapply.Engine].
func Load(ctx context.Context, conn *pgx.Conn) (pgapply.Catalogue, error) {
	c, err := describe(ctx, conn)
	if err == nil && c.awaitsRepair() {
		if err := runUninterrupted(ctx, conn, "SELECT syncgate.repair_triggers()"); err != nil {
			return nil, fmt.Errorf("repair the capture triggers: %w", err)
		}
		c, err = describe(ctx, conn)
	}
	if err != nil {
		return nil, err
	}
	if c.fault = c.findFault(); c.awaitsRepair() {
		c.expires = time.Now().Add(repairPause)
	}
	return c, nil
}

// describe reads the catalogue, once the clocks have been reconciled with it.
func describe(ctx context.Context, conn *pgx.Conn) (*catalogue, error) {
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
			c.prepare()
			return c, nil
		}
		if err := runUninterrupted(ctx, conn, reconcileSQL); err != nil {
			return nil, fmt.Errorf("reconcile the clocks: %w", err)
		}
	}
	return nil, pgapply.ErrRestart
}

// runWhole runs a script in a transaction of its own. Scanning a large table may outlast the caller's patience, and the next
// caller would only start it again, so it goes on when ctx ends.
func runUninterrupted(ctx context.Context, conn *pgx.Conn, script string) error {
	ctx = context.WithoutCancel(ctx)
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, script)
		return err
	})
}

func (c *catalogue) awaitsRepair() bool {
	return slices.ContainsFunc(c.Synced, func(t *table) bool { return t.AwaitsRepair })
}

// findFault returns the error for a state in which devices would part from a table without anyone noticing, or nil.
func (c *catalogue) findFault() error {
	if len(c.Replacements) > 0 {
		return pgapply.Errorf(pgapply.KindPrecondition, "the table %s has taken the name of a synced table; an operator must run "+
			"`syncgate tables enable %[1]s` for devices to follow it, or `syncgate tables disable %[1]s` if it is unrelated", c.Replacements[0])
	}
	for _, t := range c.Synced {
		if !t.Captured && !t.AwaitsRepair {
			return pgapply.Errorf(pgapply.KindPrecondition, "the capture triggers of %s are missing or disabled; its owner must run "+
				"`syncgate tables enable %[1]s`", t.sqlName)
		}
	}
	return nil
}

// Verify implements [pgapply.Catalogue].
func (c *catalogue) Verify(tx *pgapply.Tx) {
	tx.Queue(verifySQL, c.Watched, c.Types, c.Functions).QueryRow(func(row pgx.Row) error {
		var fingerprint int64
		if err := row.Scan(nil, nil, nil, nil, nil, &fingerprint); err != nil {
			return err
		}
		if fingerprint != c.Fingerprint || !c.expires.IsZero() && time.Now().After(c.expires) {
			return pgapply.ErrOutdated
		}
		return nil
	})
}

// BackendState implements [pgapply.Catalogue]. A prepared statement's plan has the role's policies in it, and before
// the minor releases of August 2026 PostgreSQL kept that plan when the role lost a membership, and so leaked rows.
func (c *catalogue) BackendState() int64 { return c.RolesDigest }
