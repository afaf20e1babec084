// Package payload reads and writes the change sets that SQLite devices exchange, and holds the rule that merges them.
package payload

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// RowMarker is the column name that stands for the row itself: a delete, a re-insert, or a row of a key-only table.
const RowMarker = "__[RIP]__"

// MaxKeyColumns is the most values that a Key can hold.
const MaxKeyColumns = 255

// SiteID names one replica.
type SiteID [16]byte

// ParseSiteID reads 32 hexadecimal digits.
func ParseSiteID(digits string) (SiteID, error) {
	raw, err := hex.DecodeString(digits)
	if err != nil || len(raw) != len(SiteID{}) {
		return SiteID{}, errors.New("a site id is 32 hexadecimal digits")
	}
	return SiteID(raw), nil
}

func (s SiteID) String() string { return hex.EncodeToString(s[:]) }

// Change is the current state of one cell.
type Change struct {
	Table         string
	Key           Key
	Column        string
	Value         Value
	ColumnVersion int64
	DBVersion     int64
	SiteID        SiteID
	// CausalLength is odd while the row exists and even once it is deleted.
	CausalLength int64
	Seq          int64
}

// Key is an encoded primary key: its values in the table's column order.
type Key string

// NewKey encodes up to MaxKeyColumns values.
func NewKey(values ...Value) Key {
	encoded := append(make([]byte, 0, 64), byte(len(values)))
	for _, v := range values {
		encoded = AppendValue(encoded, v)
	}
	return Key(encoded)
}

// Values decodes the key. Keys from NewKey and Decode are always well formed; for any other it may return nil.
func (k Key) Values() []Value {
	var values []Value
	if k.scan(func(v Value) { values = append(values, v) }) != nil {
		return nil
	}
	return values
}

// String returns the key's values as SQLite literals.
func (k Key) String() string {
	var literals []string
	for _, v := range k.Values() {
		literals = append(literals, v.String())
	}
	return strings.Join(literals, ", ")
}

func (k Key) scan(visit func(Value)) error {
	if k == "" || k[0] == 0 {
		return errors.New("the key is empty")
	}
	r := fieldReader{rest: string(k[1:])}
	for range k[0] {
		visit(r.value())
	}
	if err := r.finish(); err != nil {
		return fmt.Errorf("in the key, %w", err)
	}
	return nil
}

// FoldName returns the form in which table and column names are compared. SQLite folds ASCII letters only.
//
// Only syncgate's own packages need it.
func FoldName(name string) string {
	var folded []byte
	for i := range len(name) {
		if c := name[i]; 'A' <= c && c <= 'Z' {
			if folded == nil {
				folded = []byte(name)
			}
			folded[i] = c + 'a' - 'A'
		}
	}
	if folded == nil {
		return name
	}
	return string(folded)
}

func (c *Change) appendTo(dst []byte) []byte {
	dst = appendData(dst, tagText, c.Table)
	dst = appendData(dst, tagBlob, string(c.Key))
	dst = appendData(dst, tagText, c.Column)
	dst = AppendValue(dst, c.Value)
	dst = appendInteger(dst, c.ColumnVersion)
	dst = appendInteger(dst, c.DBVersion)
	dst = append(appendMagnitude(dst, tagBlob, uint64(len(c.SiteID))), c.SiteID[:]...)
	dst = appendInteger(dst, c.CausalLength)
	return appendInteger(dst, c.Seq)
}

func (r *fieldReader) change() (c Change) {
	c.Table = r.data(tagText, "table name")
	c.Key = Key(r.data(tagBlob, "key"))
	c.Column = r.data(tagText, "column name")
	c.Value = r.value()
	c.ColumnVersion = r.integer("column version")
	c.DBVersion = r.integer("db version")
	site := r.data(tagBlob, "site id")
	if len(site) != len(c.SiteID) {
		r.fail(fmt.Errorf("the site id has %d bytes, not 16", len(site)))
	}
	copy(c.SiteID[:], site)
	c.CausalLength = r.integer("causal length")
	c.Seq = r.integer("seq")
	return c
}
