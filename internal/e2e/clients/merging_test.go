package clients

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const mergeHandoverColumns = `SELECT syncgate.merge_column('notes', 'rank', 'counter'), syncgate.merge_column('notes', 'body', 'text'),
	syncgate.merge_column('points', 'data', 'latest'), syncgate.merge_column('"wide ""{{name}}"""', 'it''s 7', 'text')`

// withMergingColumns runs a test with each client, on a file that has learned of its merging columns from the server.
func withMergingColumns(t *testing.T, test func(t *testing.T, d *device, other clientKind)) {
	t.Parallel()
	for _, pair := range [][2]clientKind{{nodeClient, goClient}, {goClient, nodeClient}} {
		t.Run(pair[0].name, func(t *testing.T) {
			d := newHandoverDevice(t, pair[0])
			d.db.Exec(mergeHandoverColumns)
			d.expect("sync", "")
			test(t, d, pair[1])
		})
	}
}

func TestEachClientTakesOverTheOthersMergingEdits(t *testing.T) {
	withMergingColumns(t, func(t *testing.T, d *device, other clientKind) {
		const layout = "SELECT sql FROM sqlite_master"
		before := d.must(command{"op": "query", "sql": layout}).Lines()
		d.expect("sql", "UPDATE notes SET rank = rank + 1; UPDATE points SET data = x'01'")
		d.handTo(other)
		d.expect("query", layout, before...)
		runShell(t, d.file, "UPDATE notes SET rank = rank + 10; UPDATE points SET data = x'02'")
		d.db.Exec(`UPDATE notes SET rank = rank + 100; UPDATE points SET data = '\xff'`)
		d.expect("sync", "")
		testkit.Check(t, d.differences())
		d.db.Expect("SELECT DISTINCT rank, data FROM notes, points", "114|x'02'")
	})
}

// The base is worked out backwards through every write's difference from the next, so one wrong byte would spoil the merge.
func TestBaseOfALongTextSurvivesRandomWrites(t *testing.T) {
	withMergingColumns(t, func(_ *testing.T, d *device, _ clientKind) {
		random, pieces := rand.New(rand.NewPCG(1, 2)), []string{"", "a", "aa", "é", "è", "猫", " ", strings.Repeat("aé", 150)}
		const base = "repeat('aé', 300)"
		d.db.Exec("UPDATE notes SET body = " + base + " WHERE id = 'n1'")
		d.expect("sync", "")
		var script strings.Builder
		for range 300 {
			at, cut := random.IntN(700), []int{0, 0, 1, 2, 40, 5000}[random.IntN(6)]
			fmt.Fprintf(&script, "UPDATE notes SET body = substr(body, 1, %d) || '%s' || substr(body, %d) WHERE id = 'n1';", at, pieces[random.IntN(len(pieces))], at+cut+1)
		}
		d.expect("sql", script.String()+"UPDATE notes SET body = 'all new' WHERE id = 'n1'")
		// Only an exact base makes the line that the device has replaced the one that the server has.
		d.db.Exec("UPDATE notes SET body = body || E'\\nkept' WHERE id = 'n1'")
		d.expect("sync", "")
		d.db.Expect("SELECT body FROM notes WHERE id = 'n1'", "all new\nkept")
	})
}

func TestRecordOfWritesThatHaveLandedExpires(t *testing.T) {
	withMergingColumns(t, func(t *testing.T, d *device, _ clientKind) {
		d.expect("sql", "UPDATE notes SET rank = rank + 1")
		d.expect("sync", "")
		// The first two of these writes are beyond the 8 MiB that a cell keeps.
		for range 2 {
			d.expect("sql", strings.Repeat("UPDATE points SET data = randomblob(2500000);", 2))
			d.expect("sync", "")
		}
		d.db.Exec("ALTER TABLE notes ADD CHECK (rank < 10)")
		d.expect("sql", "UPDATE notes SET rank = rank + 50 WHERE id = 'n1'")
		runShell(t, d.file, "UPDATE syncgate_edits SET sent_at = sent_at - 31 * 86400000 WHERE key IN ('n1', 'n2')")
		d.handTo(d.kind)
		d.expect("sync", "")
		d.expect("query", "SELECT iif(table_name = 'notes', key, 'points'), count(write_id) FROM syncgate_edits GROUP BY 1", "n1|1", "n3|1", "points|2")
		d.db.Exec("UPDATE notes SET rank = -45 WHERE id = 'n1'")
		d.expect("sync", "")
		d.db.Expect("SELECT rank FROM notes WHERE id = 'n1'", "5")
	})
}
