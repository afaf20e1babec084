package oracle

import (
	"go/build"
	"strings"
	"testing"
	"time"
)

func TestTheOracleImportsOnlyTheStandardLibrary(t *testing.T) {
	own, err := build.ImportDir(".", 0)
	if err != nil || strings.Contains(strings.Join(own.Imports, " "), ".") {
		t.Errorf("it imports %q, %v", own.Imports, err)
	}
}

// at returns the time of a story's nth event. They are a second apart, from 0.
func at(n int) time.Time { return time.Unix(int64(n), 0) }

func TestTheOracleTellsBrokenPromisesFromKeptOnes(t *testing.T) {
	note, project, task, member := RowID{"notes", "ann/n#1~"}, RowID{"projects", "p#1~"}, RowID{"tasks", "t#1~"}, RowID{"members", "g#1~/ann"}
	titled := func(title string) Row { return Row{"owner": "ann", "id": "n#1~", "title": title} }
	edit := func(from, to string) Write { return Write{note, titled(from), Row{"title": to}} }
	commit := func(id RowID, row Row) Commit { return Commit{Rows: Rows{id: row}} }
	lostTo := func(kept string) Reported {
		return Reported{Conflicts: []Conflict{{Row: note, Column: "title", Lost: "b#1~", Kept: kept}}}
	}
	restored := func(inFile string) Loaded {
		return Loaded{Rows: Rows{note: titled("a#1~")}, BackupAt: at(0), Files: map[string]Rows{"ann/0": {note: titled(inFile)}}}
	}
	waiting := Reported{Rejections: []Rejection{{Row: note, Values: Row{"title": "b#1~"}, WillRetry: true}}}
	write, landing, synced := edit("a#1~", "b#1~"), commit(note, titled("b#1~")), Synced{Began: at(100)}
	joins, leaves := commit(member, Row{"team": "g#1~", "member": "ann"}), commit(member, nil)
	secret, received := commit(task, Row{"id": "t#1~", "project": "p#1~", "title": "s#1~"}), Received{[]string{"s#1~"}}
	tally := RowID{"tallies", "stock"}
	typed, counted := Tallied{tally, Word(1, -2)}, func(count, words string) Commit { return commit(tally, Row{"count": count, "words": words}) }
	const unaccounted, leaked = "has not landed", "could at no time read"

	for name, c := range map[string]struct {
		story   []any
		problem string
	}{
		"a write lands":                       {[]any{write, landing, synced}, ""},
		"a write vanishes":                    {[]any{write, synced}, unaccounted},
		"a write is made during the sync":     {[]any{write, Synced{Began: at(0)}}, ""},
		"a write lands only later":            {[]any{write, synced, landing}, unaccounted},
		"a delete vanishes":                   {[]any{Write{Row: note, Before: titled("a#1~")}, synced}, "its delete"},
		"a write is replaced":                 {[]any{write, edit("b#1~", "c#1~"), commit(note, titled("c#1~")), synced}, ""},
		"a pull hides it before the next":     {[]any{write, edit("a#1~", "c#1~"), commit(note, titled("c#1~")), synced}, unaccounted},
		"it loses to another":                 {[]any{write, commit(note, titled("z#1~")), lostTo("z#1~"), synced}, ""},
		"it loses to nobody":                  {[]any{write, lostTo("z#1~"), synced}, "nobody has written"},
		"it waits":                            {[]any{write, waiting, synced}, ""},
		"it waits, and then vanishes":         {[]any{write, waiting, Reported{}, synced}, unaccounted},
		"its device goes back to before it":   {[]any{write, DeviceRestored{BackupAt: at(0)}, synced}, ""},
		"its device goes back to after it":    {[]any{write, DeviceRestored{BackupAt: at(2)}, synced}, unaccounted},
		"a restored server gets it again":     {[]any{write, landing, restored("b#1~"), landing, synced}, ""},
		"a restored server does not":          {[]any{write, landing, restored("b#1~"), synced}, unaccounted},
		"a restore destroys its last copy":    {[]any{write, landing, restored("z#1~"), synced}, ""},
		"so does a backup that lacks the row": {[]any{write, landing, restored("b#1~"), DeviceRestored{BackupAt: at(2)}, synced}, ""},
		"but not one that has it":             {[]any{write, landing, restored("b#1~"), DeviceRestored{at(2), Rows{note: titled("b#1~")}}, synced}, unaccounted},
		"an increment lands":                  {[]any{typed, counted("3", "w0x5 w1xminus2"), synced}, ""},
		"an increment counts twice":           {[]any{typed, counted("1", "w0x5 w1xminus2")}, "add up to 3"},
		"a word is repeated":                  {[]any{typed, counted("1", "w0x5 w1xminus2 w1xminus2")}, "twice"},
		"a word is overwritten":               {[]any{counted("5", "w0x5"), counted("1", "w2x1")}, "has lost w0x5"},
		"a word vanishes":                     {[]any{typed, synced}, unaccounted},
		"a word is dismissed":                 {[]any{typed, Reported{Rejections: []Rejection{{Row: tally, WillRetry: true}}, Dismissed: true}, Reported{}, synced}, ""},
		"a restored server lacks a word":      {[]any{typed, counted("3", "w0x5 w1xminus2"), restored("a#1~"), synced}, unaccounted},
		"a file differs":                      {[]any{Settled{File: Rows{note: titled("b#1~")}, Selected: Rows{note: titled("a#1~")}}}, "SELECT gives"},
		"a file lacks a row":                  {[]any{Settled{Selected: Rows{note: titled("a#1~")}}}, "SELECT gives"},
		"a member gets a task":                {[]any{joins, secret, leaves, received}, ""},
		"random bytes look like a token":      {[]any{received}, ""},
		"a stranger gets it":                  {[]any{secret, received}, leaked},
		"a former member gets a later value":  {[]any{joins, leaves, secret, received}, leaked},
	} {
		events := []Event{{At: at(0), What: Loaded{Rows: Rows{note: titled("a#1~"), project: {"id": "p#1~", "team": "g#1~"}}}}}
		for _, what := range c.story {
			events = append(events, Event{At: at(len(events)), Device: "ann/0", What: what})
		}
		_, violation := Check(events)
		if (violation == nil) != (c.problem == "") || violation != nil && (!strings.Contains(violation.Problem, c.problem) || len(violation.History) == 0) {
			t.Errorf("%s: got %v, want %q", name, violation, c.problem)
		}
	}
}
