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

// clock is a row of syncgate.clocks. Its id is zero if there is none.
type clock struct {
	id, length, xid, insertXID, writer, generation int64

	key         string
	keySpelling payload.Key
	cells       map[string]cellClock
}

// entry records the writes of a column, under one of its names, since its row was born.
type cellClock struct {
	writes, xid int64
	// writer is the device that wrote the value, or zero for SQL. Minus a device means that the server amended
	// that device's write, so the device lacks the value, and its next write must win over it.
	writer int64
	// spelling is the writer's encoded value, and holds for as long as the stored value has this checksum.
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

// version counts the insert, the writes under all of a column's names, and the schema changes that rewrote it.
func (c *clock) version(col *column) int64 {
	version := 1 + c.rewritesAfter(col, 0)
	for _, name := range col.names {
		version += c.cells[name].writes
	}
	return version
}

func (c *clock) rewritesAfter(col *column, generation int64) (count int64) {
	for _, bump := range col.rewrites {
		if bump > max(c.generation, generation) {
			count++
		}
	}
	return count
}

// lastWrite returns a column's newest entry. Writes go under the name of their time, so the later name has it.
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

// lacksLife reports whether a device that had read up to since has not heard of the row's present life.
func (c *clock) lacksLife(since ledger.Snapshot, device int64) bool {
	return since.Misses(c.insertXID) && c.writer != device
}

// lacksCell is lacksLife for the last write of a column.
func (c *clock) lacksCell(col *column, since ledger.Snapshot, device int64) bool {
	e := c.lastWrite(col)
	return since.Misses(e.xid) && e.writer != device
}

func int8Field(raw []byte) int64 {
	if raw == nil {
		return 0
	}
	return int64(binary.BigEndian.Uint64(raw))
}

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

// storedRow is a row and its clock, as the caller's role sees them.
type storedRow struct {
	clock
	visible bool
	// place is the ctid of a row that a push has read, if the role may read that.
	ctid string
	// ghost is the length at which the device deleted this key before the server had it.
	unknownKeyDeletedAt int64
	// values go by the index of a column, and are set for the shown columns of a visible row.
	values []payload.Value
	// parents has the id of the visible parent for each of the view's links, or zero.
	parentIDs []int64
	// parentSpellings has the foreign keys that must be spelled as their parent's key is.
	parentSpellings map[*column]payload.Value
	bytes           int
}

// scanRow reads sql/row_fields.sql.
func (v *tableAccess) scanRow(fields [][]byte) (*storedRow, error) {
	row := &storedRow{visible: fields[0] != nil, unknownKeyDeletedAt: int8Field(fields[3])}
	row.key, row.keySpelling = string(fields[1]), payload.Key(fields[2])
	if err := row.scan(fields[4:]); err != nil || !row.visible {
		return row, err
	}
	fields = fields[11:]
	row.values, row.bytes = make([]payload.Value, len(v.Columns)), len(row.key)
	for i, c := range v.readableCells {
		row.values[c.index] = c.codec.Decode(fields[i])
		row.bytes += 40 + len(row.key) + len(fields[i])
	}
	for i, raw := range fields[len(v.readableCells):] {
		row.parentIDs = append(row.parentIDs, int8Field(raw))
		if len(raw) > 8 {
			row.spellLikeParent(v.parents[i], payload.Key(raw[8:]).Values())
		}
	}
	return row, nil
}

func (r *storedRow) spellLikeParent(l reference, parentKey []payload.Value) {
	for i, child := range l.childColumns {
		if at := slices.Index(l.parent.key, l.parentColumns[i]); at >= 0 && at < len(parentKey) {
			if r.parentSpellings == nil {
				r.parentSpellings = map[*column]payload.Value{}
			}
			r.parentSpellings[child] = parentKey[at]
		}
	}
}

// served returns a cell as every device has it.
func (r *storedRow) deviceValue(col *column) payload.Value {
	stored, e := r.values[col.index], r.lastWrite(col)
	if e.spelling != nil && e.checksum == checksum(stored) {
		if spelled, err := payload.DecodeValue(e.spelling); err == nil {
			return spelled
		}
	}
	if spelled, found := r.parentSpellings[col]; found && e.writer <= 0 && col.codec.SameMeaning(spelled, stored) {
		return spelled
	}
	return stored
}
