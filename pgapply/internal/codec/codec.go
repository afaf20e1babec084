// Package codec converts between SQLite values and PostgreSQL column types. docs/types.md has the table that it implements.
//
// No conversion depends on the session's TimeZone, DateStyle or locale.
package codec

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
)

// Type is a PostgreSQL type without its domains and modifiers.
type Type struct {
	OID  uint32
	Name string
	// Textual marks enums and string types, whose text form no setting affects.
	Textual bool
	// Element is set for an array.
	Element *Type
}

// Codec converts the values of one type. NULL is always NULL, and never reaches it.
type Codec struct {
	// SQLiteType is what a device should declare.
	SQLiteType string
	// Checked is set if Parse finds every bad value, so that PostgreSQL need not be asked. A limit of the column, such as the
	// 20 of varchar(20), is not checked.
	Checked bool

	oid      uint32
	typeName string
	// read is the SQL that selects a column, with %s for its name. decode converts the binary result.
	read   string
	decode func(raw []byte) payload.Value
	// unstable is set for a type whose text form depends on settings, such as DateStyle.
	unstable bool
	parse    func(payload.Value) (string, error)
	// fromText converts what syncgate.fixed_text returns for a value. If it is nil, devices get that text as it is.
	fromText func(text string) payload.Value
	// meaning reduces what parse returns to a form that equal values share, such as JSON without spaces. If it is nil, parse
	// has done that.
	meaning func(text string) string

	// ElementMeaning is set for an array. It takes one element as JSON, and returns a form that equal elements share.
	ElementMeaning func(element string) string
}

// For returns the codec of a type.
func For(t Type) *Codec {
	c := base(t)
	c.oid, c.typeName = t.OID, t.Name
	if c.read == "" {
		// The cast keeps a prepared statement's result type from changing with the column's.
		c.read = "%s::" + t.Name
	}
	return &c
}

func base(t Type) Codec {
	if t.Element != nil {
		return arrayCodec(*t.Element)
	}
	switch t.OID {
	case pgtype.BoolOID:
		return booleanCodec()
	case pgtype.Int2OID:
		return integerCodec(16)
	case pgtype.Int4OID:
		return integerCodec(32)
	case pgtype.Int8OID:
		return integerCodec(64)
	case pgtype.Float4OID, pgtype.Float8OID:
		return floatCodec()
	case pgtype.NumericOID:
		return numericCodec()
	case pgtype.ByteaOID:
		return byteaCodec()
	case pgtype.UUIDOID:
		return uuidCodec()
	case pgtype.JSONOID, pgtype.JSONBOID:
		return jsonCodec(t.OID == pgtype.JSONBOID)
	case pgtype.DateOID:
		return dateCodec()
	case pgtype.TimestampOID:
		return timestampCodec("")
	case pgtype.TimestamptzOID:
		return timestampCodec("Z")
	case pgtype.TimeOID, pgtype.TimetzOID:
		return timeCodec(t.OID == pgtype.TimetzOID)
	case pgtype.IntervalOID:
		return otherCodec(temporalText)
	}
	if t.Textual {
		c := textCodec(parseText)
		c.Checked = t.OID == pgtype.TextOID || t.OID == pgtype.VarcharOID
		return c
	}
	return otherCodec(parseText)
}

// Read returns SQL that reads column in the form that Decode takes.
func (c *Codec) Read(column string) string { return fmt.Sprintf(c.read, column) }

// Size returns SQL for about the bytes that column takes in a payload.
func (c *Codec) Size(column string) string {
	if c.hasLength() {
		return "coalesce(pg_catalog.octet_length(" + column + "), 0)"
	}
	return "coalesce(pg_catalog.pg_column_size(" + column + "), 0)"
}

// hasLength reports whether PostgreSQL can tell a value's size before compression, and not only that on disk.
func (c *Codec) hasLength() bool {
	return c.SQLiteType == "BLOB" || c.Checked && c.read == readAsText && c.meaning == nil && c.typeName != "uuid"
}

// MostSize is like Size, but takes a compressed value of unknown size to be as large as any can be.
func (c *Codec) MostSize(column string) string {
	if c.hasLength() || c.SQLiteType != "TEXT" {
		return c.Size(column)
	}
	return "CASE WHEN pg_catalog.pg_column_compression(" + column + ") IS NULL THEN " + c.Size(column) + " ELSE 1 << 30 END"
}

// Cast returns SQL that turns text from Parse into the type.
func (c *Codec) Cast(text string) string {
	if c.unstable {
		return "syncgate.fixed_value(" + text + ", NULL::" + c.typeName + ")"
	}
	return text + "::" + c.typeName
}

// CastList returns SQL that turns an array of texts from Parse into an array of the type. It returns false for a type whose
// values must be cast one by one.
func (c *Codec) CastList(texts string) (string, bool) {
	return texts + "::" + c.typeName + "[]", !c.unstable && !strings.HasSuffix(c.typeName, "[]")
}

// Decode returns the one form in which devices get a value that SQL wrote. It does not keep raw.
func (c *Codec) Decode(raw []byte) payload.Value {
	if raw == nil {
		return payload.Value{}
	}
	return c.decode(raw)
}

// FromText is Decode for a value's fixed text form.
func (c *Codec) FromText(text string) payload.Value {
	if c.fromText == nil {
		return payload.Text(text)
	}
	return c.fromText(text)
}

// Parse returns a device's value as text for PostgreSQL. Its errors are fit for the caller, and quote no value.
func (c *Codec) Parse(v payload.Value) (string, error) { return c.parse(v) }

// IsCanonical reports whether PostgreSQL is sure to give v back unchanged, from a column without a length or a precision.
func (c *Codec) IsCanonical(v payload.Value) bool {
	switch oid, kind := c.oid, v.Type(); {
	case kind == payload.TypeInteger:
		return c.SQLiteType == "INTEGER"
	case kind == payload.TypeFloat:
		return oid == pgtype.Float8OID && !math.IsNaN(v.Float())
	case kind == payload.TypeBlob:
		return oid == pgtype.ByteaOID
	case kind == payload.TypeNull || oid == pgtype.TextOID || oid == pgtype.VarcharOID:
		return true
	case oid == pgtype.TimestamptzOID:
		return isCanonicalInstant(v.Data())
	case oid == pgtype.UUIDOID:
		text, err := c.parse(v)
		return err == nil && text == v.Data()
	}
	return false
}

// SameMeaning reports whether two values are known to be spellings of the same thing.
func (c *Codec) SameMeaning(a, b payload.Value) bool {
	if a == b || a.IsNull() || b.IsNull() {
		return a == b
	}
	textA, errA := c.parse(a)
	textB, errB := c.parse(b)
	if errA != nil || errB != nil {
		return false
	}
	return textA == textB || c.meaning != nil && c.meaning(textA) == c.meaning(textB)
}

func wrongType(v payload.Value, want string) error {
	article := "a "
	if strings.HasPrefix(v.Type().String(), "i") {
		article = "an "
	}
	return errors.New("it takes " + want + ", and got " + article + v.Type().String() + " value")
}
