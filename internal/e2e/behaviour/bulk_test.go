package behaviour

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

// Many rows at once are read and written in other ways than a few. These tests are of the cases that those ways leave out.

func TestManyRowsComeWithTheSameValuesAndClocksAsOneAtATime(t *testing.T) {
	t.Parallel()
	const upper = "AAAAAAAA-0000-4000-8000-000000000001"
	db := testkit.NewDatabase(t)
	db.Exec(privateTable("lists", "id uuid PRIMARY KEY, owner text") +
		privateTable("tasks", "list uuid REFERENCES lists, n integer, owner text, body text, due timestamptz, PRIMARY KEY (list, n)") +
		privateTable("notes", "id text PRIMARY KEY, owner text, body text, list uuid REFERENCES lists") +
		"CREATE INDEX ON tasks (owner)")
	db.Enable("lists", "tasks", "notes")
	g := db.Serve()
	writer := g.Model(alice, testkit.OverConnect)
	writer.Put("lists", upper, cells{"owner": "a"})
	writer.Sync()
	db.Exec(fmt.Sprintf(`
		INSERT INTO tasks SELECT '%[1]s', n, CASE WHEN n %% 10 = 0 THEN 'b' ELSE 'a' END, md5(n::text), to_timestamp(n / 7.0) FROM generate_series(1, 500) n;
		INSERT INTO notes SELECT 'n' || n, 'a', repeat('x', CASE WHEN n %% 50 = 0 THEN 9000 ELSE 9 END), '%[1]s' FROM generate_series(1, 400) n;
		UPDATE tasks SET body = NULL WHERE n %% 3 = 0;
		DELETE FROM notes WHERE id LIKE '%%7';
		INSERT INTO notes VALUES ('n7', 'a', 'back')`, upper))
	writer.Sync()
	writer.Put("tasks", testkit.Key{upper, 1}, cells{"due": "2026-01-01 01:00+01"})
	writer.Sync()

	// The first device's pages are too small for anything to be read in bulk.
	var want map[string]string
	for _, maxBytes := range []int64{2000, 60_000, 0} {
		phone := g.Model(alice, testkit.OverConnect)
		phone.MaxBytes = maxBytes
		got := map[string]string{}
		for _, c := range phone.Pull() {
			got[fmt.Sprint(c.Table, c.Key, c.Column)] += fmt.Sprint(c.Value, c.ColumnVersion, c.CausalLength)
		}
		if want == nil {
			want = got
		}
		if len(got) != 1+450*3+361*3 || !maps.Equal(got, want) {
			t.Errorf("with pages of %d bytes the device got %d cells, which differ from the first one's %d", maxBytes, len(got), len(want))
		}
	}

	var wantRows []string
	for _, maxBytes := range []int64{100, 20_000, 0} {
		c := newOfflineCaller(t, g, alice)
		c.tables = []*syncgatev1.DeviceTable{{Name: "tasks", Columns: []string{"body", "due"}}, {Name: "notes", Columns: []string{"body", "list"}}}
		got := c.download(maxBytes)
		if wantRows == nil {
			wantRows = got
		}
		if len(got) != 450+361 || !slices.Equal(got, wantRows) || !strings.Contains(got[len(got)-1], upper) {
			t.Errorf("with packed pages of %d bytes the device got %d rows, which differ from the first one's, or misspell their list", maxBytes, len(got))
		}
	}
}

// download returns the rows of all pages, sorted.
func (c *offlineCaller) download(maxBytes int64) []string {
	var rows testkit.Rows
	for request, more := c.request(), true; more; request.Upload, request.Cursor = nil, c.cursor {
		request.MaxBytes = maxBytes
		result, err := c.trySend(request)
		testkit.Check(c.t, err)
		rows, more = append(rows, pageOf(c.t, result)...), result.GetMore()
	}
	return rows.Lines()
}

func TestRowThatIsWrittenBetweenItsValuesAndItsClockGetsNeitherHalf(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 200), `
		CREATE FUNCTION waits() RETURNS boolean LANGUAGE plpgsql AS $$
		BEGIN
		  IF current_query() LIKE '-- bulk_values%' THEN
		    PERFORM pg_advisory_xact_lock_shared(1);
		  END IF;
		  RETURN true;
		END $$;
		CREATE POLICY waits ON notes AS RESTRICTIVE USING (waits())`)
	phone, blocker := g.Model(alice, testkit.OverConnect), db.Begin()
	blocker.Exec("SELECT pg_advisory_xact_lock(1)")
	pulled := inBackground(t, func() error {
		_, err := phone.TryPullPage()
		return err
	})
	db.AwaitLockWaits(1)
	blocker.Exec("UPDATE notes SET body = '0 sorts first' WHERE id = 'a150'; DELETE FROM notes WHERE id = 'a151'; COMMIT")
	pulled()
	// An old value at the new version would win its tie with the real one, and stay for good.
	testkit.Settle(phone)
}

func TestBulkInsertFindsTheRowsThatAreNotNewOrAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		setup           string
		owner           string
		applied, stale  int64
		rejections      []string
		wantOwnerOfLast string
	}{
		"all are new":          {"", "a", 1200, 0, nil, "a"},
		"one exists":           {"INSERT INTO notes VALUES ('n1199', 'a', 'older')", "a", 1199, 1, nil, "a"},
		"one was deleted":      {"INSERT INTO notes VALUES ('n1199', 'b', ''); DELETE FROM notes", "a", 1200, 0, nil, "a"},
		"one is hidden":        {"INSERT INTO notes VALUES ('n1199', 'b', '')", "a", 1199, 0, []string{"notes 'n1199' DENIED"}, "b"},
		"one breaks the check": {"ALTER TABLE notes ADD CHECK (id <> 'n1199')", "a", 1199, 0, []string{"notes 'n1199' CONSTRAINT"}, ""},
		"one is denied":        {"", "b", 1199, 0, []string{"notes 'n1199' DENIED"}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			db, g := builtin.serveNotes(t, c.setup)
			phone, laptop := g.Model(alice, testkit.OverConnect), g.Model(alice, testkit.OverConnect)
			// The row in question comes last, after a chunk has been written.
			for n := range 1200 {
				owner := "a"
				if n == 1199 {
					owner = c.owner
				}
				phone.Put("notes", fmt.Sprintf("n%04d", n), cells{"owner": owner, "body": []any{nil, "new"}[n%2]})
			}
			expectPush(t, phone.Push(), c.applied, c.stale, c.rejections...)
			db.Expect("SELECT coalesce((SELECT owner FROM notes WHERE id = 'n1199'), '')", c.wantOwnerOfLast)
			db.Expect("SELECT rows_without_clock, clocks_without_row FROM syncgate.check_table('notes')", "0|0")
			if echoed := slices.DeleteFunc(phone.Pull(), func(c payload.Change) bool { return c.Key == testkit.EncodeKey("n1199") }); len(echoed) > 0 {
				t.Errorf("the writer was sent %d of its own changes", len(echoed))
			}
			testkit.Settle(laptop)
		})
	}
}

func TestPushThatSharesACheckOfTheCatalogueSeesEveryEarlierMigration(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 5))
	var isDone atomic.Bool
	var others errgroup.Group
	for n := 2; n <= 5; n++ {
		other := newCaller(t, g, alice)
		others.Go(func() (err error) {
			for round := 0; err == nil && !isDone.Load(); round++ {
				edit := testkit.Write("notes", fmt.Sprint("a", n), cells{"body": fmt.Sprint(round)})
				_, err = other.tryPush(&syncgatev1.PushRequest{Changes: []*syncgatev1.Change{edit}})
			}
			return err
		})
	}
	defer func() {
		isDone.Store(true)
		testkit.Check(t, others.Wait())
	}()
	phone := newCaller(t, g, alice)
	for n := range 5 {
		db.Exec(fmt.Sprintf("ALTER TABLE notes ADD added%d text", n))
		expectPush(t, phone.push(testkit.Write("notes", "a1", cells{fmt.Sprint("added", n): "x"})), 1, 0)
		db.Exec(fmt.Sprintf("ALTER TABLE notes RENAME added%d TO old%[1]d; ALTER TABLE notes ADD added%[1]d integer", n))
		expectPush(t, phone.push(testkit.Write("notes", "a1", cells{fmt.Sprint("added", n): "x"})), 0, 0, "notes 'a1' INVALID_VALUE")
		db.Exec("DELETE FROM syncgate.rejections")
	}
}
