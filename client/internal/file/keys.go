package file

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// A stored key is a key as the client's own tables have it: its one value, or its quote()d values with commas between.

var (
	numberText = regexp.MustCompile(`(?i)^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$`)
	keyLiteral = regexp.MustCompile(`X?'[^']*(?:''[^']*)*'|[^,]+`)
)

type blobKey string

// asMapKey returns a value in a form that can be compared, and be the key of a map.
func asMapKey(value any) any {
	if blob, isBlob := value.([]byte); isBlob {
		return blobKey(blob)
	}
	return value
}

// rowName names one row among those of all tables.
type rowName struct {
	table string
	key   any
}

func nameRow(table string, storedKey any) rowName { return rowName{table, asMapKey(storedKey)} }

func (f *File) storedKey(t *Table, key []any) any {
	if len(key) == 1 {
		return withAffinity(key[0], t.Columns[t.Key[0]].Type)
	}
	parts := make([]string, len(key))
	for i, given := range key {
		switch value := withAffinity(given, t.Columns[t.Key[i]].Type).(type) {
		case string:
			parts[i] = sqlite.QuoteText(value)
		case []byte:
			parts[i] = fmt.Sprintf("X'%X'", value)
		case float64:
			// Only SQLite knows which digits it gives a real.
			parts[i] = f.One("SELECT quote(?)", value).Text(0)
		default:
			parts[i] = fmt.Sprint(value)
		}
	}
	return strings.Join(parts, ",")
}

// withAffinity converts a part of a key as its column does. A caller of the API may have spelled 7 as '7', or the reverse.
func withAffinity(value any, columnType string) any {
	if text, isText := value.(string); isText && (columnType == "INTEGER" || columnType == "REAL") && numberText.MatchString(text) {
		value = parseNumber(text)
	}
	switch number := value.(type) {
	case int64:
		switch columnType {
		case "TEXT":
			return strconv.FormatInt(number, 10)
		case "REAL":
			return float64(number)
		}
	case float64:
		if columnType == "TEXT" {
			return strconv.FormatFloat(number, 'g', -1, 64)
		} else if whole := int64(number); columnType == "INTEGER" && float64(whole) == number {
			return whole
		}
	}
	return value
}

func parseNumber(text string) any {
	if integer, err := strconv.ParseInt(text, 10, 64); err == nil {
		return integer
	}
	// SQLite writes infinity as a number that is out of range, which parses to that.
	number, _ := strconv.ParseFloat(text, 64)
	return number
}

// keyValues is the reverse of storedKey.
func (t *Table) keyValues(stored any) []any {
	text, isText := stored.(string)
	if len(t.Key) == 1 || !isText {
		return []any{stored}
	}
	return mapped(keyLiteral.FindAllString(text, -1), func(literal string) any {
		switch {
		case len(literal) >= 2 && literal[0] == '\'':
			return strings.ReplaceAll(literal[1:len(literal)-1], "''", "'")
		case len(literal) >= 3 && literal[0] == 'X':
			blob, _ := hex.AppendDecode([]byte{}, []byte(literal[2:len(literal)-1]))
			return blob
		}
		return parseNumber(literal)
	})
}

// respellKeys gives the unsent rows the keys that this SQLite would. Releases differ in the digits that quote() gives a
// real, so a write by another program could otherwise be missed by a page, and never be settled.
func (f *File) respellKeys() {
	for _, t := range f.Tables {
		if len(t.Key) == 1 {
			continue
		}
		var withReals []any
		f.Scan(func(row sqlite.Row) {
			if slices.ContainsFunc(t.keyValues(row.At(0)), func(value any) bool { _, isReal := value.(float64); return isReal }) {
				withReals = append(withReals, row.At(0))
			}
		}, statements.KeysWithDecimals, t.Name)
		for _, key := range withReals {
			if ours := f.storedKey(t, t.keyValues(key)); ours != key {
				f.Exec(statements.JoinRespelled, ours, t.Name, key)
				f.Exec(statements.Respell, ours, t.Name, key)
				f.Exec(statements.RespellEdits, ours, t.Name, key)
				f.deleteByKeys("syncgate_unsent", t.Name, key)
			}
		}
	}
}
