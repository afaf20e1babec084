package main

import (
	"fmt"
	"strings"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
)

// The table tallies has two rows, which everyone edits. Half of the increments of "stock" are negative, so its check refuses
// some. Those of "diary" never are.

// drawTally returns a row, an increment, its word, and the space that sets the word apart.
func (h *history) drawTally() (row string, increment int, word, space string) {
	row, increment, space = "diary", 1+h.IntN(9), pick(h, []string{" ", " ", "\n"})
	if h.percent(50) {
		row, increment = "stock", increment*pick(h, []int{-1, 1})
	}
	return row, increment, oracle.Word(h.step, increment), space
}

func (h *history) tallyLocally(d *device) {
	row, increment, word, space := h.drawTally()
	d.transact(func(a app) {
		if d.tables["tallies"].name == "" {
			return
		}
		for _, found := range a.query("SELECT words FROM tallies WHERE id = ?", row) {
			words := found["words"].(string)
			// The word goes after the one in which a random place lies.
			at := h.IntN(len(words))
			at += strings.IndexAny(words[at:]+" ", " \n")
			must(a.tx.Exec("UPDATE tallies SET count = count + ?, words = ? WHERE id = ?", increment, words[:at]+space+word+words[at:], row))
			h.record(d.name, oracle.Tallied{Row: oracle.RowID{Table: "tallies", Key: row}, Word: word})
		}
	})
}

func (h *history) tallyBySQL(*device) {
	row, increment, word, space := h.drawTally()
	words := pick(h, []string{"words || '" + space + word + "'", "'" + word + space + "' || words"})
	h.commitLater(fmt.Sprintf("UPDATE tallies SET count = count + %d, words = %s WHERE id = '%s'", increment, words, row))
}
