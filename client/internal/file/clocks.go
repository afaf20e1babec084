package file

import (
	"encoding/json"
	"maps"

	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// clock is what the server's clocks of a row were when the device last heard. Uploads quote them, so that collisions show.
type clock struct {
	length int64
	// versions goes by the position of a column. One that is missing is 1.
	versions map[int]int64
}

func newClock(length int64) clock { return clock{length, map[int]int64{}} }

// clockOf takes a length and versions from syncgate_clocks, which are NULL for a row that is not there.
func clockOf(row sqlite.Row) clock {
	if row.At(0) == nil {
		return newClock(1)
	}
	c := newClock(row.Int(0))
	// Only the clients write this. If it were damaged, the next upload would report a conflict.
	_ = json.Unmarshal([]byte(row.Text(1)), &c.versions)
	return c
}

func (c clock) versionOr(position int, usual int64) int64 {
	if version, exists := c.versions[position]; exists {
		return version
	}
	return usual
}

// keyedClock is the clock of the row with a stored key.
type keyedClock struct {
	key any
	clock
}

// readClocks returns the stored clocks among those of some keys, by asMapKey.
func (f *File) readClocks(table string, keys []any) map[any]clock {
	clocks := map[any]clock{}
	for _, row := range f.ForValues(statements.ReadClocks, keys, table) {
		clocks[asMapKey(row.At(0))] = clockOf(row[1:])
	}
	return clocks
}

// writeClocks stores clocks. One that is all ones takes no room.
func (f *File) writeClocks(table string, clocks ...keyedClock) {
	var stored []sqlite.Row
	var removed []any
	for _, c := range clocks {
		maps.DeleteFunc(c.versions, func(_ int, version int64) bool { return version == 1 })
		if c.length == 1 && len(c.versions) == 0 {
			removed = append(removed, c.key)
		} else {
			stored = append(stored, sqlite.Row{table, c.key, c.length, toJSON(c.versions)})
		}
	}
	f.ForRows(statements.WriteClocks, stored)
	f.deleteByKeys("syncgate_clocks", table, removed...)
}

// deleteByKeys deletes what one of the client's own tables has for some rows of a synced one.
func (f *File) deleteByKeys(records, table string, keys ...any) {
	if len(keys) > 0 {
		f.ForValues(statements.Fill(statements.DeleteByKeys, statements.Parts{"records": records}), keys, table)
	}
}
