package codec

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
)

// array converts between JSON arrays and PostgreSQL's array literals.
type array struct {
	element *Codec
	oid     uint32
}

func arrayCodec(element Type) Codec {
	a := array{For(element), element.OID}
	c := otherCodec(func(v payload.Value) (string, error) {
		text, err := parseText(v)
		if err != nil {
			return "", err
		}
		tree, _ := decodeJSON(text)
		if _, isArray := tree.([]any); !isArray || !json.Valid([]byte(text)) {
			return "", errors.New("it takes a JSON array")
		}
		if err := checkEscapes(text); err != nil {
			return "", err
		}
		return a.literal(tree)
	})
	c.unstable, c.ElementMeaning = a.element.unstable, a.elementMeaning
	if a.element.read == readAsText || a.element.SQLiteType == "INTEGER" {
		c.read = readAsText
	}
	c.fromText = func(text string) payload.Value { return payload.Text(a.toJSON(text)) }
	c.decode = func(raw []byte) payload.Value { return c.fromText(string(raw)) }
	return c
}

var literalEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func (a array) literal(tree any) (string, error) {
	switch node := tree.(type) {
	case nil:
		return "NULL", nil
	case []any:
		items := make([]string, len(node))
		for i, item := range node {
			var err error
			if items[i], err = a.literal(item); err != nil {
				return "", err
			}
		}
		return "{" + strings.Join(items, ",") + "}", nil
	}
	text, err := a.parseElement(tree)
	return `"` + literalEscapes.Replace(text) + `"`, err
}

func (a array) parseElement(element any) (string, error) {
	var v payload.Value
	switch node := element.(type) {
	case bool:
		v = payload.Text(strconv.FormatBool(node))
	case json.Number:
		v = payload.Text(string(node))
	case string:
		if v = payload.Text(node); a.oid == pgtype.ByteaOID {
			v = a.element.FromText(node)
		}
	default:
		return "", errors.New("an array cannot hold a JSON object; send it as a string")
	}
	text, err := a.element.Parse(v)
	if err != nil {
		return "", errors.New("in the array, " + err.Error())
	}
	return text, nil
}

func (a array) elementMeaning(element string) string {
	tree, _ := decodeJSON(element)
	if text, err := a.parseElement(tree); err == nil && a.element.meaning != nil {
		return "=" + a.element.meaning(text)
	}
	literal, _ := a.literal(tree)
	return literal
}

// toJSON takes a literal that PostgreSQL wrote.
func (a array) toJSON(literal string) string {
	var out bytes.Buffer
	ScanArray(literal, func(mark byte) { out.WriteByte(map[byte]byte{'{': '[', '}': ']', ',': ','}[mark]) },
		func(text string, null bool) { a.writeElement(&out, text, null) })
	return out.String()
}

func (a array) writeElement(out *bytes.Buffer, text string, null bool) {
	v := a.element.FromText(text)
	switch {
	case null:
		out.WriteString("null")
	case a.oid == pgtype.BoolOID:
		out.WriteString(strconv.FormatBool(text == "t"))
	case v.Type() == payload.TypeInteger, v.Type() == payload.TypeFloat && !math.IsInf(v.Float(), 0):
		out.WriteString(text)
	default:
		if v.Type() == payload.TypeText {
			text = v.Data()
		}
		encoder := json.NewEncoder(out)
		encoder.SetEscapeHTML(false)
		// A string always encodes, and is followed by a newline.
		_ = encoder.Encode(text)
		out.Truncate(out.Len() - 1)
	}
}

// ScanArray walks an array literal that PostgreSQL wrote, and reports its braces and commas, and its elements.
func ScanArray(literal string, punctuation func(mark byte), element func(text string, null bool)) {
	// Skips the bounds that precede an array which does not start at 1.
	rest := literal[max(0, strings.IndexByte(literal, '{')):]
	for rest != "" {
		switch rest[0] {
		case '{', '}', ',':
			punctuation(rest[0])
			rest = rest[1:]
		case '"':
			var text []byte
			i := 1
			for ; i < len(rest)-1 && rest[i] != '"'; i++ {
				if rest[i] == '\\' {
					i++
				}
				text = append(text, rest[i])
			}
			element(string(text), false)
			rest = rest[min(i+1, len(rest)):]
		default:
			end := strings.IndexAny(rest, ",}")
			if end < 0 {
				end = len(rest)
			}
			element(rest[:end], rest[:end] == "NULL")
			rest = rest[end:]
		}
	}
}
