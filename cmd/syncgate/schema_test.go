package main_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/clientschema"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/nodejs"
)

const listsAndTasks = `
	CREATE TABLE lists (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), title text NOT NULL DEFAULT 'it''s new', secret text DEFAULT 'hush');
	CREATE INDEX ON lists (title);
	CREATE INDEX ON lists (title, secret);
	CREATE TABLE tasks (
		team text, n integer, list uuid NOT NULL REFERENCES lists, done boolean NOT NULL DEFAULT true, rank bigint DEFAULT -3,
		price numeric DEFAULT 1.50, photo bytea DEFAULT '\x00ff', made timestamptz NOT NULL DEFAULT now(), PRIMARY KEY (team, n));
	CREATE INDEX ON tasks (done, rank);
	CREATE INDEX ON tasks (team);
	SELECT syncgate.merge_column('tasks', 'rank', 'counter'), syncgate.merge_column('lists', 'secret', 'text');
	CREATE TABLE ungranted (id text PRIMARY KEY);
	GRANT SELECT (id, title), INSERT ON lists TO authenticated;
	GRANT ALL ON tasks TO authenticated;`

// serveTables returns the settings of a user of a gateway that syncs these tables.
func serveTables(t *testing.T, script string, tables ...string) testkit.Env {
	t.Helper()
	db := testkit.NewDatabase(t)
	db.Exec(script)
	db.Enable(tables...)
	return clientOf(db.Serve(), "a")
}

func schemaIn(t *testing.T, env testkit.Env, language string) string {
	t.Helper()
	return succeed(t, env, "schema", "--lang", language).stdout
}

func parseJSON[T any](t *testing.T, text string) (parsed T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &parsed); err != nil {
		t.Fatalf("%v, in:\n%s", err, text)
	}
	return parsed
}

// runNode runs a module that finds a file's path in process.argv[1], and returns what it prints.
func runNode(t *testing.T, module, path string) string {
	t.Helper()
	node, err := nodejs.Find(t.Context())
	if errors.Is(err, nodejs.ErrNoNode) {
		testkit.Missing(t, "Node.js with npm on PATH, to run SQLite and TypeScript")
	}
	testkit.Check(t, err)
	var stderr strings.Builder
	cmd := node.Command(t.Context(), "", "node", "--experimental-strip-types", "--input-type=module", "--eval", module, path)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("node: %v\n%s", err, stderr.String())
	}
	return string(output)
}

// expectInSQLite runs a script in an empty database, and then each statement. It compares their rows, or the error.
func expectInSQLite(t *testing.T, script string, checks ...sqliteCheck) {
	t.Helper()
	const module = `
		import { readFileSync } from 'node:fs';
		import { DatabaseSync } from 'node:sqlite';
		const { script, checks } = JSON.parse(readFileSync(process.argv[1]));
		const db = new DatabaseSync(':memory:');
		db.exec(script);
		console.log(JSON.stringify(checks.map(({ SQL }) => {
			try {
				return db.prepare(SQL).all().map((row) => Object.values(row).map(String).join('|'));
			} catch (error) {
				return [error.message];
			}
		})));`
	input, err := json.Marshal(map[string]any{"script": script, "checks": checks})
	testkit.Check(t, err)
	results := parseJSON[[][]string](t, runNode(t, module, writeFile(t, "input.json", string(input))))
	for i, check := range checks {
		if got, want := slices.Sorted(slices.Values(results[i])), slices.Sorted(slices.Values(check.want)); !slices.Equal(got, want) {
			t.Errorf("%s\n got %q\nwant %q", check.SQL, got, want)
		}
	}
}

type sqliteCheck struct {
	SQL  string
	want []string
}

func gives(sql string, want ...string) sqliteCheck { return sqliteCheck{sql, want} }

// expectModuleOf runs TypeScript, and checks that it prints nothing and exports only the schema that the JSON has.
func expectModuleOf(t *testing.T, typeScript, schemaJSON string) {
	t.Helper()
	const module = `console.log(JSON.stringify({ ...(await import(process.argv[1])) }))`
	got := parseJSON[any](t, runNode(t, module, writeFile(t, "schema.mts", typeScript)))
	if want := parseJSON[any](t, `{"schema":`+schemaJSON+`}`); !reflect.DeepEqual(got, want) {
		t.Errorf("the module exports %v, want %v", got, want)
	}
}

func TestSchemaDescribesWhatTheRoleMayRead(t *testing.T) {
	t.Parallel()
	env := serveTables(t, listsAndTasks, "tasks", "lists", "ungranted")
	asJSON, asSQL, asTypeScript := schemaIn(t, env, "json"), schemaIn(t, env, "sql"), schemaIn(t, env, "ts")
	for _, hidden := range []string{"secret", "hush", "ungranted"} {
		if all := asJSON + asSQL + asTypeScript; strings.Contains(all, hidden) {
			t.Errorf("the role may not read %q, which is in:\n%s", hidden, all)
		}
	}
	t.Run("json", func(t *testing.T) {
		const want = `{"tables": [
			{"name": "lists", "indexes": [["title"]], "columns": [
				{"name": "id", "type": "TEXT", "key": true, "randomUUID": true},
				{"name": "title", "type": "TEXT", "default": "'it''s new'"}]},
			{"name": "tasks", "indexes": [["done", "rank"], ["list"]], "columns": [
				{"name": "team", "type": "TEXT", "key": true},
				{"name": "n", "type": "INTEGER", "key": true},
				{"name": "list", "type": "TEXT"},
				{"name": "done", "type": "INTEGER", "default": "1"},
				{"name": "rank", "type": "INTEGER", "default": "-3", "merge": "counter"},
				{"name": "price", "type": "TEXT", "default": "'1.50'"},
				{"name": "photo", "type": "BLOB", "default": "x'00ff'"},
				{"name": "made", "type": "TEXT", "serverDefault": true}]}]}`
		if !reflect.DeepEqual(parseJSON[any](t, asJSON), parseJSON[any](t, want)) {
			t.Errorf("got %s\nwant %s", asJSON, want)
		}
	})
	t.Run("sql", func(t *testing.T) {
		expectInSQLite(t, asSQL,
			gives(`SELECT name, pk FROM pragma_table_info('tasks') WHERE pk OR "notnull"`, "team|1", "n|2"),
			gives("INSERT INTO tasks (team) VALUES ('t')", "NOT NULL constraint failed: tasks.n"),
			gives("INSERT INTO tasks (team, n) VALUES ('t', 1) RETURNING list, done, rank, price, quote(photo), made", "null|1|-3|1.50|X'00FF'|null"),
			gives("INSERT INTO tasks (team, n) VALUES ('t', 1)", "UNIQUE constraint failed: tasks.team, tasks.n"),
			gives("INSERT INTO lists DEFAULT VALUES RETURNING id GLOB '????????-????-4???-[89ab]???-????????????', title", "1|it's new"),
			gives(`SELECT tbl_name, (SELECT group_concat(name) FROM pragma_index_info(s.name)) FROM sqlite_schema s WHERE sql LIKE 'CREATE INDEX%'`,
				"lists|title", "tasks|done,rank", "tasks|list"))
	})
	t.Run("ts", func(t *testing.T) {
		rows, newRows, _ := strings.Cut(asTypeScript, "export interface NewRows")
		expectText(t, rows, "export interface Rows", " id: string;", " n: number;", " done: number;", " rank: number | bigint | null;",
			" photo: Uint8Array | null;", " made: string | null;", "It sorts as text")
		expectText(t, newRows, " id?: string;", " team: string;", " list: string;", " done?: number;", " made?: string;", " price?: string | null;")
		expectModuleOf(t, asTypeScript, asJSON)
	})
	t.Run("flags beat settings, and ts is the default", func(t *testing.T) {
		wrong := testkit.Env{"SYNCGATE_URL": "no address", "SYNCGATE_TOKEN": "no.such.token"}
		if got := succeed(t, wrong, "schema", "--url", env["SYNCGATE_URL"], "--token", env["SYNCGATE_TOKEN"]); got.stdout != asTypeScript || got.stderr != "" {
			t.Errorf("got %+v", got)
		}
	})
}

func TestSchemaKeepsHostileTextAsText(t *testing.T) {
	t.Parallel()
	texts := []string{
		`a"b`, "it's", `"); DROP TABLE x; --`, "'); DROP TABLE x; --", "two\nlines\r", "*/ console.log(1) /*", "`${console.log(2)}`",
		"__proto__", "constructor", `back\slash\`, "line\u2028break", "</script>", "%s $1 ?",
	}
	// Each text names a table, its column and that column's type, and is the default of another column.
	var script string
	var tables, wantColumns []string
	var checks []sqliteCheck
	for _, text := range texts {
		name, literal := pgx.Identifier{text}.Sanitize(), "'"+strings.ReplaceAll(text, "'", "''")+"'"
		script += fmt.Sprintf(`
			CREATE TYPE kinds.%[1]s AS ENUM ('x');
			CREATE TABLE %[1]s (id integer PRIMARY KEY, %[1]s kinds.%[1]s, body text DEFAULT %[2]s);
			CREATE INDEX ON %[1]s (%[1]s);
			GRANT ALL ON %[1]s TO authenticated;`, name, literal)
		tables, wantColumns = append(tables, name), append(wantColumns, text+"|id|", text+"|"+text+"|", text+"|body|"+literal)
		checks = append(checks,
			gives("INSERT INTO "+name+" DEFAULT VALUES", "NOT NULL constraint failed: "+text+".id"),
			gives("INSERT INTO "+name+" (id) VALUES (1) RETURNING body", text))
	}
	env := serveTables(t, "CREATE SCHEMA kinds; GRANT USAGE ON SCHEMA kinds TO authenticated;"+script, tables...)

	asJSON := schemaIn(t, env, "json")
	var got []string
	for _, table := range parseJSON[clientschema.Schema](t, asJSON).Tables {
		for _, column := range table.Columns {
			got = append(got, table.Name+"|"+column.Name+"|"+column.Default)
		}
	}
	slices.Sort(got)
	if slices.Sort(wantColumns); !slices.Equal(got, wantColumns) {
		t.Errorf("the JSON has the columns %q, want %q", got, wantColumns)
	}

	const columns = "SELECT s.name AS t, c.name, coalesce(dflt_value, '') FROM sqlite_schema s, pragma_table_info(s.name) c WHERE s.type = 'table'"
	const indexed = "SELECT c.name FROM sqlite_schema s, pragma_index_info(s.name) c WHERE s.sql LIKE 'CREATE INDEX%'"
	expectInSQLite(t, schemaIn(t, env, "sql"), append(checks, gives(columns, wantColumns...), gives(indexed, texts...))...)

	asTypeScript := schemaIn(t, env, "ts")
	expectModuleOf(t, asTypeScript, asJSON)
	expectText(t, asTypeScript, "\n  __proto__: {\n", "\n"+`    "two\nlines\r": string | null;`, "\n    \"`${console.log(2)}`\"?: string | null;")
}

// SQLite has one set of names for tables and indexes, and ignores their case.
func TestSchemaGivesEachIndexANameOfItsOwn(t *testing.T) {
	t.Parallel()
	env := serveTables(t, `
		CREATE TABLE t (id text PRIMARY KEY, a text, b text, "a, b" text);
		CREATE INDEX ON t (a, b); CREATE INDEX ON t ("a, b"); CREATE INDEX ON t (b);
		CREATE TABLE "T (B)" (id text PRIMARY KEY);
		GRANT ALL ON t, "T (B)" TO authenticated`, "t", `"T (B)"`)
	expectInSQLite(t, schemaIn(t, env, "sql"),
		gives("SELECT (SELECT group_concat(name, '+') FROM pragma_index_info(i.name)) FROM pragma_index_list('t') i", "id", "a+b", "a, b", "b"))
}

func TestSchemaLeavesOutReservedNamesAndSaysSo(t *testing.T) {
	t.Parallel()
	env := serveTables(t, testkit.NotesSchema+"CREATE TABLE syncgate_state (id text PRIMARY KEY); GRANT ALL ON syncgate_state TO authenticated",
		"notes", "syncgate_state")
	r := succeed(t, env, "schema", "--lang", "json")
	expectText(t, r.stderr, `Left out "syncgate_state"`)
	if tables := parseJSON[clientschema.Schema](t, r.stdout).Tables; len(tables) != 1 || tables[0].Name != "notes" {
		t.Errorf("got the tables %+v, want only notes", tables)
	}
}

func TestSchemaFailsWithItsCauseAndPrintsNoSchema(t *testing.T) {
	t.Parallel()
	env := serveTables(t, "CREATE TABLE ungranted (id text PRIMARY KEY)", "ungranted")
	// An empty message is what an older gateway without tables answers: it has no digest.
	older := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Type", "application/proto") }))
	defer older.Close()
	expectFailure := func(env testkit.Env, cause string, args ...string) {
		t.Helper()
		if r := run(t, env, append([]string{"schema"}, args...)...); r.code != 1 || r.stdout != "" || !strings.Contains(r.stderr, cause) {
			t.Errorf("syncgate schema %q: %+v; want exit status 1, no output and %q", args, r, cause)
		}
	}
	expectFailure(env, `--lang must be ts, go, sql or json, not "rust"`, "--lang", "rust")
	expectFailure(env, `--package must be the name of a Go package`, "--lang", "go", "--package", "my-app")
	expectFailure(env, `unknown command "sql"`, "sql")
	expectFailure(nil, "set --url")
	expectFailure(nil, "set --token", "--url", env["SYNCGATE_URL"])
	expectFailure(env, "unauthenticated", "--token", testkit.NewUser("a").Token()+"x")
	expectFailure(env, "may read no synced table")
	expectFailure(env, "too old", "--url", older.URL)
	older.Close()
	expectFailure(env, "unavailable", "--url", older.URL)
}
