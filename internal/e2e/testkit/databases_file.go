package testkit

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

// DatabaseClaim is the claim that names a user's database, for a gateway with a DatabasesFile.
const DatabaseClaim = "tenant"

// Logins is one database's entry in a DatabasesFile.
type Logins map[string]string

// Logins returns the entry of the database, with the URLs of the gateway and the owner.
func (db *Database) Logins() Logins {
	return Logins{"url": db.URL(Authenticator), "owner_url": db.URL(Owner)}
}

// DatabasesFile is a file for SYNCGATE_DATABASES_FILE.
type DatabasesFile struct {
	Path string
	t    testing.TB
}

// NewDatabasesFile saves a file with these databases.
func NewDatabasesFile(t testing.TB, databases map[string]Logins) DatabasesFile {
	t.Helper()
	f := DatabasesFile{filepath.Join(t.TempDir(), "databases.json"), t}
	f.Save(databases)
	return f
}

// Save replaces the databases.
func (f DatabasesFile) Save(databases map[string]Logins) {
	f.t.Helper()
	content, err := json.Marshal(databases)
	Check(f.t, err)
	Check(f.t, os.WriteFile(f.Path, content, 0o600))
}

// Env returns the settings that make a gateway or a command use the file.
func (f DatabasesFile) Env() Env {
	return Env{"SYNCGATE_DATABASE_URL": "", "SYNCGATE_DATABASES_FILE": f.Path, "SYNCGATE_DATABASE_CLAIM": DatabaseClaim}
}

// In returns the user with a token that names a database.
func (u User) In(database any) User {
	claims := map[string]any{}
	maps.Copy(claims, u.Claims)
	claims[DatabaseClaim], u.Claims = database, claims
	return u
}

// For returns the same gateway, for devices that are to be compared with another of its databases.
func (g *Gateway) For(db *Database) *Gateway {
	other := *g
	other.DB = db
	return &other
}
