package codec

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
)

var (
	jsonb     = Type{OID: pgtype.JSONBOID}
	numeric   = Type{OID: pgtype.NumericOID}
	instant   = Type{OID: pgtype.TimestamptzOID}
	textArray = Type{Element: &Type{OID: pgtype.TextOID, Textual: true}}
)

func TestParse(t *testing.T) {
	for _, c := range []struct {
		of                Type
		sent, want, cause string
	}{
		{of: instant, sent: "2026-05-11 12:26", want: "2026-05-11 12:26:00+00"},
		{of: instant, sent: "2026-01-01T01:00:00.5+0230", want: "2025-12-31 22:30:00.5+00"},
		{of: instant, sent: "0000-01-01", want: "0001-01-01 00:00:00+00 BC"},
		{of: instant, sent: "2026-05-11 24:00", cause: "no such"},
		{of: instant, sent: "2461172.5", cause: "ambiguous"},
		{of: numeric, sent: "-inf", want: "-Infinity"},
		{of: numeric, sent: ".", cause: "number"},
		{of: textArray, sent: `[["NULL",null],["\\",1]]`, want: `{{"NULL",NULL},{"\\","1"}}`},
		{of: textArray, sent: `["\ud83d\uDE42","\\ud83d"]`, want: `{"🙂","\\ud83d"}`},
		{of: textArray, sent: `["\ude42\ud83d"]`, cause: "surrogate"},
		{of: textArray, sent: `[] []`, cause: "JSON array"},
		{of: textArray, sent: `[{}]`, cause: "object"},
		{of: jsonb, sent: `"\n\u0000"`, cause: "NUL"},
		{of: Type{OID: pgtype.JSONOID}, sent: `"\u0000"`, want: `"\u0000"`},
	} {
		got, err := For(c.of).Parse(payload.Text(c.sent))
		if (err != nil) != (c.cause != "") || err == nil && got != c.want || err != nil && !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s gave %q and %v, want %q", c.sent, got, err, c.want+c.cause)
		}
	}
}

func TestSameMeaning(t *testing.T) {
	for _, c := range []struct {
		of   Type
		a, b string
		same bool
	}{
		{numeric, "1.50", "15e-1", true}, {numeric, "100", "1", false}, {numeric, "-1", "1", false},
		{instant, "2026-05-11 12:00", "2026-05-11T21:00:00+09:00", true},
		{instant, "2026-05-11 12:00", "2026-05-11 12:00:00.0000001", false},
		{jsonb, `{"b":1e2,"a":[]}`, `{"a": [], "b": 100}`, true}, {jsonb, "[1,2]", "[2,1]", false},
		{jsonb, "9007199254740993", "9007199254740992", false},
		{textArray, `[ "a" ]`, `["a"]`, true}, {textArray, `["NULL"]`, `[null]`, false},
	} {
		if got := For(c.of).SameMeaning(payload.Text(c.a), payload.Text(c.b)); got != c.same {
			t.Errorf("%s and %s: got %v", c.a, c.b, got)
		}
	}
}

func TestTheQuickFormOfAnInstantIsTheSameAsTheGeneralOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		unit := []time.Duration{time.Microsecond, time.Millisecond, time.Second}[random.IntN(3)]
		at := time.Date(random.IntN(10_000), 1, random.IntN(365)+1, 0, 0, random.IntN(86400), random.IntN(1e9), time.UTC).Truncate(unit)
		if got, want := usualInstant(at, "Z"), For(instant).FromText(at.Format(time.RFC3339Nano)); got != want {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}
