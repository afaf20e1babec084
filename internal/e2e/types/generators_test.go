package types

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

// sample is one value in three spellings.
type sample struct {
	// literal is PostgreSQL's input, in a form that no setting affects.
	literal string
	// read is what a device gets when SQL wrote the value, and sent is what some app would write.
	read, sent any
}

func plain(text string) sample { return sample{text, text, text} }

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

type generator func(*rand.Rand) sample

func oneOf(samples ...sample) generator {
	return func(r *rand.Rand) sample { return pick(r, samples...) }
}

var generators = []struct {
	sqlType  string
	generate generator
}{
	{"smallint", integer(16)}, {"integer", integer(32)}, {"bigint", integer(64)},
	{"real", float(32)}, {"double precision", float(64)}, {"numeric", decimal}, {"boolean", boolean},
	{"text", text}, {"varchar(80)", text}, {"bytea", blob}, {"uuid", uuid},
	{"date", date}, {"time", clock}, {"timestamp", instant("")}, {"timestamptz", instant("Z")}, {"moment", instant("Z")},
	{"interval", interval}, {"json", document(false)}, {"jsonb", document(true)},
	{"text[]", arrayOf(text)}, {"bigint[]", arrayOf(integer(64))}, {"uuid[]", arrayOf(uuid)}, {"numeric[]", arrayOf(decimal)},
	{"timestamptz[]", arrayOf(instant("Z"))}, {"date[]", arrayOf(date)}, {"interval[]", arrayOf(interval)},
	{"jsonb[]", arrayOf(document(true))}, {"mood[]", arrayOf(mood)}, {"mood", mood},
	{"positive", oneOf(sample{"7", 7, 7}, sample{"2147483647", math.MaxInt32, math.MaxInt32})},
	{"timetz", oneOf(sample{"14:30+02", "14:30:00+02", "14:30+02:00"}, sample{"01:02:03+00", "01:02:03+00", "01:02:03"})},
	{"inet", oneOf(plain("10.1.0.0/16"), sample{"::1", "::1/128", "::1"})},
	{"bit(4)", oneOf(plain("1010"))}, {"char(3)", oneOf(plain("abc"), plain("a"))},
	{"point", oneOf(plain("(0.30000000000000004,-2)"))},
	{"daterange", oneOf(plain("[2026-01-02,2026-03-04)"), plain("empty"))},
	{"visit", oneOf(plain(`(2026-01-02,"a b")`), plain("(,)"))},
}

var mood = oneOf(plain("sad"), plain("so so"), plain("Glad"))

func integer(bits int) generator {
	return func(r *rand.Rand) sample {
		n := pick(r, int64(r.Uint64()), int64(r.Uint64()), math.MinInt64, math.MaxInt64, 0) >> (64 - bits)
		return sample{strconv.FormatInt(n, 10), n, n}
	}
}

func float(bits int) generator {
	return func(r *rand.Rand) sample {
		f := math.Float64frombits(r.Uint64())
		if bits == 32 {
			f = float64(math.Float32frombits(r.Uint32()))
		}
		if f = pick(r, f, f, f, 0.1, 2, math.Inf(1), math.Inf(-1), math.NaN()); math.IsNaN(f) {
			return plain("NaN")
		}
		literal := strconv.FormatFloat(f, 'g', -1, bits)
		f, _ = strconv.ParseFloat(literal, 64)
		return sample{literal, f, f}
	}
}

func decimal(r *rand.Rand) sample {
	digits := fmt.Sprintf("%s%d%d.%d0", pick(r, "", "-"), 1+r.IntN(9), r.Uint64(), r.Uint32())
	return sample{digits, digits, digits + pick(r, "", "e0")}
}

func boolean(r *rand.Rand) sample {
	n := r.IntN(2)
	word := strconv.FormatBool(n == 1)
	return sample{word, n, pick[any](r, n, word)}
}

func text(r *rand.Rand) sample {
	var s strings.Builder
	for range r.IntN(6) {
		s.WriteString(pick(r, "a", " ", ",", `"`, `\`, "'", "{", "}", "NULL", "\n", "\t", "é", "e\u0301", "日本", "🙂", "%s", "007", "<&>"))
	}
	return plain(s.String())
}

func blob(r *rand.Rand) sample {
	raw := make([]byte, r.IntN(9))
	for i := range raw {
		raw[i] = pick(r, 0, '\\', byte(r.Uint32()))
	}
	return sample{fmt.Sprintf(`\x%x`, raw), raw, raw}
}

func uuid(r *rand.Rand) sample {
	h := fmt.Sprintf("%016x%016x", r.Uint64(), r.Uint64())
	id := strings.Join([]string{h[:8], h[8:12], h[12:16], h[16:20], h[20:]}, "-")
	return sample{id, id, pick(r, id, strings.ToUpper(id), h)}
}

func anyTime(r *rand.Rand) time.Time {
	return time.Date(pick(r, 2+r.IntN(9990), 1990+r.IntN(50)), 1, 1+r.IntN(365), 0, 0, r.IntN(86400),
		pick(r, 0, r.IntN(1e3)*1e6, r.IntN(1e6)*1e3), time.UTC)
}

func date(r *rand.Rand) sample {
	day := anyTime(r).Format(time.DateOnly)
	return sample{day, day, day + pick(r, "", " 00:00:00", "T00:00:00.000Z")}
}

func clock(r *rand.Rand) sample {
	t := anyTime(r)
	return sample{t.Format("15:04:05.000000"), t.Format("15:04:05.999999"), t.Format("15:04:05.000000")}
}

func instant(zone string) generator {
	return func(r *rand.Rand) sample {
		t, layout := anyTime(r), "2006-01-02T15:04:05.000"
		if t.Nanosecond()%1e6 != 0 {
			layout += "000"
		}
		elsewhere := t.In(time.FixedZone("", (r.IntN(49)-24)*1800))
		sent := pick(r, t.Format("2006-01-02 15:04:05.999999"), t.Format(time.RFC3339Nano), elsewhere.Format(time.RFC3339Nano))
		return sample{t.Format(time.RFC3339Nano), t.Format(layout) + zone, sent}
	}
}

func interval(r *rand.Rand) sample {
	months, days, seconds := pick(r, -1, 1)*(1+r.IntN(11)), pick(r, -1, 1)*(1+r.IntN(400)), pick(r, -1, 1)*(1+r.IntN(59))
	iso := fmt.Sprintf("P%dM%dDT%d.5S", months, days, seconds)
	return sample{iso, iso, pick(r, iso, fmt.Sprintf("%d months %d days %d.5 seconds", months, days, seconds))}
}

func toJSON(v any) string {
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		panic(err)
	}
	return strings.TrimSpace(out.String())
}

func document(binary bool) generator {
	return func(r *rand.Rand) sample {
		number, word := decimal(r).literal, toJSON(text(r).literal)
		s := plain(fmt.Sprintf(`{"b":%s,"a":[%s,null]}`, number, word))
		if binary {
			s.read = fmt.Sprintf(`{"a": [%s, null], "b": %s}`, word, number)
		}
		return s
	}
}

func arrayOf(element generator) generator {
	escapes := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	return func(r *rand.Rand) sample {
		literals, read, sent := []string{}, []any{}, []any{}
		for range r.IntN(4) {
			s, literal := sample{}, "NULL"
			if r.IntN(5) > 0 {
				s = element(r)
				literal = `"` + escapes.Replace(s.literal) + `"`
			}
			literals, read, sent = append(literals, literal), append(read, s.read), append(sent, s.sent)
		}
		return sample{"{" + strings.Join(literals, ",") + "}", toJSON(read), pick(r, "", " ") + toJSON(sent)}
	}
}
