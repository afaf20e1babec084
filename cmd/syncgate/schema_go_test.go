package main_test

import (
	"go/format"
	"os/exec"
	"reflect"
	"strings"
	"testing"
)

func TestSchemaForGoCompilesToWhatTheJSONHas(t *testing.T) {
	t.Parallel()
	const hostile = "\"`\"\"}} /* \\ \n\u2028*/\""
	env := serveTables(t, listsAndTasks+`
		CREATE TYPE `+hostile+` AS ENUM ('x');
		CREATE TABLE odd (id text PRIMARY KEY, `+hostile+` `+hostile+`, old text DEFAULT 'a"\');
		CREATE INDEX ON odd (`+hostile+`);
		GRANT ALL ON odd TO authenticated;
		SELECT syncgate.cloudsync_init('odd');
		ALTER TABLE odd RENAME old TO new`, "tasks", "lists")
	source := schemaIn(t, env, "go")
	expectText(t, source, "It sorts as text", `FormerNames: []string{"old"}`)
	expectText(t, succeed(t, env, "schema", "--lang", "go", "--package", "store").stdout, "\npackage store\n")
	if formatted, err := format.Source([]byte(source)); err != nil || string(formatted) != source {
		t.Errorf("gofmt would change it (%v):\n%s", err, source)
	}
	// Go compiles files from outside the module against the module of the working directory.
	program := strings.Replace(source, "\nimport ", "\nimport \"encoding/json\"\nimport ", 1) +
		"func main() { encoded, _ := json.Marshal(Schema); println(string(encoded)) }"
	printed, err := exec.Command("go", "run", "-ldflags=-s -w", writeFile(t, "main.go", program)).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, printed)
	}
	if want := schemaIn(t, env, "json"); !reflect.DeepEqual(parseJSON[any](t, string(printed)), parseJSON[any](t, want)) {
		t.Errorf("it compiles to %s\nwant %s", printed, want)
	}
}
