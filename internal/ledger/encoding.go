package ledger

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/syncgate/syncgate/payload"
)

// format is the first number of a stored ledger. After it come the fields in the order of walk: numbers as varints, lists
// and strings after their length, and sets in the portable 64-bit Roaring format.
//
// Format 1 is still read. It has the same fields up to the points where the walk methods return early.
const format = 2

var errDamaged = errors.New("the device's ledger is damaged or from a newer program")

// Decode reads a stored ledger. Empty data gives the ledger of a new device.
func Decode(data []byte) (*Ledger, error) {
	l := &Ledger{Tables: map[int64]*Table{}}
	if len(data) == 0 {
		return l, nil
	}
	c := &coder{data: data, reading: true}
	if l.walk(c); c.failed || len(c.data) > 0 {
		return nil, errDamaged
	}
	return l, nil
}

// Encode returns the same bytes for the same content.
func (l *Ledger) Encode() []byte {
	c := &coder{}
	l.walk(c)
	return c.data
}

// walk visits every field in its stored order. The same code reads and writes, so the two cannot drift apart.
func (l *Ledger) walk(c *coder) {
	version := int64(format)
	if c.numbers(&version); version < 1 || version > format {
		c.failed = true
		return
	}
	c.numbers(&l.Cursor, &l.UnconfirmedAfter, &l.Issued, &l.Epoch, &l.Adapter.LostPages, &l.Snapshot.Next)
	walkList(c, &l.Snapshot.Running, func(xid *int64) { c.numbers(xid) })
	for _, table := range []*TableName{&l.Adapter.KnownTable, &l.Adapter.TriedTable} {
		c.text(&table.Name)
		c.numbers(&table.KeyColumns)
	}
	c.flag(&l.DeletedUnknownKeys)
	c.flag(&l.HasOrphans)
	c.flag(&l.MayLackOwnWrites)
	c.text(&l.Bookmark.Confirmed)
	c.text(&l.Bookmark.Pending)
	walkMap(c, &l.Tables, func(t *Table) { t.walk(c, version) })
	if version == 1 {
		return
	}
	c.numbers(&l.AcknowledgedAtCursor, &l.AcknowledgedAtLastPage, &l.PrunesSeen, &l.AcknowledgedAtPrune, &l.SetAsideAt, &l.CopiesSeenAt)
	c.flag(&l.PushedSinceCursor)
	c.flag(&l.MayHoldPruned)
	c.flag(&l.Tentative)
	walkList(c, &l.Copies, func(other **Ledger) {
		if c.reading {
			*other = &Ledger{}
		}
		(*other).walk(c)
	})
}

func (t *Table) walk(c *coder, version int64) {
	c.numbers(&t.ShapeDigest, &t.AccessDigest, &t.Generation)
	c.text(&t.PushedName)
	for _, ids := range []*IDs{&t.Held, &t.Owed, &t.Leaving, &t.Unconfirmed, &t.ReferencesCleared} {
		c.set(ids)
	}
	walkMap(c, &t.Offsets, c.set)
	walkMap(c, &t.UsedLengths, c.set)
	walkList(c, &t.EarlierOffsets, func(s *EarlierOffset) { c.numbers(&s.ID, &s.Below, &s.Offset) })
	walkList(c, &t.MisspelledKeys, func(s *MisspelledKey) {
		key := string(s.Key)
		c.text(&key)
		s.Key = payload.Key(key)
		c.numbers(&s.Length)
		c.flag(&s.Sent)
	})
	if version == 1 {
		return
	}
	for _, ids := range []*IDs{&t.Pushed, &t.PushedBeforePage, &t.Orphaned, &t.RepeatedTombstones, &t.InSubset, &t.OwedInPart, &t.Unstored} {
		c.set(ids)
	}
	walkMap(c, &t.DeletedSpellings, c.set)
	walkList(c, &t.LeftOut, c.text)
	walkList(c, &t.OwedColumns, c.text)
}

// coder reads values from data, or appends them to it. A read that fails sets failed and goes on.
type coder struct {
	data            []byte
	reading, failed bool
}

func (c *coder) numbers(numbers ...*int64) {
	for _, n := range numbers {
		if !c.reading {
			c.data = binary.AppendVarint(c.data, *n)
			continue
		}
		var width int
		*n, width = binary.Varint(c.data)
		c.failed = c.failed || width <= 0
		c.data = c.data[max(width, 0):]
	}
}

// length writes n, or reads a length that the remaining bytes could hold.
func (c *coder) length(n int) int {
	length := int64(n)
	if c.numbers(&length); c.reading && (length < 0 || length > int64(len(c.data))) {
		c.failed = true
		return 0
	}
	return int(length)
}

func (c *coder) flag(b *bool) {
	var n int64
	if *b {
		n = 1
	}
	c.numbers(&n)
	*b = n == 1
}

func (c *coder) bytes(b []byte) []byte {
	length := c.length(len(b))
	if c.reading {
		b, c.data = c.data[:length], c.data[length:]
	} else {
		c.data = append(c.data, b...)
	}
	return b
}

func (c *coder) text(s *string) { *s = string(c.bytes([]byte(*s))) }

func (c *coder) set(ids *IDs) {
	var data []byte
	if !ids.IsEmpty() {
		ids.RunOptimize()
		// It writes to memory, which cannot fail.
		data, _ = ids.ToBytes()
	}
	if data = c.bytes(data); c.reading && len(data) > 0 && ids.UnmarshalBinary(data) != nil {
		c.failed = true
	}
}

func walkList[T any](c *coder, list *[]T, item func(*T)) {
	if length := c.length(len(*list)); c.reading {
		*list = make([]T, length)
	}
	for i := range *list {
		item(&(*list)[i])
	}
}

func walkMap[M ~map[int64]*T, T any](c *coder, m *M, item func(*T)) {
	keys := slices.Sorted(maps.Keys(*m))
	if *m == nil {
		*m = M{}
	}
	walkList(c, &keys, func(key *int64) {
		if c.numbers(key); c.reading {
			(*m)[*key] = new(T)
		}
		item((*m)[*key])
	})
}
