package builtin

import (
	"slices"

	"github.com/syncgate/syncgate/payload"
)

// storedRow is a row and its clock, as the caller's role sees them.
type storedRow struct {
	clock
	// visible is false if the row is deleted, or if the policies hide it.
	visible bool
	// ctid is where the row is stored. It is set in a push, if the role may read it.
	ctid string
	// unknownKeyDeletedAt is the length at which this device deleted the key while the server had no such row, or zero.
	unknownKeyDeletedAt int64
	// values is by the index of a column. It has the readable cells of a visible row.
	values []payload.Value
	// parentIDs has a row id for each of the table's parents, or zero if the reference is NULL or the parent is hidden.
	parentIDs []int64
	// parentSpellings has the values of foreign keys whose parent has a keySpelling. SQLite compares them exactly, so a child
	// that SQL has inserted must be sent with the same spelling.
	parentSpellings map[*column]payload.Value
	// bytes is about what the row takes in a payload, and valueBytes what its values alone do.
	bytes, valueBytes int
}

// scanRow reads sql/row_fields.sql, as it was rendered for these cells.
func (t *tableAccess) scanRow(fields [][]byte, cells []*column) (*storedRow, error) {
	row := &storedRow{visible: fields[0] != nil, unknownKeyDeletedAt: int8Field(fields[3])}
	row.key, row.keySpelling = string(fields[1]), payload.Key(fields[2])
	if err := row.scan(fields[4:]); err != nil || !row.visible {
		return row, err
	}
	t.scanValues(row, fields[4+clockFields:], cells)
	return row, nil
}

// scanValues reads a visible row's cells, and then sql/parent_fields.sql.
func (t *tableAccess) scanValues(row *storedRow, fields [][]byte, cells []*column) {
	row.values = make([]payload.Value, len(t.Columns))
	for i, c := range cells {
		row.values[c.index] = c.Codec.Decode(fields[i])
		row.valueBytes += len(fields[i])
	}
	row.bytes = len(row.key) + len(cells)*(40+len(row.key)) + row.valueBytes
	for i, raw := range fields[len(cells):] {
		row.parentIDs = append(row.parentIDs, int8Field(raw))
		if len(raw) > 8 {
			row.spellLikeParent(t.parents[i], payload.Key(raw[8:]).Values())
		}
	}
}

func (r *storedRow) spellLikeParent(ref reference, parentKey []payload.Value) {
	for i, child := range ref.childColumns {
		if at := slices.Index(ref.parent.key, ref.parentColumns[i]); at >= 0 && at < len(parentKey) {
			if r.parentSpellings == nil {
				r.parentSpellings = map[*column]payload.Value{}
			}
			r.parentSpellings[child] = parentKey[at]
		}
	}
}

// deviceValue returns a cell as every device has it: in its writer's or its parent's spelling, or else as it is stored.
func (r *storedRow) deviceValue(col *column) payload.Value {
	stored, e := r.values[col.index], r.lastWrite(col)
	if e.spelling != nil && e.checksum == checksum(stored) {
		if spelled, err := payload.DecodeValue(e.spelling); err == nil {
			return spelled
		}
	}
	if spelled, found := r.parentSpellings[col]; found && e.writer <= 0 && col.Codec.SameMeaning(spelled, stored) {
		return spelled
	}
	return stored
}
