package behaviour

import (
	"slices"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/packed"
)

// reader is a device that stores pages of a few rows, or fails to.
type reader struct {
	*offlineCaller
	// stored is the cursor in its file, and rows the keys.
	stored string
	rows   map[string]bool
}

func newReader(t *testing.T, g *testkit.Gateway) *reader {
	r := &reader{offlineCaller: newOfflineCaller(t, g, alice), rows: map[string]bool{}}
	first := r.request()
	first.MaxBytes = 100
	if result := r.store(r.send(first)); result.GetMayReadAhead() {
		t.Fatal("the device may read ahead of the outcomes of its upload")
	}
	return r
}

func (r *reader) asking(cursor string, readsAhead bool) *syncgatev1.ExchangeRequest {
	request := r.request()
	request.Upload, request.Cursor, request.ReadsAhead, request.MaxBytes = nil, cursor, readsAhead, 100
	return request
}

func (r *reader) send(request *syncgatev1.ExchangeRequest) *syncgatev1.ExchangeResult {
	r.t.Helper()
	result, err := r.trySend(request)
	if err != nil || result.GetStartOver() != nil {
		r.t.Fatalf("the exchange gave {%v} and the error %v", result, err)
	}
	return result
}

func (r *reader) next() *syncgatev1.ExchangeResult { return r.send(r.asking(r.stored, false)) }

func (r *reader) aheadOf(page *syncgatev1.ExchangeResult) *syncgatev1.ExchangeResult {
	r.t.Helper()
	if !page.GetMayReadAhead() {
		r.t.Fatalf("the device may not read ahead of {%v}", page)
	}
	return r.send(r.asking(page.GetCursor(), true))
}

func (r *reader) store(page *syncgatev1.ExchangeResult) *syncgatev1.ExchangeResult {
	for _, run := range page.GetRows() {
		testkit.Check(r.t, packed.Read(run, func(row packed.Row) error {
			if r.rows[row.Key[0].Data()] = true; row.Kind != packed.Write {
				delete(r.rows, row.Key[0].Data())
			}
			return nil
		}))
	}
	r.stored = page.GetCursor()
	return page
}

// finish pulls the rest, and returns how many rows that took.
func (r *reader) finish(db *testkit.Database) (pulled int) {
	r.t.Helper()
	for more := true; more; {
		page := r.store(r.next())
		more, pulled = page.GetMore(), pulled+len(pageOf(r.t, page))
	}
	want := db.Query("SELECT id FROM notes").Lines()
	if len(want) != len(r.rows) || slices.ContainsFunc(want, func(id string) bool { return !r.rows[id] }) {
		r.t.Fatalf("the device has %v, want %v", r.rows, want)
	}
	return pulled
}

func TestReadingAheadSendsNoStoredRowTwice(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 20))
	r := newReader(t, g)
	page := r.next()
	for range 3 {
		next := r.aheadOf(page)
		r.store(page)
		page = next
	}
	r.store(page)
	if had := len(r.rows); r.finish(db) != 20-had {
		t.Errorf("the device had %d of 20 rows, and was sent some of them again", had)
	}
}

func TestPageThatWasReadAheadOfAndNeverStoredComesAgain(t *testing.T) {
	for name, comeBack := range map[string]func(r *reader, lost *syncgatev1.ExchangeResult){
		"at once":        func(*reader, *syncgatev1.ExchangeResult) {},
		"and loses more": func(r *reader, _ *syncgatev1.ExchangeResult) { r.next() },
		"with an upload": func(r *reader, _ *syncgatev1.ExchangeResult) {
			r.cursor = r.stored
			r.store(r.exchange(packRow(packed.Insert, "notes", "new", note("a", ""))))
			r.rows["new"] = true
		},
		"as a delayed request": func(r *reader, lost *syncgatev1.ExchangeResult) {
			r.next()
			r.store(lost)
		},
	} {
		t.Run(name, func(t *testing.T) {
			db, g := builtin.serveNotes(t, manyNotes("a", 20))
			r := newReader(t, g)
			lost := r.next()
			r.aheadOf(lost)
			comeBack(r, lost)
			r.finish(db)
		})
	}
}

func TestSecondProcessDoesNotSpoilWhatTheFirstHasReadAhead(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 20))
	r := newReader(t, g)
	page := r.next()
	for _, page := range []*syncgatev1.ExchangeResult{page, r.aheadOf(page)} {
		if dropped := r.next(); dropped.GetMayReadAhead() {
			t.Error("the second process may read ahead of a page that the file will never have")
		}
		r.store(page)
	}
	r.finish(db)
}

func TestPruneKeepsTheTombstonesOfAPageThatWasReadAheadOf(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 60))
	r := newReader(t, g)
	r.finish(db)
	db.Exec("DELETE FROM notes")
	r.aheadOf(r.next())
	db.Run("prune", "--older-than", "0s")
	r.finish(db)
}

func TestReadingAheadIsRefusedUnlessItFollowsTheLastPage(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 20))
	r := newReader(t, g)
	earlier, last := r.next(), r.next()
	withUpload := r.asking(last.GetCursor(), true)
	withUpload.Upload = r.request().GetUpload()
	expectNoWrites := watchForWrites(db)
	for _, request := range []*syncgatev1.ExchangeRequest{r.asking(earlier.GetCursor(), true), r.asking(r.stored, true), r.asking("9.X", true), withUpload} {
		_, err := r.trySend(request)
		expectCode(t, err, connect.CodeFailedPrecondition, "ask again without reads_ahead")
	}
	expectNoWrites()
	r.store(earlier)
	r.finish(db)
}
