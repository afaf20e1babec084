package ledger

import (
	"bytes"
	"slices"
	"strconv"
	"testing"

	"github.com/syncgate/syncgate/payload"
)

// afterOnePage has sent row 1 live and row 2 as a tombstone, in page 1.
func afterOnePage() (*Ledger, *Table) {
	l, _ := Decode(nil)
	t := l.Table(7)
	t.SentLive(1, 1, 3)
	t.SentTombstone(2, 2)
	t.AddMisspelledKey("key", 1)
	l.Issued = 1
	return l, t
}

func TestCursorDecidesWhatIsOwed(t *testing.T) {
	for _, c := range []struct {
		name          string
		cursor        int64
		owed, leaving []uint64
		ahead         bool
	}{
		{"the page's own", 1, nil, nil, false},
		{"the one before", 0, []uint64{1}, []uint64{2}, false},
		{"one from the future", 9, []uint64{1, 2}, []uint64{2}, true},
	} {
		l, table := afterOnePage()
		ahead := l.Resume(Visit{Cursor: c.cursor, Continuity: &Continuity{}}).Ahead
		if ahead != c.ahead || !slices.Equal(table.Owed.ToArray(), c.owed) || !slices.Equal(table.Leaving.ToArray(), c.leaving) {
			t.Errorf("%s: ahead %v, owed %v, leaving %v", c.name, ahead, &table.Owed, &table.Leaving)
		}
		if l.Issued < c.cursor {
			t.Errorf("%s: the next page would be number %d", c.name, l.Issued+1)
		}
	}
}

func TestOldOffsetHoldsUntilThePageIsConfirmed(t *testing.T) {
	l, table := afterOnePage()
	if before, after := table.OffsetAt(1, 2), table.OffsetAt(1, 3); before != 0 || after != 2 {
		t.Fatalf("offsets below and at the page's length are %d and %d, want 0 and 2", before, after)
	}
	l.Resume(Visit{Cursor: 1, Continuity: &Continuity{}})
	if got := table.OffsetAt(1, 2); got != 2 {
		t.Fatalf("the offset after confirming is %d, want 2", got)
	}
}

func TestLedgerSurvivesEncodingAndRefusesACutCopy(t *testing.T) {
	l, _ := afterOnePage()
	l.Snapshot, l.Adapter.KnownTable, l.DeletedUnknownKeys = Snapshot{Next: 90, Running: []int64{80}}, TableName{"notes", 1}, true
	data := l.Encode()
	again, err := Decode(data)
	if err != nil || !bytes.Equal(again.Encode(), data) || again.Table(7).OffsetAt(1, 3) != 2 || !again.Snapshot.Misses(80) {
		t.Fatalf("got %+v, %v", again, err)
	}
	for size := 1; size < len(data); size++ {
		if _, err := Decode(data[:size]); err == nil {
			t.Fatalf("the first %d of %d bytes were accepted", size, len(data))
		}
	}
}

func TestSnapshotSeesItsOwnTransactionAndNoOtherThatIsOpen(t *testing.T) {
	s, err := ParseSnapshot("10:14:10,12", 16)
	var missed []int64
	for stamp := int64(9); stamp <= 17; stamp++ {
		if s.Misses(stamp) {
			missed = append(missed, stamp)
		}
	}
	if want := []int64{10, 12, 14, 15, 17}; err != nil || !slices.Equal(missed, want) {
		t.Fatalf("misses %v, %v; want %v", missed, err, want)
	}
}

func TestDeletedSpellingsAreBoundedAndSurviveEncoding(t *testing.T) {
	l, table := afterOnePage()
	key := func(n int) payload.Key { return payload.Key(strconv.Itoa(n)) }
	for n := range maxDeletedSpellings + 1 {
		table.NoteDeletedSpelling(key(n), 4)
	}
	table.NoteDeletedSpelling(key(0), 6)
	table.NoteDeletedSpelling(key(1), 2)
	again, err := Decode(l.Encode())
	if err != nil {
		t.Fatal(err)
	}
	for n, want := range map[int]int64{0: 6, 1: 4, maxDeletedSpellings - 1: 4, maxDeletedSpellings: 0} {
		if got := again.Table(7).SpellingDeletedAt(key(n)); got != want {
			t.Errorf("key %d was deleted at %d, want %d", n, got, want)
		}
	}
}
