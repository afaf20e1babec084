package oracle

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// historyLines is how much of a row's history a violation shows.
const historyLines = 40

// Violation is a broken promise.
type Violation struct {
	Device  string
	Row     RowID
	Problem string
	// History has the last events that bear on the row and the device.
	History []string
}

func (v *Violation) String() string {
	return fmt.Sprintf("%s: %v: %s\n\n%s", cmp.Or(v.Device, "server"), v.Row, v.Problem, strings.Join(v.History, "\n"))
}

// Counts says how often each outcome was seen, which shows that a simulation has tried something.
type Counts map[string]int

// UserOf returns the user of a device, whose name is such as "ann/1".
func UserOf(device string) string {
	user, _, _ := strings.Cut(device, "/")
	return user
}

// Check replays a history, and returns its first violation. Commits must be in the order of the log.
func Check(events []Event) (Counts, *Violation) {
	events = slices.Clone(events)
	slices.SortStableFunc(events, func(a, b Event) int { return a.At.Compare(b.At) })
	server := Rows{}
	writes, reads, merges := newWriteCheck(server), newReadCheck(server), newMergeCheck()
	for i, e := range events {
		switch what := e.What.(type) {
		case Loaded:
			clear(server)
			maps.Copy(server, what.Rows)
		case Commit:
			maps.Copy(server, what.Rows)
			maps.DeleteFunc(server, func(_ RowID, row Row) bool { return row == nil })
		}
		reads.follow(e)
		if v := cmp.Or(writes.follow(e), merges.follow(e), checkSettled(e)); v != nil {
			return writes.counts, v.withHistory(events[:i+1])
		}
	}
	if v := reads.findLeak(); v != nil {
		return writes.counts, v.withHistory(events)
	}
	writes.counts["keys and values received"] = reads.count()
	merges.addCounts(writes.counts)
	return writes.counts, nil
}

func checkSettled(e Event) *Violation {
	settled, _ := e.What.(Settled)
	for _, rows := range []Rows{settled.File, settled.Selected} {
		for id := range rows {
			if file, selected := settled.File[id], settled.Selected[id]; !maps.Equal(file, selected) {
				return &Violation{Device: e.Device, Row: id, Problem: fmt.Sprintf("the file has [%v], and SELECT gives [%v]", file, selected)}
			}
		}
	}
	return nil
}

// LastNotes returns the last things that have happened on the server, for a failure that concerns no row.
func LastNotes(events []Event) []string {
	notes := slices.DeleteFunc(slices.Clone(events), func(e Event) bool {
		_, isNote := e.What.(Note)
		_, isLoaded := e.What.(Loaded)
		return !isNote && !isLoaded
	})
	return (&Violation{}).withHistory(notes).History
}

func (v *Violation) withHistory(events []Event) *Violation {
	last := map[string]string{}
	for _, e := range events {
		line := e.describe(v.Device, v.Row)
		kind := fmt.Sprintf("%s %T", e.Device, e.What)
		// A waiting row is listed after each sync, and many syncs can follow each other.
		_, isList := e.What.(Reported)
		if line == "" || isList && last[kind] == line {
			continue
		}
		last[kind], line = line, fmt.Sprintf("  %-7s %s", cmp.Or(e.Device, "server"), line)
		if count := len(v.History); count > 0 && strings.HasSuffix(v.History[count-1], line) {
			continue
		}
		v.History = append(v.History, fmt.Sprintf("%8.3f%s", e.At.Sub(events[0].At).Round(time.Millisecond).Seconds(), line))
	}
	v.History = v.History[max(0, len(v.History)-historyLines):]
	return v
}
