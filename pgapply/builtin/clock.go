package builtin

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
)

// clock is a row of syncgate.clocks: what the engine needs to merge one synced row. It outlives the row, as its tombstone.
// Its id is zero if the key has no clock.
type clock struct {
	id int64
	// length is the causal length: odd while the row exists, and even once it is deleted.
	length int64
	// xid is the transaction that last changed the row, and insertXID the one that last inserted it. In SQL they are
	// "stamp" and "born".
	xid, insertXID int64
	// writer is the device that inserted the row, or zero for SQL.
	writer int64
	// generation is the table's when the row was inserted. Schema changes up to it do not count for this row.
	generation int64
	// key is the row's key as PostgreSQL writes it.
	key string
	// keySpelling is the key as devices have it, if that is not what key converts to, such as a uuid in upper case.
	keySpelling payload.Key
	// cells has, by name, only the columns that were written after the insert.
	cells map[string]cellClock
}

// cellClock records the writes of one column, under one of its names, since the row was inserted.
type cellClock struct {
	// writes counts them, and xid is the transaction of the last.
	writes, xid int64
	// writer is the device that wrote the value, or zero for SQL. A device is not sent its own writes. It is negative, -7 for
	// device 7, if the server changed what that device wrote: the device is then sent the value too.
	writer int64
	// spelling is the value as the writer sent it, if PostgreSQL gives it back in another form, as it does a time with an
	// offset. Devices are sent this for as long as the stored value has the checksum.
	spelling []byte
	checksum uint32
}

func (e cellClock) MarshalJSON() ([]byte, error) {
	if e.spelling == nil {
		return fmt.Appendf(nil, "[%d,%d,%d]", e.writes, e.xid, e.writer), nil
	}
	return json.Marshal([]any{e.writes, e.xid, e.writer, e.spelling, e.checksum})
}

func (e *cellClock) UnmarshalJSON(data []byte) error {
	return json.Unmarshal(data, &[]any{&e.writes, &e.xid, &e.writer, &e.spelling, &e.checksum})
}

func checksum(v payload.Value) uint32 { return crc32.ChecksumIEEE(payload.AppendValue(nil, v)) }

func (c *clock) alive() bool { return payload.Alive(c.length) }

// version returns a cell's version: 1 for the insert, and 1 more for each later write or rewrite of its column.
func (c *clock) version(col *column) int64 {
	version := 1 + c.rewritesAfter(col, 0)
	for _, name := range col.names {
		version += c.cells[name].writes
	}
	return version
}

// rewritesAfter counts the schema changes that have rewritten a cell of this row since a generation.
func (c *clock) rewritesAfter(col *column, generation int64) (count int64) {
	for _, rewrite := range col.rewrites {
		if rewrite > max(c.generation, generation) {
			count++
		}
	}
	return count
}

// lastWrite returns the clock of a cell's last write, which is the insert if there was no other. A write is recorded under
// the name that the column had then, so the newest name that has a clock has the last.
func (c *clock) lastWrite(col *column) cellClock {
	if e, found := c.cells[col.Name]; found {
		return e
	}
	for _, name := range slices.Backward(col.FormerNames) {
		if e, found := c.cells[name]; found {
			return e
		}
	}
	return cellClock{xid: c.insertXID, writer: c.writer}
}

// set gives a column a version and its last write.
func (c *clock) set(col *column, version int64, e cellClock) {
	e.writes = c.cells[col.Name].writes + version - c.version(col)
	if c.cells == nil {
		c.cells = map[string]cellClock{}
	}
	c.cells[col.Name] = e
}

// lacksInsert reports whether someone else has inserted the row since a device's last pull.
func (c *clock) lacksInsert(since ledger.Snapshot, device int64) bool {
	return since.Misses(c.insertXID) && c.writer != device
}

// lacksCell reports whether someone else has written a cell since a device's last pull.
func (c *clock) lacksCell(col *column, since ledger.Snapshot, device int64) bool {
	e := c.lastWrite(col)
	return since.Misses(e.xid) && e.writer != device
}

// wroteAny reports whether anyone has written one of some columns since a snapshot.
func (c *clock) wroteAny(columns []*column, since ledger.Snapshot) bool {
	return slices.ContainsFunc(columns, func(col *column) bool { return since.Misses(c.lastWrite(col).xid) })
}

// int8Field reads a bigint or an xid8 in binary form. NULL gives zero.
func int8Field(raw []byte) int64 {
	if raw == nil {
		return 0
	}
	return int64(binary.BigEndian.Uint64(raw))
}

// clockFields is how many fields scan reads.
const clockFields = 7

// scan reads sql/clock_fields.sql.
func (c *clock) scan(fields [][]byte) error {
	for i, target := range []*int64{&c.id, &c.length, &c.xid, &c.insertXID, &c.writer, &c.generation} {
		*target = int8Field(fields[i])
	}
	if c.cells = nil; fields[6] == nil {
		return nil
	}
	return json.Unmarshal(fields[6], &c.cells)
}
