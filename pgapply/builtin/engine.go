// Package builtin is the engine that runs on plain PostgreSQL. docs/architecture.md explains how it keeps its promises.
//
// To read it, start with Push in push.go and Pull in pull.go. Each is a list of steps, which are in the files push_*.go and
// pull_*.go. The merge rule is in merge.go, and the SQL in the folder sql.
package builtin

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/syncgate/syncgate/pgapply"
)

// repairPause is how long to wait before trying again to repair the triggers of a table that was locked.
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

// describe reads the catalogue. If the schema has changed, it first has syncgate.reconcile() bring the clocks up to date.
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

// runUninterrupted runs a script in a transaction of its own, and goes on when ctx ends. Scanning a large table may take
// longer than a request waits, and the next request would only start the scan again.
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

// findFault returns an error if writes to a synced table would go unnoticed, so that devices would silently differ from it.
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
	tx.Queue(setUpPlannerSQL).Exec(func(pgconn.CommandTag) error {
		if !c.expires.IsZero() && time.Now().After(c.expires) {
			return pgapply.ErrOutdated
		}
		return nil
	})
	tx.QueueCheck(func(mustFail bool, passed func()) { c.queueFingerprint(tx, mustFail, passed) })
}

func (c *catalogue) queueFingerprint(tx *pgapply.Tx, mustFail bool, passed func()) {
	const divisionByZero = "22012"
	tx.Queue(verifySQL, c.Watched, c.Types, c.Functions, c.Fingerprint, mustFail).QueryRow(func(row pgx.Row) error {
		var isCurrent bool
		err := row.Scan(nil, &isCurrent)
		switch {
		case err == nil && isCurrent:
			passed()
		case err == nil || pgapply.SQLState(err) == divisionByZero:
			return pgapply.ErrOutdated
		}
		return err
	})
}

// BackendState implements [pgapply.Catalogue]. The plan of a prepared statement has the role's policies built in. Before the
// minor releases of August 2026, PostgreSQL kept that plan when the role lost a membership, and so leaked rows.
func (c *catalogue) BackendState() int64 { return c.RolesDigest }
