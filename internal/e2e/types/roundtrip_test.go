package types

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// generatedRow has a sample for each generator. The zero sample is NULL.
type generatedRow []sample

func columnName(i int) string { return fmt.Sprint("c", i) }

func generateRow(r *rand.Rand) generatedRow {
	row := make(generatedRow, len(generators))
	for i, g := range generators {
		if r.IntN(10) > 0 {
			row[i] = g.generate(r)
		}
	}
	return row
}

func (row generatedRow) writeOn(d testkit.Device, id string) {
	cells := testkit.Cells{}
	for i, s := range row {
		cells[columnName(i)] = s.sent
	}
	d.Put("things", id, cells)
}

func (row generatedRow) writeInSQL(db *testkit.Database, table, id string) {
	var values, updates []string
	for i, s := range row {
		literal := "NULL"
		if s.read != nil {
			literal = "'" + strings.ReplaceAll(s.literal, "'", "''") + "'"
		}
		values, updates = append(values, literal), append(updates, columnName(i)+" = excluded."+columnName(i))
	}
	db.Exec(fmt.Sprintf("INSERT INTO %s VALUES ('%s', %s) ON CONFLICT (id) DO UPDATE SET %s",
		table, id, strings.Join(values, ", "), strings.Join(updates, ", ")))
}

// expectOn checks that each cell has the documented form, or the spelling of the device that wrote it.
func (row generatedRow) expectOn(t *testing.T, cells []string, fromDevice bool) {
	t.Helper()
	if len(cells) != len(row) {
		t.Fatalf("the device has %d of a row's %d cells", len(cells), len(row))
	}
	for i, s := range row {
		if want := testkit.Value(s.read).String(); cells[i] != want && (!fromDevice || cells[i] != testkit.Value(s.sent).String()) {
			t.Errorf("%s: the device has %s, want %s", generators[i].sqlType, cells[i], want)
		}
	}
}

// The table "expected" does not sync. It gets by plain SQL what the devices mean.
func TestEveryTypeRoundTrips(t *testing.T) {
	t.Parallel()
	const seed, rowCount = 1, 24
	r := rand.New(rand.NewPCG(seed, 0))
	columns := "id text PRIMARY KEY"
	for i, g := range generators {
		columns += ", " + columnName(i) + " " + g.sqlType
	}
	g := serve(t, "CREATE TABLE things ("+columns+"); CREATE TABLE expected (LIKE things INCLUDING ALL)", "things")
	writer, peer, stock := g.Model(user, testkit.OverConnect), g.Model(user, testkit.OverGRPC), g.StockClient(user)

	// The first round inserts and the second updates, each row by the same kind of writer as before.
	for range 2 {
		rows := make([]generatedRow, rowCount)
		for i := range rows {
			id := fmt.Sprint("r", i)
			rows[i] = generateRow(r)
			rows[i].writeInSQL(g.DB, "expected", id)
			if i%2 == 0 {
				rows[i].writeInSQL(g.DB, "things", id)
			} else {
				rows[i].writeOn([]testkit.Device{writer, stock}[i/2%2], id)
			}
		}
		mustPush(t, writer)
		late := g.Model(user, testkit.OverStockRoutes)
		syncAll(writer, stock, peer, late)

		g.DB.Exec("SET extra_float_digits = 1")
		for i, generator := range generators {
			query := fmt.Sprintf(`SELECT t.%[1]s::text, e.%[1]s::text FROM expected e LEFT JOIN things t USING (id)
				WHERE t.%[1]s::text IS DISTINCT FROM e.%[1]s::text`, columnName(i))
			if wrong := g.DB.Query(query).Lines(); len(wrong) > 0 {
				t.Errorf("%s: stored|meant %q", generator.sqlType, wrong)
			}
		}
		g.DB.Exec("SET extra_float_digits = -3")

		expectIdentical(t, "things", writer, stock, peer, late)
		cells := cellsOf(peer, "things")
		for i, row := range rows {
			row.expectOn(t, cells[fmt.Sprint("r", i)], i%2 == 1)
		}
	}
}
