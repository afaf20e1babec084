package main_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/doctor"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const rowSecurityFix = "ALTER TABLE public.notes ENABLE ROW LEVEL SECURITY;"

func databaseWithAnOpenTable(t *testing.T) *testkit.Database {
	t.Helper()
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema + "ALTER TABLE notes DISABLE ROW LEVEL SECURITY")
	db.Enable("notes")
	return db
}

func TestDoctorFailsOnAFaultAndNotOnAWarning(t *testing.T) {
	db := databaseWithAnOpenTable(t)
	text, asJSON := run(t, asOwner(db), "doctor"), run(t, asOwner(db), "doctor", "--json")
	expectText(t, text.stdout, "fault [row-security]", rowSecurityFix, "Faults: 1. Warnings: 0.")
	var report doctor.Report
	testkit.Check(t, json.Unmarshal([]byte(asJSON.stdout), &report))
	if text.code != 1 || asJSON.code != 1 || report.OK || len(report.Findings) != 1 {
		t.Fatalf("got %+v and %+v, want one fault", text, asJSON)
	}

	db.Exec(report.Findings[0].SQL)
	expectText(t, succeed(t, asOwner(db), "doctor", "--json").stdout, `"ok":true`, `"findings":[]`)
	db.Exec("DROP INDEX notes_owner_idx")
	expectText(t, succeed(t, asOwner(db), "doctor").stdout, "warning [policy-index]", "Faults: 0. Warnings: 1.")
}

func TestServeLogsAFaultAndServesAllTheSame(t *testing.T) {
	db := databaseWithAnOpenTable(t)
	gateway := db.ServeProgram().Gateway
	testkit.Eventually(t, "the fix is logged", func() bool { return strings.Contains(gateway.Log(), rowSecurityFix) })
	expectText(t, gateway.Log(), `"level":"WARN","msg":"set-up check"`)
	phone := gateway.Model(testkit.NewUser("a"), testkit.OverConnect)
	phone.Put("notes", "n1", testkit.Cells{"owner": "a", "body": "milk"})
	phone.Sync()
	db.Expect("TABLE notes", "n1|a|milk")
}
