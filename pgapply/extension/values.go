package extension

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

var limitedText = regexp.MustCompile(`^character(?: varying)?\((\d+)\)$`)

// Parse is [columns.Column.Parse] with the extension's two differences: it takes an array in PostgreSQL's own spelling,
// and it would silently cut short a text that is too long, so that is refused here.
func (c *column) Parse(v payload.Value) (string, *pushed.Refusal) {
	if c.Type.Element != nil && v.Type() == payload.TypeText && strings.HasPrefix(v.Data(), "{") && !strings.Contains(v.Data(), "\x00") {
		return v.Data(), nil
	}
	text, refusal := c.Column.Parse(v)
	if parts := limitedText.FindStringSubmatch(c.DeclaredType); refusal == nil && parts != nil {
		if limit, _ := strconv.Atoi(parts[1]); utf8.RuneCountInString(text) > limit {
			return "", c.Invalid("the value is too long")
		}
	}
	return text, refusal
}

// parseCell is Parse for a value that may be NULL, which gives nil.
func (c *column) parseCell(v payload.Value) (*string, *pushed.Refusal) {
	if v.IsNull() {
		return nil, nil
	}
	text, refusal := c.Parse(v)
	if refusal != nil {
		return nil, refusal
	}
	return &text, nil
}

func decodeValue(field []byte) (payload.Value, error) {
	if field == nil {
		return payload.Value{}, nil
	}
	value, err := payload.DecodeValue(field)
	if err != nil {
		// Not wrapped: the damage is not the caller's.
		return value, fmt.Errorf("the extension returned a value that cannot be read: %s", err.Error())
	}
	return value, nil
}

// deviceKey gives back the integers that the extension has turned into text.
func (t *table) deviceKey(key payload.Key) payload.Key {
	values := key.Values()
	for i := range min(len(values), len(t.key)) {
		if col := t.key[i]; col.Codec.SQLiteType == "INTEGER" && values[i].Type() == payload.TypeText {
			values[i] = col.Codec.FromText(values[i].Data())
		}
	}
	return payload.NewKey(values...)
}
