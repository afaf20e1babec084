package rowindex_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/rowindex"
	"github.com/syncgate/syncgate/payload"
)

func cell(table, key, column string, length int64) payload.Change {
	return payload.Change{Table: table, Key: payload.NewKey(payload.Text(key)), Column: column, CausalLength: length}
}

func describe(p *payload.Payload) string {
	var lines []string
	for _, run := range rowindex.Of(p).Runs {
		line := fmt.Sprint(p.At(int(run.Position)).Table, "@", run.CausalLength)
		rowindex.EachChange(p, run, func(c payload.Change) { line += " " + c.Column })
		lines = append(lines, line)
	}
	return strings.Join(lines, ", ")
}

func TestIndexIsTheSameHoweverThePayloadWasMade(t *testing.T) {
	changes := []payload.Change{
		cell("notes", "1", "a", 1), cell("notes", "1", "b", 1), cell("notes", "1", "c", 3),
		cell("notes", "2", "d", 3), cell("tasks", "2", "e", 3), cell("notes", "1", "f", 1),
	}
	var builder rowindex.Builder
	for _, c := range changes {
		builder.Append(c)
	}
	decoded, err := rowindex.Decode(payload.New(changes...).Encode(), 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	const want = "notes@1 a b, notes@3 c, notes@3 d, tasks@3 e, notes@1 f"
	for name, p := range map[string]*payload.Payload{"appended": payload.New(changes...), "built": builder.Payload(), "decoded": decoded} {
		if got := describe(p); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
		if got := rowindex.Of(p).Tables; !slices.Equal(got, []string{"notes", "tasks"}) {
			t.Errorf("%s: the tables are %q", name, got)
		}
	}
}

func TestIndexFollowsChangesToADecodedPayload(t *testing.T) {
	for want, change := range map[string]func(*payload.Payload){
		"notes@1 a b": func(p *payload.Payload) { p.Append(cell("notes", "1", "b", 1)) },
		"notes@1 a c": func(p *payload.Payload) { p.Extend(payload.New(cell("notes", "1", "c", 1))) },
		"":            (*payload.Payload).Reset,
	} {
		p, err := rowindex.Decode(payload.New(cell("notes", "1", "a", 1)).Encode(), 1<<20)
		if err != nil {
			t.Fatal(err)
		}
		change(p)
		if got := describe(p); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestThePublicDecodeMakesNoIndex(t *testing.T) {
	made := payload.New(cell("notes", "1", "a", 1))
	made.Format = 1
	if decoded, err := payload.Decode(made.Encode(), 1<<20); err != nil || !reflect.DeepEqual(decoded, made) {
		t.Errorf("got %+v and %v, want %+v", decoded, err, made)
	}
}
