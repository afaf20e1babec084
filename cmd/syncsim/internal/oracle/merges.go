package oracle

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Each write to the table tallies adds a number to its counter, and puts a word in its text that names the number. So the
// text says which increments have landed.

// Word returns the word for an increment. No two may have the same id.
func Word(id, increment int) string {
	return strings.Replace(fmt.Sprintf("w%dx%d", id, increment), "-", "minus", 1)
}

// Tallied is a committed local write to a row of tallies.
type Tallied struct {
	Row  RowID
	Word string
}

type typedWord struct {
	Tallied
	device string
	// owedSince is when it was typed, or when a restore of the server took it away.
	madeAt, owedSince time.Time
	// isConfirmed is set once a sync has ended with the word on the server. Until then, dismissing its row gives it up.
	isConfirmed, isGivenUp bool
}

// mergeCheck checks after each commit that a counter is the sum of its landed increments, and that its text has each word
// once. It also checks that a word lands by the end of the first sync that began after it, unless its row is refused.
type mergeCheck struct {
	// onServer has the words of each row.
	onServer map[RowID]map[string]bool
	typed    []*typedWord
	// waiting has the refused rows in each device's last list.
	waiting map[deviceRow]bool
}

func newMergeCheck() *mergeCheck {
	return &mergeCheck{onServer: map[RowID]map[string]bool{}, waiting: map[deviceRow]bool{}}
}

func (c *mergeCheck) follow(e Event) *Violation {
	switch what := e.What.(type) {
	case Tallied:
		c.typed = append(c.typed, &typedWord{Tallied: what, device: e.Device, madeAt: e.At, owedSince: e.At})
	case Commit:
		return c.checkRows(what.Rows)
	case Loaded:
		clear(c.onServer)
		violation := c.checkRows(what.Rows)
		for _, w := range c.typed {
			if !c.hasLanded(w) {
				w.owedSince, w.isConfirmed = e.At, false
			}
		}
		return violation
	case Reported:
		c.noteReports(e.Device, what)
	case DeviceRestored:
		for _, w := range c.typedOn(e.Device) {
			w.isConfirmed, w.isGivenUp = false, w.isGivenUp || w.madeAt.After(what.BackupAt)
		}
	case Synced:
		return c.findMissing(e.Device, what.Began)
	}
	return nil
}

func (c *mergeCheck) hasLanded(w *typedWord) bool { return c.onServer[w.Row][w.Word] }

func (c *mergeCheck) typedOn(device string) []*typedWord {
	return slices.DeleteFunc(slices.Clone(c.typed), func(w *typedWord) bool { return w.device != device })
}

func (c *mergeCheck) checkRows(rows Rows) *Violation {
	for id, row := range rows {
		if id.Table != "tallies" {
			continue
		}
		if problem := c.checkRow(id, row); problem != "" {
			return &Violation{Row: id, Problem: problem}
		}
	}
	return nil
}

func (c *mergeCheck) checkRow(id RowID, row Row) (problem string) {
	words, sum := map[string]bool{}, 0
	for word := range strings.FieldsSeq(row["words"]) {
		_, number, _ := strings.Cut(word, "x")
		increment, err := strconv.Atoi(strings.Replace(number, "minus", "-", 1))
		if err != nil || words[word] {
			return fmt.Sprintf("its text has %s twice, or nobody has typed that", word)
		}
		words[word], sum = true, sum+increment
	}
	for word := range c.onServer[id] {
		if !words[word] {
			return fmt.Sprintf("its text has lost %s", word)
		}
	}
	if c.onServer[id] = words; row["count"] != strconv.Itoa(sum) {
		return fmt.Sprintf("its counter is %s, and its landed increments add up to %d", row["count"], sum)
	}
	return ""
}

func (c *mergeCheck) noteReports(device string, reported Reported) {
	for _, w := range c.typedOn(device) {
		isRefused := slices.ContainsFunc(reported.Rejections, func(r Rejection) bool { return r.Row == w.Row && r.WillRetry })
		c.waiting[deviceRow{device, w.Row}] = isRefused
		w.isGivenUp = w.isGivenUp || isRefused && reported.Dismissed && !w.isConfirmed
	}
}

func (c *mergeCheck) findMissing(device string, before time.Time) *Violation {
	for _, w := range c.typedOn(device) {
		switch {
		case !w.owedSince.Before(before) || c.waiting[deviceRow{device, w.Row}]:
		case c.hasLanded(w):
			w.isConfirmed = true
		case !w.isGivenUp:
			return &Violation{Device: device, Row: w.Row, Problem: fmt.Sprintf("its word %s has not landed or been reported as refused", w.Word)}
		}
	}
	return nil
}

func (c *mergeCheck) addCounts(counts Counts) {
	for _, w := range c.typed {
		if c.hasLanded(w) {
			counts["merging edits that landed once"]++
		} else {
			counts["merging edits that were dismissed or destroyed by a restore"]++
		}
	}
}
