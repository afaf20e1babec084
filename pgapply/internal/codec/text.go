package codec

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/syncgate/syncgate/payload"
)

const (
	readAsText      = "%s::pg_catalog.text"
	readAsFixedText = "syncgate.fixed_text(%s)"
)

var errNUL = errors.New("PostgreSQL cannot store a NUL character in text")

func textCodec(parse func(payload.Value) (string, error)) Codec {
	decode := func(raw []byte) payload.Value { return payload.Text(string(raw)) }
	return Codec{SQLiteType: "TEXT", read: readAsText, decode: decode, parse: parse}
}

// otherCodec serves any type through its text form.
func otherCodec(parse func(payload.Value) (string, error)) Codec {
	c := textCodec(parse)
	c.read, c.unstable = readAsFixedText, true
	return c
}

func parseText(v payload.Value) (string, error) {
	switch {
	case v.Type() == payload.TypeBlob:
		return "", wrongType(v, "text")
	case v.Type() != payload.TypeText:
		return v.String(), nil
	case strings.IndexByte(v.Data(), 0) >= 0:
		return "", errNUL
	case !utf8.ValidString(v.Data()):
		return "", errors.New("the text is not valid UTF-8")
	}
	return v.Data(), nil
}

func byteaCodec() Codec {
	return Codec{
		SQLiteType: "BLOB", Checked: true, read: "%s::pg_catalog.bytea", decode: payload.Blob,
		parse: func(v payload.Value) (string, error) {
			if v.Type() != payload.TypeBlob && v.Type() != payload.TypeText {
				return "", wrongType(v, "a blob")
			}
			return `\x` + hex.EncodeToString([]byte(v.Data())), nil
		},
		fromText: func(text string) payload.Value {
			raw, err := hex.DecodeString(strings.TrimPrefix(text, `\x`))
			if err != nil {
				return payload.Text(text)
			}
			return payload.Blob(raw)
		},
	}
}

func uuidCodec() Codec {
	c := textCodec(func(v payload.Value) (string, error) {
		raw := []byte(v.Data())
		if v.Type() == payload.TypeText {
			digits := strings.ReplaceAll(strings.TrimSuffix(strings.TrimPrefix(v.Data(), "{"), "}"), "-", "")
			var err error
			if raw, err = hex.DecodeString(digits); err != nil {
				raw = nil
			}
		}
		if len(raw) != 16 {
			return "", errors.New("it takes a uuid, as 32 hexadecimal digits or as 16 bytes")
		}
		h := hex.EncodeToString(raw)
		return h[:8] + "-" + h[8:12] + "-" + h[12:16] + "-" + h[16:20] + "-" + h[20:], nil
	})
	c.Checked = true
	return c
}

// jsonEscape matches each escape of valid JSON, and a surrogate pair as one. Its groups are a NUL and half of a pair.
var jsonEscape = regexp.MustCompile(`(?i)\\(?:ud[89ab]..\\ud[c-f]..|(u0000)|(ud[89a-f])|.)`)

// checkEscapes refuses JSON whose strings are no PostgreSQL text. Decoding would silently turn half a pair into U+FFFD.
func checkEscapes(text string) error {
	for {
		match := jsonEscape.FindStringSubmatchIndex(text)
		switch {
		case match == nil:
			return nil
		case match[2] >= 0:
			return errNUL
		case match[4] >= 0:
			return errors.New("the JSON has half of a Unicode surrogate pair")
		}
		text = text[match[1]:]
	}
}

// jsonCodec serves jsonb, which decodes its strings, and json, which keeps any valid text as it is.
func jsonCodec(decoded bool) Codec {
	c := textCodec(func(v payload.Value) (string, error) {
		text, err := parseText(v)
		if err == nil && !json.Valid([]byte(text)) {
			err = errors.New("the text is not valid JSON")
		}
		if err == nil && decoded {
			err = checkEscapes(text)
		}
		return text, err
	})
	c.meaning = func(text string) string {
		// Marshalling sorts keys and drops spaces. The text is valid, so neither step fails.
		tree, _ := decodeJSON(text)
		normal, _ := json.Marshal(normalNumbers(tree))
		return string(normal)
	}
	return c
}

func decodeJSON(text string) (tree any, err error) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	err = decoder.Decode(&tree)
	return tree, err
}

func normalNumbers(tree any) any {
	switch node := tree.(type) {
	case json.Number:
		return json.Number(NormalDecimal(string(node)))
	case []any:
		for i := range node {
			node[i] = normalNumbers(node[i])
		}
	case map[string]any:
		for key := range node {
			node[key] = normalNumbers(node[key])
		}
	}
	return tree
}
