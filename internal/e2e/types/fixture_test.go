package types

import (
	"slices"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var user = testkit.NewUser("a")

// hostileSettings change how PostgreSQL reads and writes values as text.
var hostileSettings = []string{
	"TimeZone = 'Asia/Tokyo'", "DateStyle = 'SQL, DMY'", "IntervalStyle = 'sql_standard'", "extra_float_digits = -3", "bytea_output = 'escape'",
}

const userTypes = `
	CREATE TYPE mood AS ENUM ('sad', 'so so', 'Glad');
	CREATE TYPE visit AS (day date, note text);
	CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
	CREATE DOMAIN moment AS timestamptz;
	CREATE DOMAIN short AS varchar(3);`

// serve syncs the given tables of a new database. Its settings are hostile in every session, the test's own included.
func serve(t *testing.T, schema string, tables ...string) *testkit.Gateway {
	t.Helper()
	db := testkit.NewDatabase(t)
	for _, setting := range hostileSettings {
		db.Exec("ALTER DATABASE " + db.Name + " SET " + setting + "; SET " + setting)
	}
	db.Exec(userTypes + schema)
	for _, table := range tables {
		db.Exec("GRANT SELECT, INSERT, UPDATE, DELETE ON " + table + " TO authenticated")
	}
	db.Enable(tables...)
	return db.Serve()
}

func syncAll(devices ...testkit.Device) {
	for range 2 {
		for _, d := range devices {
			d.Sync()
		}
	}
}

// exact writes each cell so that two are equal only if their types and bytes are.
func exact(rows testkit.Rows) (lines [][]string) {
	for _, row := range rows {
		var values []string
		for _, v := range row {
			values = append(values, v.String())
		}
		lines = append(lines, values)
	}
	slices.SortFunc(lines, slices.Compare)
	return lines
}

func expectIdentical(t *testing.T, table string, devices ...testkit.Device) {
	t.Helper()
	want := exact(devices[0].Rows(table))
	for _, d := range devices[1:] {
		got := exact(d.Rows(table))
		if len(got) != len(want) {
			t.Fatalf("%s: %v has %q, and %v has %q", table, devices[0], want, d, got)
		}
		for i, row := range want {
			for j, cell := range row {
				if got[i][j] != cell {
					t.Errorf("%s, row %s, column %d: %v has %s, and %v has %s", table, row[0], j, devices[0], cell, d, got[i][j])
				}
			}
		}
	}
}

// cellsOf returns the cells of each row by its text key, written as by exact.
func cellsOf(d testkit.Device, table string) map[string][]string {
	cells := map[string][]string{}
	for _, row := range d.Rows(table) {
		for _, v := range row[1:] {
			cells[row[0].Data()] = append(cells[row[0].Data()], v.String())
		}
	}
	return cells
}

func mustPush(t *testing.T, m *testkit.Model) {
	t.Helper()
	for _, r := range m.Push().GetRejections() {
		t.Errorf("%s %v was refused: %s", r.GetTable(), r.GetKey(), r.GetMessage())
	}
}
