package pgapply

import (
	"strings"

	"github.com/jackc/pgx/v5"
)

// schemaLister is a Catalogue whose tables' schemas start the search path. The extension engine is none, since the extension
// takes the first schema of the path for its own.
type schemaLister interface{ Schemas() []string }

// The path is also kept in a setting of ours, so that an engine can put another schema first for a while.
const setSearchPath = `SELECT pg_catalog.set_config('search_path', pg_catalog.set_config('syncgate.search_path',
	pg_catalog.concat_ws(', ', nullif($1, ''), nullif(pg_catalog.current_setting('search_path'), ''), nullif($2, '')), true), true)`

// queueSearchPath gives triggers, defaults and policies the path that they have under PostgREST: the tables' schemas and then
// the extra ones. The login's own path follows.
func (db *DB) queueSearchPath(tx *Tx, catalogue Catalogue) {
	lister, ok := catalogue.(schemaLister)
	if !ok {
		tx.Queue(setSearchPath, "", db.config.ExtraSearchPath)
		return
	}
	var path []string
	for _, schema := range lister.Schemas() {
		path = append(path, pgx.Identifier{schema}.Sanitize())
	}
	if db.config.ExtraSearchPath != "" {
		path = append(path, db.config.ExtraSearchPath)
	}
	tx.Queue(setSearchPath, strings.Join(path, ", "), "")
}
