package client

import (
	"bytes"
	"encoding/json"
	"strings"
)

// UnmarshalJSON reads a subset as docs/subsets.md writes it, and fails with [ErrInvalidArgument] for any other form.
func (s *Subset) UnmarshalJSON(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	value, err := readJSON(decoder)
	if err != nil {
		return err
	}
	tables, isObject := value.(map[string]any)
	if !isObject {
		return invalidSubset("must be an object with an entry for each table to narrow; {} is everything")
	}
	read := Subset{}
	for name, part := range tables {
		if read[name], err = tableSubsetOf(name, part); err != nil {
			return err
		}
	}
	if _, err = read.encode(); err == nil {
		*s = read
	}
	return err
}

// MarshalJSON writes the form that [Subset.UnmarshalJSON] reads. JSON has no bytes, so such a value comes back as text.
func (t TableSubset) MarshalJSON() ([]byte, error) {
	if t.None {
		return []byte("false"), nil
	}
	return json.Marshal(struct {
		Where   Where    `json:"where,omitempty"`
		Via     string   `json:"via,omitempty"`
		Columns []string `json:"columns,omitzero"`
	}{t.Where, t.Via, t.Columns})
}

func tableSubsetOf(table string, value any) (part TableSubset, err error) {
	if isWhole, isFlag := value.(bool); isFlag {
		return TableSubset{None: !isWhole}, nil
	}
	fields, isObject := value.(map[string]any)
	if !isObject {
		return part, invalidSubset("must have false, or an object of where, via and columns, for %.100q", table)
	}
	for name, field := range fields {
		switch name {
		case "where":
			if part.Where, isObject = field.(map[string]any); !isObject {
				return part, invalidSubset("must have an object, by column, as the where of %.100q", table)
			}
		case "via":
			if part.Via, _ = field.(string); part.Via == "" {
				return part, invalidSubset("must have a column's name as the via of %.100q", table)
			}
		case "columns":
			if part.Columns = namesOf(field); part.Columns == nil {
				return part, invalidSubset("must have a list of names as the columns of %.100q", table)
			}
		default:
			return part, invalidSubset("has the unknown part %.100q for %.100q; use where, via or columns", name, table)
		}
	}
	return part, nil
}

// namesOf returns nil unless a value is a list of texts.
func namesOf(value any) []string {
	items, isList := value.([]any)
	names := []string{}
	for _, item := range items {
		name, isText := item.(string)
		names, isList = append(names, name), isList && isText
	}
	if !isList {
		return nil
	}
	return names
}

// readJSON differs from json.Unmarshal in two ways. It refuses a name that an object has twice, where a condition would be
// dropped in silence. And a number keeps all its digits: one that is no int64 goes as text, which any type of number reads.
func readJSON(decoder *json.Decoder) (any, error) {
	token, err := decoder.Token()
	if number, isNumber := token.(json.Number); isNumber {
		if whole, err := number.Int64(); err == nil {
			return whole, nil
		}
		return strings.TrimSuffix(number.String(), ".0"), nil
	}
	bracket, isBracket := token.(json.Delim)
	if !isBracket {
		return token, err
	}
	items, fields := []any{}, map[string]any{}
	for decoder.More() {
		item, err := readJSON(decoder)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	if _, err := decoder.Token(); err != nil || bracket == '[' {
		return items, err
	}
	// An object's items are its names and values in turn.
	for i := 0; i+1 < len(items); i += 2 {
		name, _ := items[i].(string)
		if _, isTaken := fields[name]; isTaken {
			return nil, invalidSubset(`has %.100q twice; put a column's conditions in one object, as in {"gte": 1, "lt": 9}`, name)
		}
		fields[name] = items[i+1]
	}
	return fields, nil
}
