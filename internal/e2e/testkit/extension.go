package testkit

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"
)

const extensionTemplateName = "migrated_with_extension"

// NewExtensionDatabase is [NewDatabase] with the cloudsync extension, on which [Database.Enable] then puts tables.
// Its Admin is the superuser, since the extension's first use creates an event trigger.
// It skips the test where PostgreSQL lacks the extension.
func NewExtensionDatabase(t testing.TB) *Database {
	t.Helper()
	RequireExtension(t)
	c := SharedCluster(t)
	Check(t, c.extensionTemplate())
	db := c.clone(t, extensionTemplateName)
	db.Admin = db.Login(Superuser)
	return db
}

// RequireExtension skips the test where PostgreSQL lacks the cloudsync extension. Unlike [Missing] it does so in CI
// too, which does not install it.
func RequireExtension(t testing.TB) {
	t.Helper()
	available, err := SharedCluster(t).hasExtension()
	Check(t, err)
	if !available {
		t.Skip("this test needs the cloudsync extension, which this PostgreSQL does not have")
	}
}

func (c *Cluster) findExtension() (available bool, err error) {
	err = c.withConn(Superuser, "postgres", func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_available_extensions WHERE name = 'cloudsync')").Scan(&available)
	})
	return available, err
}

func (c *Cluster) createExtensionTemplate() error {
	if err := c.template(); err != nil {
		return err
	}
	if err := c.administer("CREATE DATABASE %s TEMPLATE %s OWNER %s", extensionTemplateName, templateName, Owner); err != nil {
		return err
	}
	return c.withConn(Superuser, extensionTemplateName, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "CREATE EXTENSION cloudsync")
		return err
	})
}
