package behaviour

import (
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/tables"
	"github.com/syncgate/syncgate/pgapply"
)

func TestLargeFirstSyncComesInBoundedPagesAndResumesAfterACut(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 30_000), "INSERT INTO notes VALUES ('large', 'a', repeat('0123456789ab', 1000000))")
	phone := g.Model(alice, testkit.OverConnect)
	for pages, more := 0, true; more; pages++ {
		if pages == 3 {
			phone.CopyPull()()
			phone.Gateway = db.Serve()
		}
		page, size := phone.PullPage(), 0
		for _, c := range page.Changes {
			size += len(c.Value.Data())
		}
		if more = page.More; size > pgapply.DefaultPageBytes && len(page.Changes) > 2 {
			t.Fatalf("page %d has %d bytes of values in %d changes", pages, size, len(page.Changes))
		}
	}
	phone.ExpectInSync()
	if len(phone.Received) != 2*30_001 {
		t.Fatalf("got %d cells, want each once", len(phone.Received))
	}
}

func TestEnablingALargeTableShowsProgressAndLetsWritesThrough(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema + manyNotes("b", 40_000))
	writer, steps := db.Login(testkit.Owner), 0
	_, err := tables.Enable(t.Context(), db.Conn(), "builtin", "notes", func(done, _ int64) {
		// The first of these rows has a clock by now, and the second has none until the last step.
		steps++
		writer.Exec(fmt.Sprintf(`UPDATE notes SET owner = 'a', body = '%d' WHERE id IN ('b%[2]d', 'b3999%[2]d');
			DELETE FROM notes WHERE id IN ('b10%[2]d', 'b3998%[2]d'); INSERT INTO notes VALUES ('new%[2]d', 'a')`, done, steps))
	})
	if err != nil || steps < 2 {
		t.Fatalf("got %d steps of progress and the error %v", steps, err)
	}
	db.Expect("SELECT (SELECT count(*) FROM syncgate.clocks WHERE syncgate.is_alive(length)) = count(*) FROM notes", "1")
	testkit.Settle(db.Serve().Model(alice, testkit.OverConnect))
}
