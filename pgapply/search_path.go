package pgapply

import (
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// schemaLister is a Catalogue that wants its tables' schemas at the start of the search path. The extension engine does not,
// because the extension looks for its own objects in the first schema of the path.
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
