package behaviour

import (
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/pgapply"
)

const insufficientPrivilege = "42501"

// loginsBesideABusyEngine fills the engine's tables, then logs in directly as a client role: as a member, and with SET ROLE.
func loginsBesideABusyEngine(t *testing.T) (*testkit.Database, []*testkit.Session) {
	db, g := builtin.serveNotes(t, alicesNote)
	phone := g.Model(alice, testkit.OverStockRoutes)
	phone.Put("notes", "n2", note("b", "refused"))
	phone.Push()
	phone.PullPage()
	for _, table := range []string{"clocks", "devices", "rejections", "transfers"} {
		db.Login(testkit.Superuser).Expect("SELECT count(*) > 0 FROM syncgate."+table, "1")
	}
	login := db.Cluster.NewLogin(t, "IN ROLE authenticated")
	member, switched := db.Login(login), db.Login(login)
	member.Exec(`SET request.jwt.claims = '{"sub": "a", "role": "authenticated"}'`)
	switched.Exec(`SET request.jwt.claims = '{"sub": "a", "role": "authenticated"}'; SET ROLE authenticated`)
	return db, []*testkit.Session{member, switched}
}

func TestDirectLoginCanNeitherReadNorChangeInternalTables(t *testing.T) {
	db, sessions := loginsBesideABusyEngine(t)
	relations := db.Query(`SELECT c.oid::regclass, quote_ident(attname), relkind::text FROM pg_class c
		JOIN pg_attribute ON attrelid = c.oid AND attnum = 1
		WHERE relnamespace = 'syncgate'::regnamespace AND relkind IN ('r', 'p', 'v', 'm')`)
	for _, relation := range relations {
		table, column := relation[0].Data(), relation[1].Data()
		statements := []string{"TABLE " + table}
		switch relation[2].Data() {
		case "m":
			statements = append(statements, "REFRESH MATERIALIZED VIEW "+table)
		case "r", "p":
			statements = append(statements, "DELETE FROM "+table, "TRUNCATE "+table, "INSERT INTO "+table+" DEFAULT VALUES",
				fmt.Sprintf("UPDATE %s SET %s = DEFAULT", table, column))
		}
		for _, session := range sessions {
			for _, sql := range statements {
				tag, err := session.Conn().Exec(t.Context(), sql)
				hidden := err == nil && tag.RowsAffected() == 0 && tag.String() != "TRUNCATE TABLE"
				if !hidden && pgapply.SQLState(err) != insufficientPrivilege {
					t.Errorf("%s gave %q and the error %v, want no rows or a refusal", sql, tag, err)
				}
			}
		}
	}
}

func TestDirectLoginIsRefusedByEveryFunctionThatRunsAsTheOwner(t *testing.T) {
	db, sessions := loginsBesideABusyEngine(t)
	calls := db.Query(`SELECT format('SELECT %s(%s)', oid::regproc,
			(SELECT string_agg('NULL::' || type::regtype, ', ') FROM unnest(proargtypes) type))
		FROM pg_proc WHERE pronamespace = 'syncgate'::regnamespace AND prosecdef AND prorettype <> 'trigger'::regtype`)
	if len(calls) == 0 {
		t.Fatal("found no functions to call")
	}
	for _, session := range sessions {
		for _, call := range append(calls.Lines(), "SELECT syncgate.cloudsync_init('notes')", "CREATE TABLE syncgate.mine ()") {
			err := session.TryExec(call)
			if pgapply.SQLState(err) != insufficientPrivilege {
				t.Errorf("%s gave the error %v, want a refusal", call, err)
			}
		}
	}
}

func TestClientRolesCannotUseTheEnginesTriggersOrSequences(t *testing.T) {
	db := builtin.notesDatabase(t)
	// Whoever may execute a trigger function may attach it to a table of their own.
	db.Expect(`SELECT oid::regproc FROM pg_proc WHERE pronamespace = 'syncgate'::regnamespace
		AND prosecdef AND prorettype = 'trigger'::regtype AND has_function_privilege('authenticated', oid, 'EXECUTE')`)
	db.Expect(`SELECT seqrelid::regclass FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid
		WHERE relnamespace = 'syncgate'::regnamespace AND has_sequence_privilege('authenticated', seqrelid, 'USAGE, SELECT, UPDATE')`)
}
