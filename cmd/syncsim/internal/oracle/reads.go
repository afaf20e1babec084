package oracle

import (
	"fmt"
	"time"
)

// visibilityLag is how far the order in which commits become visible may stray from their order in the log. So for this
// long, a row and a membership count as having existed together.
const visibilityLag = 100 * time.Millisecond

// readCheck checks that no device has received a key or a value that its user could at no time read.
type readCheck struct {
	server Rows
	// recent has the rows that were there a moment ago, and previous all rows before the last commit.
	recent   []replacedRow
	previous Rows
	// allowed has, by user, the tokens that it could read or has written itself. received has them by device.
	allowed, received map[string]map[string]bool
	// rowOf has a row that has had each token.
	rowOf map[string]RowID
}

type replacedRow struct {
	id  RowID
	row Row
	at  time.Time
}

func newReadCheck(server Rows) *readCheck {
	return &readCheck{
		server: server, previous: Rows{}, rowOf: map[string]RowID{},
		allowed: map[string]map[string]bool{}, received: map[string]map[string]bool{},
	}
}

func add(sets map[string]map[string]bool, name, item string) {
	if sets[name] == nil {
		sets[name] = map[string]bool{}
	}
	sets[name][item] = true
}

func (c *readCheck) follow(e Event) {
	switch what := e.What.(type) {
	case Write:
		for _, value := range what.Cells {
			add(c.allowed, UserOf(e.Device), value)
		}
	case Received:
		for _, token := range what.Tokens {
			add(c.received, e.Device, token)
		}
	case Loaded:
		c.recent = nil
		clear(c.previous)
		c.noteRows(what.Rows, e.At)
	case Commit:
		c.noteRows(what.Rows, e.At)
	}
}

func (c *readCheck) noteRows(written Rows, at time.Time) {
	for len(c.recent) > 0 && at.Sub(c.recent[0].at) > visibilityLag {
		c.recent = c.recent[1:]
	}
	for id, row := range written {
		if old := c.previous[id]; old != nil {
			c.recent = append(c.recent, replacedRow{id, old, at})
		}
		c.previous[id] = row
		for _, value := range row {
			if _, isKnown := c.rowOf[value]; !isKnown {
				c.rowOf[value] = id
			}
		}
	}
	c.allowVisible()
}

// allowVisible restates the policies of schema.sql.
func (c *readCheck) allowVisible() {
	eachRow := func(visit func(RowID, Row)) {
		for id, row := range c.server {
			visit(id, row)
		}
		for _, old := range c.recent {
			visit(old.id, old.row)
		}
	}
	membersOf, teamsOfProject := map[string][]string{}, map[string][]string{}
	eachRow(func(id RowID, row Row) {
		switch id.Table {
		case "members":
			membersOf[row["team"]] = append(membersOf[row["team"]], row["member"])
		case "projects":
			teamsOfProject[id.Key] = append(teamsOfProject[id.Key], row["team"])
		}
	})
	eachRow(func(id RowID, row Row) {
		var readers []string
		switch id.Table {
		case "notes":
			readers = []string{row["owner"]}
		case "members":
			readers = []string{row["member"]}
		case "teams":
			readers = membersOf[row["id"]]
		case "projects":
			readers = membersOf[row["team"]]
		case "tasks":
			for _, team := range teamsOfProject[row["project"]] {
				readers = append(readers, membersOf[team]...)
			}
		}
		for _, user := range readers {
			for _, value := range row {
				add(c.allowed, user, value)
			}
		}
	})
}

func (c *readCheck) findLeak() *Violation {
	for device, tokens := range c.received {
		for token := range tokens {
			if !c.allowed[UserOf(device)][token] && c.wasWritten(token) {
				return &Violation{Device: device, Row: c.rowOf[token], Problem: fmt.Sprintf("it has received %s, which its user could at no time read", token)}
			}
		}
	}
	return nil
}

// wasWritten is false for what only looks like a token, as four of a reply's random bytes now and then do.
func (c *readCheck) wasWritten(token string) bool {
	_, isKnown := c.rowOf[token]
	for _, tokens := range c.allowed {
		isKnown = isKnown || tokens[token]
	}
	return isKnown
}

func (c *readCheck) count() (count int) {
	for _, tokens := range c.received {
		count += len(tokens)
	}
	return count
}
