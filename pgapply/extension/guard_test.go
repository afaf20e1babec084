package extension

import (
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/codec"
	"github.com/syncgate/syncgate/pgapply/internal/columns"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// These tests need no extension, so the guards' logic is checked on every machine.

var text = codec.For(codec.Type{OID: pgtype.TextOID, Name: "text", Textual: true})

var notes = &table{
	Name:  "notes",
	key:   []*column{{columns.Column{Name: "id", Codec: codec.For(codec.Type{OID: pgtype.Int8OID})}}},
	cells: []*column{{columns.Column{Name: "body", DeclaredType: "character varying(3)", Codec: text}}},
}

func row(place string, versions map[string]int64) *storedRow {
	return &storedRow{ctid: place, versions: versions, values: map[string]payload.Value{"body": payload.Text("m")}}
}

func writing(length, version int64, body string) pushed.Intent {
	return pushed.Intent{Length: length, Cells: map[string]payload.Cell{"body": {Value: payload.Text(body), Version: version}}}
}

func TestScreenKeepsFromTheExtensionWhatItWouldMishandle(t *testing.T) {
	live, dead := map[string]int64{"body": 2}, map[string]int64{payload.RowMarker: 2}
	for name, c := range map[string]struct {
		in     pushed.Intent
		row    *storedRow
		known  bool
		cells  int
		reason pgapply.Reason
	}{
		"a delete of a visible row":      {pushed.Intent{Length: 2}, row("(0,1)", live), true, 1, ""},
		"a delete of a hidden row":       {pushed.Intent{Length: 2}, row("", live), false, 0, pgapply.ReasonDenied},
		"a delete of an unknown key":     {pushed.Intent{Length: 2}, row("", nil), false, 0, ""},
		"an update of a hidden row":      {writing(1, 1000, "x"), row("", live), false, 0, pgapply.ReasonDenied},
		"a winning update":               {writing(1, 3, "a"), row("(0,1)", live), true, 1, ""},
		"a losing tie":                   {writing(1, 2, "a"), row("(0,1)", live), true, 0, ""},
		"a write without clocks":         {writing(pgapply.WriteNow, 0, "a"), row("(0,1)", live), true, 1, ""},
		"an update of a deleted row":     {writing(1, 3, "a"), row("", dead), true, 0, ""},
		"an insert on another's old key": {writing(1, 1, "a"), row("", dead), false, 0, pgapply.ReasonConstraint},
		"text that is too long":          {writing(1, 1, "seven"), row("", nil), false, 0, pgapply.ReasonInvalidValue},
		"a NUL":                          {writing(1, 1, "\x00"), row("", nil), false, 0, pgapply.ReasonInvalidValue},
		"a version out of reach":         {writing(1, 1<<40, "a"), row("(0,1)", live), true, 0, pgapply.ReasonInvalidValue},
	} {
		p := notes.choosePlan(c.in, c.row, c.known)
		var reason pgapply.Reason
		if p.refusal != nil {
			reason = p.refusal.Reason
		}
		if len(p.cells) != c.cells || reason != c.reason {
			t.Errorf("%s: got %d cells and the reason %q, want %d and %q", name, len(p.cells), reason, c.cells, c.reason)
		}
	}
}

func TestOnlyAWriteWithItsClockCountsAsLanded(t *testing.T) {
	before := row("(0,1)", map[string]int64{"body": 1})
	for name, c := range map[string]struct {
		length int64
		after  *storedRow
		want   verdict
	}{
		"an update":                      {1, row("(0,2)", map[string]int64{"body": 2}), landed},
		"a clock raised without a write": {1, row("(0,1)", map[string]int64{"body": 2}), forged},
		"a delete":                       {2, row("", map[string]int64{payload.RowMarker: 2}), landed},
		"a tombstone for a row that is":  {2, row("(0,1)", map[string]int64{payload.RowMarker: 2}), forged},
		"a silent rollback":              {1, before, unchanged},
	} {
		if got := (&plan{length: c.length, certain: true}).judge(before, c.after); got != c.want {
			t.Errorf("%s: got the verdict %d, want %d", name, got, c.want)
		}
	}
}

func TestChunksShareASitePrefixThatNoOtherSubjectCanHave(t *testing.T) {
	site := payload.SiteID{1}
	first, second, borrowed := siteFor("a", site, 0), siteFor("a", site, 1), siteFor("b", site, 0)
	prefix := func(id payload.SiteID) string { return string(id[:sitePrefixBytes]) }
	if first == second || prefix(first) != prefix(second) || prefix(first) == prefix(borrowed) {
		t.Fatalf("got the sites %s, %s and %s", first, second, borrowed)
	}
}

func TestIntegerKeyIsOneRowHoweverItIsEncoded(t *testing.T) {
	number, digits := payload.NewKey(payload.Integer(7)), payload.NewKey(payload.Text("7"))
	if keyDigest(notes, number) != keyDigest(notes, digits) || notes.deviceKey(digits) != number {
		t.Fatalf("the key %s is served as %s", digits, notes.deviceKey(digits))
	}
}
