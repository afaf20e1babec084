package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/syncgate/syncgate/payload"
)

// postgresEpoch is 2000-01-01 in Unix seconds.
const postgresEpoch = 946684800

const (
	clockPattern = `(\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?`
	zonePattern  = `(?: ?(?:[Zz]|UTC|([+-])(\d\d)(?::?(\d\d))?))?`
)

var (
	instantForm  = regexp.MustCompile(`^([+-]?\d{4,7})-(\d\d)-(\d\d)(?:[Tt ]` + clockPattern + zonePattern + `)?( BC)?$`)
	timeForm     = regexp.MustCompile(`^` + clockPattern + `$`)
	zonedForm    = regexp.MustCompile(`^` + clockPattern + zonePattern + `(:\d\d)?$`)
	errAmbiguous = errors.New("a number is ambiguous here, as it could count days, seconds or milliseconds; send ISO 8601 text")
)

func isInfinity(text string) bool { return text == "infinity" || text == "-infinity" }

const canonicalInstant = "2006-01-02T15:04:05.000Z"

// isCanonicalInstant reports whether text is a valid instant in the form that most apps write. It is quick.
func isCanonicalInstant(text string) bool {
	if len(text) != len(canonicalInstant) || text[19] != '.' || text[23] != 'Z' || text[13] != ':' || text < "0001" {
		return false
	}
	_, err := time.Parse(time.RFC3339, text)
	return err == nil
}

func temporalText(v payload.Value) (string, error) {
	if v.Type() == payload.TypeInteger || v.Type() == payload.TypeFloat {
		return "", errAmbiguous
	}
	text, err := parseText(v)
	if _, notNumber := strconv.ParseFloat(text, 64); notNumber == nil && !isInfinity(text) {
		return "", errAmbiguous
	}
	return text, err
}

// parseInstant reads ISO 8601 and PostgreSQL's own ISO form. Without a zone it is UTC, as it is to SQLite.
func parseInstant(text string) (time.Time, error) {
	parts := instantForm.FindStringSubmatch(text)
	if parts == nil {
		return time.Time{}, errors.New("it takes ISO 8601, such as 2026-05-11 or 2026-05-11T12:26:37Z; other forms are ambiguous")
	}
	number := func(i int) int {
		n, _ := strconv.Atoi(parts[i])
		return n
	}
	year := number(1)
	if parts[11] != "" {
		year = 1 - year
	}
	nanoseconds, _ := strconv.Atoi((parts[7] + "000000000")[:9])
	t := time.Date(year, time.Month(number(2)), number(3), number(4), number(5), number(6), nanoseconds, time.UTC)
	if int(t.Month()) != number(2) || t.Day() != number(3) || number(5) > 59 || number(6) > 59 || number(9) > 15 || number(10) > 59 {
		return time.Time{}, errors.New("there is no such date or time")
	}
	offset := time.Duration(number(9))*time.Hour + time.Duration(number(10))*time.Minute
	if parts[8] == "+" {
		offset = -offset
	}
	return t.Add(offset), nil
}

// forPostgres writes t with the rest of it in layout. PostgreSQL has no year 0, and calls it 1 BC.
func forPostgres(t time.Time, layout string) string {
	if t.Year() < 1 {
		return fmt.Sprintf("%04d%s BC", 1-t.Year(), t.Format(layout))
	}
	return fmt.Sprintf("%04d%s", t.Year(), t.Format(layout))
}

// forDevice writes t as JavaScript does, with a sign on years that four digits cannot hold.
func forDevice(t time.Time, layout string) payload.Value {
	if t.Year() < 0 || t.Year() > 9999 {
		return payload.Text(fmt.Sprintf("%+07d%s", t.Year(), t.Format(layout)))
	}
	return payload.Text(t.Format("2006" + layout))
}

func instantCodec(write func(time.Time) (string, error), show func(time.Time) payload.Value) Codec {
	return Codec{
		SQLiteType: "TEXT",
		parse: func(v payload.Value) (string, error) {
			text, err := temporalText(v)
			if err != nil || isInfinity(text) {
				return text, err
			}
			t, err := parseInstant(text)
			if err != nil {
				return "", err
			}
			return write(t)
		},
		fromText: func(text string) payload.Value {
			if t, err := parseInstant(text); err == nil {
				return show(t)
			}
			return payload.Text(text)
		},
	}
}

func infinity(positive bool) payload.Value {
	if positive {
		return payload.Text("infinity")
	}
	return payload.Text("-infinity")
}

func dateCodec() Codec {
	show := func(t time.Time) payload.Value { return forDevice(t, "-01-02") }
	c := instantCodec(func(t time.Time) (string, error) {
		if !t.Equal(t.Truncate(24 * time.Hour)) {
			return "", errors.New("it takes a date, and would lose this value's time of day")
		}
		return forPostgres(t, "-01-02"), nil
	}, show)
	c.decode = func(raw []byte) payload.Value {
		days := int32(binary.BigEndian.Uint32(raw))
		if days == math.MaxInt32 || days == math.MinInt32 {
			return infinity(days > 0)
		}
		return show(time.Unix(postgresEpoch+int64(days)*86400, 0).UTC())
	}
	return c
}

func timestampCodec(zone string) Codec {
	show := func(t time.Time) payload.Value {
		layout := "-01-02T15:04:05.000"
		if t.Nanosecond()%1e6 != 0 {
			layout += "000"
		}
		return forDevice(t, layout+zone)
	}
	c := instantCodec(func(t time.Time) (string, error) { return forPostgres(t, "-01-02 15:04:05.999999999+00"), nil }, show)
	parse := c.parse
	c.parse = func(v payload.Value) (string, error) {
		if text := v.Data(); isCanonicalInstant(text) {
			return text[:10] + " " + strings.TrimSuffix(strings.TrimRight(text[11:23], "0"), ".") + "+00", nil
		}
		return parse(v)
	}
	c.decode = func(raw []byte) payload.Value {
		microseconds := int64(binary.BigEndian.Uint64(raw))
		if microseconds == math.MaxInt64 || microseconds == math.MinInt64 {
			return infinity(microseconds > 0)
		}
		t := time.Unix(postgresEpoch+microseconds/1e6, microseconds%1e6*1e3).UTC()
		if year := t.Year(); year >= 0 && year <= 9999 {
			return usualInstant(t, zone)
		}
		return show(t)
	}
	return c
}

// usualInstant writes a time whose year has four digits. Formatting with a layout would take a tenth of a first pull.
func usualInstant(t time.Time, zone string) payload.Value {
	// This is the one layout for which the package time has a quick way.
	var buffer [32]byte
	text := t.AppendFormat(buffer[:0], time.RFC3339)[:len("2006-01-02T15:04:05")]
	text = append(text, '.')
	for fraction, unit := t.Nanosecond(), int(1e8); unit >= 1e6 || unit >= 1e3 && t.Nanosecond()%1e6 != 0; unit /= 10 {
		text = append(text, byte('0'+fraction/unit%10))
	}
	return payload.Text(string(append(text, zone...)))
}

func timeCodec(zoned bool) Codec {
	return otherCodec(func(v payload.Value) (string, error) {
		text, err := temporalText(v)
		switch {
		case err != nil:
			return "", err
		case zoned && zonedForm.MatchString(text):
			return text, nil
		}
		parts := timeForm.FindStringSubmatch(text)
		if parts == nil {
			return "", errors.New("it takes a time of day such as 14:30:00, with a zone only if the column has one")
		}
		fraction := strings.TrimRight("."+parts[4], "0")
		return parts[1] + ":" + parts[2] + ":" + (parts[3] + "00")[:2] + strings.TrimSuffix(fraction, "."), nil
	})
}
