package pgapply

import (
	"slices"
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
	if lister, ok := catalogue.(schemaLister); ok {
		tx.Queue(setSearchPath, quoteSchemas(slices.Concat(lister.Schemas(), db.config.ExtraSearchPath)), "")
	} else {
		tx.Queue(setSearchPath, "", quoteSchemas(db.config.ExtraSearchPath))
	}
}

func quoteSchemas(schemas []string) string {
	quoted := make([]string, len(schemas))
	for i, schema := range schemas {
		quoted[i] = pgx.Identifier{schema}.Sanitize()
	}
	return strings.Join(quoted, ", ")
}
