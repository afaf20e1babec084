package testkit

import "strings"

// Tiers lists the tiers from the lowest to the highest.
var Tiers = []string{"sql-read", "sql-write", "sql-admin", "admin"}

// ServiceKey returns the secret of the key that holds a tier. The key's name is the tier followed by "-job".
func ServiceKey(tier string) string { return "a-service-key-for-tests-only-holding-" + tier }

// ServiceEnv returns the settings of a service listener with one key for each tier.
//
// It first runs the SQL that `migrate --bootstrap` prints for a superuser, since Owner may not grant BYPASSRLS.
func (db *Database) ServiceEnv() Env {
	db.t.Helper()
	Check(db.t, db.Cluster.workerRoles())
	db.Exec("GRANT EXECUTE ON FUNCTION syncgate.gateway() TO " + Worker)
	var keys []string
	for _, tier := range Tiers {
		keys = append(keys, tier+"-job:"+tier+":"+ServiceKey(tier))
	}
	return Env{
		"SYNCGATE_SERVICE_LISTEN":       "127.0.0.1:0",
		"SYNCGATE_SERVICE_DATABASE_URL": db.URL(Worker),
		"SYNCGATE_SERVICE_KEYS":         strings.Join(keys, ","),
	}
}

func (c *Cluster) createWorkerRoles() error {
	return c.administer(`
		CREATE ROLE service_role NOLOGIN BYPASSRLS;
		CREATE ROLE %s LOGIN NOINHERIT IN ROLE service_role PASSWORD '%s'`, Worker, password)
}
