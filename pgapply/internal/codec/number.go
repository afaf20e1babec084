package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/syncgate/syncgate/payload"
)

func decodeInteger(raw []byte) payload.Value {
	return payload.Integer(int64(binary.BigEndian.Uint64(raw)))
}

func integerFromText(text string) payload.Value {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return payload.Text(text)
	}
	return payload.Integer(n)
}

func booleanCodec() Codec {
	parse := func(v payload.Value) (string, error) {
		text, _ := parseText(v)
		switch strings.ToLower(text) {
		case "1", "1.0", "true", "t":
			return "1", nil
		case "0", "0.0", "false", "f":
			return "0", nil
		}
		return "", errors.New("it takes a boolean: 0, 1, 'true' or 'false'")
	}
	return Codec{
		SQLiteType: "INTEGER", Checked: true, read: "%s::pg_catalog.bool::pg_catalog.int4::pg_catalog.int8", decode: decodeInteger, parse: parse,
		fromText: func(text string) payload.Value {
			digit, _ := parse(payload.Text(text))
			return integerFromText(digit)
		},
	}
}

func integerCodec(bits int) Codec {
	return Codec{
		SQLiteType: "INTEGER", Checked: true, read: "%s::pg_catalog.int8", decode: decodeInteger, fromText: integerFromText,
		parse: func(v payload.Value) (string, error) {
			text, _ := parseText(v)
			// Beyond 2^53 a real has already lost digits.
			if v.Type() == payload.TypeFloat && math.Abs(v.Float()) <= 1<<53 {
				text = strconv.FormatFloat(v.Float(), 'f', -1, 64)
			}
			n, err := strconv.ParseInt(text, 10, bits)
			if err != nil {
				return "", fmt.Errorf("it takes a whole number that fits %d bits", bits)
			}
			return strconv.FormatInt(n, 10), nil
		},
	}
}

// floatValue gives NaN as text, because SQLite would turn it into NULL.
func floatValue(f float64) payload.Value {
	if math.IsNaN(f) {
		return payload.Text("NaN")
	}
	return payload.Float(f)
}

func floatFromText(text string) payload.Value {
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return payload.Text(text)
	}
	return floatValue(f)
}

func floatCodec() Codec {
	return Codec{
		SQLiteType: "REAL", parse: parseNumber, meaning: NormalDecimal, fromText: floatFromText,
		decode: func(raw []byte) payload.Value {
			if len(raw) == 8 {
				return floatValue(math.Float64frombits(binary.BigEndian.Uint64(raw)))
			}
			// Widening would turn 0.1 into 0.10000000149011612.
			return floatFromText(strconv.FormatFloat(float64(math.Float32frombits(binary.BigEndian.Uint32(raw))), 'g', -1, 32))
		},
	}
}

func numericCodec() Codec {
	c := textCodec(parseNumber)
	c.meaning = NormalDecimal
	return c
}

// DecimalForm matches a number. Its groups are the sign, the digits before the point and after it, and the exponent.
var DecimalForm = regexp.MustCompile(`^([+-]?)(\d*)\.?(\d*)(?:[eE]([+-]?\d{1,6}))?$`)

func parseNumber(v payload.Value) (string, error) {
	text := v.Data()
	switch v.Type() {
	case payload.TypeInteger:
		return v.String(), nil
	case payload.TypeFloat:
		if text = strconv.FormatFloat(v.Float(), 'g', -1, 64); !math.IsInf(v.Float(), 0) {
			return text, nil
		}
	case payload.TypeBlob, payload.TypeNull:
		return "", wrongType(v, "a number")
	case payload.TypeText:
	}
	switch strings.ToLower(strings.TrimPrefix(text, "+")) {
	case "nan":
		return "NaN", nil
	case "inf", "infinity":
		return "Infinity", nil
	case "-inf", "-infinity":
		return "-Infinity", nil
	}
	if parts := DecimalForm.FindStringSubmatch(text); parts == nil || parts[2]+parts[3] == "" {
		return "", errors.New("it takes a number, with a point for its decimals and no separators")
	}
	return text, nil
}

// NormalDecimal writes a number as digits and an exponent, with no zeros to spare. It returns any other text as it is.
func NormalDecimal(text string) string {
	// Most numbers are whole, and the pattern is slow.
	parts := []string{text, "", text, "", ""}
	if strings.Trim(text, "0123456789") != "" {
		if parts = DecimalForm.FindStringSubmatch(text); parts == nil {
			return text
		}
	}
	digits := strings.TrimLeft(parts[2]+parts[3], "0")
	significant := strings.TrimRight(digits, "0")
	if significant == "" {
		return "0"
	}
	exponent, _ := strconv.Atoi(parts[4])
	return strings.TrimPrefix(parts[1], "+") + significant + "e" + strconv.Itoa(exponent-len(parts[3])+len(digits)-len(significant))
}
