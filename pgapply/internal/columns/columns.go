// Package columns has what both engines know of a column: how to describe it to callers, and how to read its values and
// keys from a push.
package columns

import (
	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/codec"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// Column is one column of a synced table. Each engine embeds it in its own type, and reads it from its catalogue's JSON.
type Column struct {
	Name string
	// DeclaredType is the type as the table declares it, such as a domain or "character varying(20)". Type is its base type.
	DeclaredType string
	Type         codec.Type
	NotNull      bool
	// Key is set for a column of the primary key. Equality is the operator with which the key's index compares it.
	Key *struct{ Equality string }

	// Prepare fills in the fields below.

	// SQLName is Name, quoted.
	SQLName string       `json:"-"`
	Codec   *codec.Codec `json:"-"`
}

// Prepare works out the fields that the catalogue does not have.
func (c *Column) Prepare() {
	c.SQLName, c.Codec = pgx.Identifier{c.Name}.Sanitize(), codec.For(c.Type)
}

// Describe returns the column as ListTables shows it.
func (c *Column) Describe() pgapply.Column {
	return pgapply.Column{
		Name: c.Name, PostgresType: c.DeclaredType, SQLiteType: c.Codec.SQLiteType, PrimaryKey: c.Key != nil, NotNull: c.NotNull,
	}
}

// Cast returns SQL that turns a text from Parse into the column's type.
func (c *Column) Cast(text string) string { return c.Codec.Cast(text) }

// Parse returns a device's value, which must not be NULL, as text for PostgreSQL.
func (c *Column) Parse(v payload.Value) (string, *pushed.Refusal) {
	text, err := c.Codec.Parse(v)
	if err != nil {
		return "", c.Invalid(err.Error())
	}
	return text, nil
}

// Invalid refuses a row whose value does not fit this column.
func (c *Column) Invalid(cause string) *pushed.Refusal {
	return pushed.Refuse(pgapply.ReasonInvalidValue, "column %q of type %s: %s", c.Name, c.DeclaredType, cause)
}

// Parser is a Column, or an engine's type that embeds one. That may have a stricter Parse.
type Parser interface {
	Parse(payload.Value) (string, *pushed.Refusal)
	Invalid(cause string) *pushed.Refusal
}

// ParseKey returns a device's key as one text for each column of the primary key.
func ParseKey[C Parser](keyColumns []C, key payload.Key) ([]string, *pushed.Refusal) {
	values := key.Values()
	if len(values) != len(keyColumns) {
		return nil, pushed.Refuse(pgapply.ReasonInvalidValue, "the key has %d values, and the table's has %d", len(values), len(keyColumns))
	}
	texts := make([]string, len(values))
	for i, column := range keyColumns {
		if values[i].IsNull() {
			return nil, column.Invalid("a key cannot be NULL")
		}
		var refusal *pushed.Refusal
		if texts[i], refusal = column.Parse(values[i]); refusal != nil {
			return nil, refusal
		}
	}
	return texts, nil
}
