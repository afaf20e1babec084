package builtin

import (
	"encoding/json"
	"maps"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// The capture trigger counts each write as if SQL had made it. After a push, the gateway corrects those clocks: the cells
// get the device's versions, and the device is noted as their writer, so that it is not sent its own changes.

// clockAfterWrite returns the clock that a row must have after its plan was carried out, given the row as it was read back.
// differs is false if the trigger has already recorded just that.
func (p *push) clockAfterWrite(t *tableAccess, a *attempt) (c clock, differs bool) {
	before, after := a.before, a.after
	c = after.clock
	c.length, c.cells = max(c.length, a.plan.length), maps.Clone(c.cells)
	if a.plan.newLife {
		c.cells, c.writer, c.insertXID = nil, p.device.ID, p.xid
	}
	if isNewClock := before.id == 0 || after.id != before.id && after.length == 1; isNewClock && c.keySpelling == "" {
		// Every device gets the row under the key as its first writer spelled it.
		if canonical, _ := t.canonicalKey(c.key); canonical != a.Key {
			c.keySpelling = a.Key
		}
	}
	p.setCellClocks(t, a, &c)
	return c, c.cells != nil || after.cells != nil || c.length != after.length || c.writer != after.writer || c.keySpelling != after.keySpelling
}

// setCellClocks compares each cell with what the device sent. Whatever the server has made of it goes back to the device.
func (p *push) setCellClocks(t *tableAccess, a *attempt, c *clock) {
	before, after, device := a.before, a.after, p.device.ID
	sendBack := func(col *column, version int64) { c.set(col, version, cellClock{xid: p.xid, writer: -device}) }
	// Both lists are in the order of the columns.
	writes, serverChosen := a.plan.writes, a.plan.serverChosen
	for _, col := range t.cells {
		isReadBack := after.visible && t.readable[col.index]
		switch {
		case len(writes) > 0 && writes[0].column == col:
			w, cell := writes[0], cellClock{xid: p.xid, writer: device}
			writes = writes[1:]
			if w.merged {
				// Like a write by SQL, it goes to every device as PostgreSQL has it.
				c.set(col, w.Version, cellClock{xid: p.xid})
				continue
			}
			if w.raised {
				cell.writer = -device
			}
			if isReadBack && w.Value != after.values[col.index] {
				stored := after.values[col.index]
				if !col.Codec.SameMeaning(w.Value, stored) {
					// A trigger or rounding has changed the value.
					sendBack(col, w.Version+1)
					continue
				}
				// PostgreSQL only spells it differently, as with the spaces in a jsonb. Devices get the writer's spelling.
				cell.spelling, cell.checksum = payload.AppendValue(nil, w.Value), checksum(stored)
			}
			// The cells of a plain insert need no clocks of their own.
			if !a.plan.newLife || cell.spelling != nil || w.Version != c.version(col) {
				c.set(col, w.Version, cell)
			}
		case len(serverChosen) > 0 && serverChosen[0].column == col:
			sendBack(col, max(serverChosen[0].Version, c.version(col))+1)
			serverChosen = serverChosen[1:]
		case a.plan.newLife:
			// The device has not sent this column. It lacks the default, or may still have a value from an earlier life.
			if a.plan.op == opUpdate || !isReadBack || !after.values[col.index].IsNull() {
				sendBack(col, c.version(col))
			}
		case after.version(col) != before.version(col):
			// A trigger has written another column, such as updated_at.
			sendBack(col, after.version(col))
		}
	}
}

// clockUpdates collects corrected clocks, as the arguments of syncgate.stamp_clocks.
type clockUpdates struct {
	ids, lengths, writers []int64
	keySpellings          [][]byte
	cells                 []*string
}

func (u *clockUpdates) add(c *clock) {
	u.ids, u.lengths, u.writers = append(u.ids, c.id), append(u.lengths, c.length), append(u.writers, c.writer)
	u.keySpellings = append(u.keySpellings, append([]byte(nil), c.keySpelling...))
	var cells *string
	if c.cells != nil {
		// Numbers, names and bytes always encode.
		encoded, _ := json.Marshal(c.cells)
		cells = new(string(encoded))
	}
	u.cells = append(u.cells, cells)
}

func (u *clockUpdates) queue(tx *pgapply.Tx) {
	if u.ids != nil {
		tx.Queue("SELECT syncgate.stamp_clocks($1, $2, $3, $4, $5)", u.ids, u.lengths, u.writers, u.keySpellings, u.cells)
	}
}
