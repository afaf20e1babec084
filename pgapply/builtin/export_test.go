package builtin

import (
	"regexp"
	"strings"

	"github.com/syncgate/syncgate/pgapply"
)

// Statements returns every statement for a table, as they are for a role that has made a request.
func Statements(loaded pgapply.Catalogue, role, tableName string) string {
	c := loaded.(*catalogue)
	known, _ := c.roles.Load(role)
	v := known.(*roleAccess).byID[c.byName[tableName].ID]
	list := []string{
		v.sql.visibleAll, v.sql.visibleAmong, v.sql.rowsByID,
		v.sql.firstValues, v.bulkValuesStatement(v.cells[:1], rowsByPass), v.bulkValuesStatement(v.cells[:1], rowsByKey), bulkClocksSQL,
		v.parents[0].countChildrenStatement(), v.parents[0].childrenStatement(false),
		v.key[0].keyCheckStatement(), v.sql.clocksByKey, v.sql.lockRows, v.sql.rowsByKey,
		v.writeStatement(opInsert, v.cells, nil, false), v.writeStatement(opUpdate, v.cells[:1], v.cells[1:2], false),
		v.writeStatement(opDelete, nil, nil, false), v.writeStatement(opDelete, nil, nil, true),
		v.insertNewRowsStatement(v.cells), v.directUpdateStatement(v.cells[:1]),
		v.cells[0].valueCheckStatement(), templates.Render("caller_hashes", v.forPolicies().Outline(v.readPolicies[0])),
		v.parents[0].orphansStatement(), v.sameKeysStatement(), v.clocksBySpellingStatement(), v.checkRowsStatement(true),
	}
	sql := strings.Join(list, ";\n\n") + ";\n"
	// A constraint's oid differs from run to run.
	return regexp.MustCompile(`locate_rows\(\d+,`).ReplaceAllString(sql, "locate_rows(:constraint_oid,")
}
