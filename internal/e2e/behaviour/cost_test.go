package behaviour

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// rowsRead returns how many rows and index entries have been read from the app's and the engine's tables.
// It ends the database's other connections, because that makes them report their counts.
func rowsRead(db *testkit.Database) int64 {
	db.Close()
	s := db.Login(testkit.Superuser)
	defer s.Close()
	s.Exec(`SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
		WHERE datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid()`)
	return s.Query(`SELECT ((SELECT sum(seq_tup_read) FROM pg_stat_user_tables) +
		(SELECT sum(idx_tup_read) FROM pg_stat_user_indexes))::bigint`)[0][0].Integer()
}

func TestRequestsDoNotReadOtherUsersRows(t *testing.T) {
	const others = 20000
	db := builtin.notesDatabase(t, manyNotes("a", 5), "INSERT INTO notes SELECT n, 'user' || n % 1000, '' FROM generate_series(1, 20000) n")
	db.Exec("ANALYZE")
	phone := db.Serve().Model(alice, testkit.OverConnect)
	expectCheap := func(what string, requests func()) {
		t.Helper()
		before := rowsRead(db)
		phone.Gateway = db.Serve()
		requests()
		if read := rowsRead(db) - before; read == 0 || read > others/10 {
			t.Errorf("%s read %d rows for a user who has 5 among %d", what, read, others)
		}
	}
	expectCheap("the first pull", phone.Sync)
	expectCheap("a pull that brings nothing", phone.Sync)
	expectCheap("a push", func() {
		phone.Put("notes", "a1", cells{"body": "edited"})
		phone.Delete("notes", "a2")
		phone.Put("notes", "a6", note("a", "new"))
		phone.Sync()
	})
	db.Exec("UPDATE notes SET body = 'everyone'; ANALYZE")
	expectCheap("a pull after every user's rows changed", phone.Sync)
	db.Exec("DELETE FROM notes WHERE owner <> 'a' OR id = 'a1'; ANALYZE")
	expectCheap("a pull after other users' rows were deleted", phone.Sync)
	phone.ExpectInSync()
}
