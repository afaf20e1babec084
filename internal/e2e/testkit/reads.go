package testkit

// ReadCounter counts the rows and index entries that PostgreSQL reads, which unlike time is the same on every machine.
type ReadCounter struct{ db *Database }

// CountReads prepares the database for counting. It covers the app's tables and the clocks.
//
// A connection reports its counts about once a second. Every transaction of a gateway calls syncgate.require_gateway,
// so that is replaced here by one which makes the connection report before it answers.
//
// Autovacuum is turned off for the whole server. It would renew statistics, and its work on any table keeps dead index
// entries in the counts for as long as it runs.
func (db *Database) CountReads() ReadCounter {
	db.t.Helper()
	Check(db.t, db.Cluster.administer("ALTER SYSTEM SET autovacuum = off"))
	Check(db.t, db.Cluster.administer("SELECT pg_reload_conf()"))
	db.Exec(`CREATE OR REPLACE FUNCTION syncgate.require_gateway() RETURNS void LANGUAGE plpgsql STABLE AS $$
		BEGIN
			ASSERT syncgate.is_gateway();
			PERFORM pg_catalog.pg_stat_force_next_flush();
		END $$`)
	return ReadCounter{db}
}

// During returns how much is read while work runs. A fetch by ctid, which reads one row, is not in PostgreSQL's counts.
func (c ReadCounter) During(work func()) int64 {
	c.db.t.Helper()
	before := c.total()
	work()
	return c.total() - before
}

func (c ReadCounter) total() int64 {
	c.db.t.Helper()
	c.db.Exec("SELECT pg_stat_force_next_flush()")
	return c.db.Query(`
		SELECT sum(seq_tup_read + (SELECT coalesce(sum(idx_tup_read), 0) FROM pg_stat_user_indexes i WHERE i.relid = t.relid))::bigint
		FROM pg_stat_user_tables t WHERE schemaname <> 'syncgate' OR relname IN ('clocks', 'ghosts')`)[0][0].Integer()
}
