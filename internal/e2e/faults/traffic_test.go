package faults

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestPageOfValuesThatAreSmallOnDiskDoesNotFloodTheGateway(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	// Each document is 40 KB, and under one on disk. Together they are 120 MB.
	db.Exec(`
		CREATE TABLE documents (id int PRIMARY KEY, body jsonb); GRANT SELECT ON documents TO authenticated;
		INSERT INTO documents SELECT generate_series(1, 3000), to_jsonb(repeat('ab', 20000))`)
	db.Enable("documents")
	relay := newCutter(t, hostOf(db.URL(testkit.Authenticator)), 0)
	phone := db.Serve(databaseAt(db, relay.address)).Model(testkit.NewUser("ann"), testkit.OverConnect)
	phone.MaxBytes = 128 << 10
	phone.PullPage()
	phone.PullPage()
	if rows, megabytes := len(phone.Rows("documents")), relay.bytes.Load()>>20; rows < 2 || megabytes > 25 {
		t.Errorf("two pages have brought %d rows, for which PostgreSQL has sent %d MB", rows, megabytes)
	}
}
