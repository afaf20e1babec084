package merge

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestCounter(t *testing.T) {
	for _, c := range [][4]string{
		{"10", "13", "8", "11"},
		{"0", "-5", "-7", "-12"},
		{"0.1", "0.2", "0.3", "0.4"},
		{"10.50", "11.50", "9", "10.00"},
		{"010", "+1e2", ".5", "90.5"},
		{"1e-3", "5.", "0", "4.999"},
		{"0", "9223372036854775807", "1", "9223372036854775808"},
		{"1", "12345678901234567890.123456789", "2", "12345678901234567891.123456789"},
	} {
		if got, err := Counter(c[0], c[1], c[2]); got != c[3] || err != nil {
			t.Errorf("%v: got %q, %v", c, got, err)
		}
	}
	for _, text := range []string{"NaN", "Infinity", "", ".", "1/3", "0x10", "1e1001", "1e-1001", strings.Repeat("9", maxCounterDigits+1)} {
		if got, err := Counter("1", "2", text); !errors.Is(err, ErrNotOfKind) {
			t.Errorf("%.20q: got %.20q, %v", text, got, err)
		}
	}
}

func TestCounterAddsEveryChangeInAnyOrder(t *testing.T) {
	cents := func(n int64) string { return big.NewRat(n, 100).FloatString(2) }
	for seed := range 500 {
		w := newWriter(seed)
		sum := w.Int64N(1e15)
		current := cents(sum)
		for range 5 {
			base, change := w.Int64N(1e15)-5e14, w.Int64N(2e6)-1e6
			current, _ = Counter(cents(base), current, cents(base+change))
			sum += change
		}
		if current != cents(sum) {
			t.Fatalf("seed %d: got %s, want %s", seed, current, cents(sum))
		}
	}
}

func TestJSON(t *testing.T) {
	for _, c := range []struct {
		name, base, current, edited, want string
		overwrote                         bool
	}{
		{"different keys", `{"a":1,"b":1}`, `{"a":2,"b":1}`, `{"a":1,"b":2}`, `{"a":2,"b":2}`, false},
		{"deep keys", `{"x":{"y":{}}}`, `{"x":{"y":{"b":1}}}`, `{"x":{"y":{"a":2}}}`, `{"x":{"y":{"a":2,"b":1}}}`, false},
		{"both add one object", `{}`, `{"x":{"a":1}}`, `{"x":{"b":2}}`, `{"x":{"a":1,"b":2}}`, false},
		{"a removed key", `{"a":1,"b":1}`, `{"b":1}`, `{"a":1,"b":2}`, `{"b":2}`, false},
		{"null is a value", `{"a":1}`, `{"a":null}`, `{"a":1,"b":null}`, `{"a":null,"b":null}`, false},
		{"the same change", `{"a":1}`, `{"a":2,"b":1}`, `{"a":2.0}`, `{"a":2,"b":1}`, false},
		{"spelling is no change", `{"a":1.0,"b":"é"}`, `{"b": "x", "a": 3}`, ` { "b":"\u00e9", "\u0061":1e0, "c":1 } `, `{"a":3,"b":"x","c":1}`, false},
		{"digits and escapes stay", `{}`, `{"a":12345678901234567890.10}`, `{"<\u0062>":"\u00e9<"}`, `{"<\u0062>":"\u00e9<","a":12345678901234567890.10}`, false},
		{"a string is no number", `{"a":1}`, `{"a":"1"}`, `{"a":1,"b":1}`, `{"a":"1","b":1}`, false},
		{"a key that is there twice", `{"a":1}`, `{"a":5,"a":1,"b":1}`, `{"a":2}`, `{"a":2,"b":1}`, false},
		{"one key", `{"a":1,"b":1}`, `{"a":2,"b":2}`, `{"a":3,"b":1}`, `{"a":3,"b":2}`, true},
		{"an array is one value", `{"a":[1]}`, `{"a":[1,2]}`, `{"a":[1,3]}`, `{"a":[1,3]}`, true},
		{"a removal that arrives later", `{"a":{"b":1}}`, `{"a":{"b":2}}`, `{}`, `{}`, true},
		{"an edit that arrives after a removal", `{"a":{"b":1}}`, `{}`, `{"a":{"b":2}}`, `{"a":{"b":2}}`, true},
		{"no objects", `1`, `2`, `"x"`, `"x"`, true},
		{"objects in place of another value", `null`, `{"a":1}`, `{"b":1}`, `{"a":1,"b":1}`, false},
	} {
		if got, overwrote, err := JSON(c.base, c.current, c.edited); got != c.want || overwrote != c.overwrote || err != nil {
			t.Errorf("%s: got %s, %v, %v", c.name, got, overwrote, err)
		}
	}
	for _, text := range []string{"", "{", `{"a":1} x`, strings.Repeat("[", 10_001) + strings.Repeat("]", 10_001)} {
		if _, _, err := JSON(text, "{}", "{}"); !errors.Is(err, ErrNotOfKind) {
			t.Errorf("%.20q: got %v", text, err)
		}
	}
}

// objects returns a base, two edits of it that touch different keys, and both edits together.
func (w *writer) objects(depth int) (versions [4]map[string]any) {
	for i := range versions {
		versions[i] = map[string]any{}
	}
	for range w.IntN(5) {
		key := w.word()
		if depth > 0 && w.IntN(3) == 0 {
			for i, inner := range w.objects(depth - 1) {
				versions[i][key] = inner
			}
			continue
		}
		values := []any{nil, true, w.word(), float64(w.IntN(9)), []any{w.word()}}
		// One more than the last stands for a key that is missing.
		old, changed, side := w.IntN(len(values)+1), w.IntN(len(values)+1), 1+w.IntN(2)
		for i := range versions {
			if at := map[bool]int{false: old, true: changed}[i == side || i == 3]; at < len(values) {
				versions[i][key] = values[at]
			}
		}
	}
	return versions
}

func encode(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestJSONEditsOfDifferentKeysMergeInEitherOrder(t *testing.T) {
	for seed := range 2000 {
		versions := newWriter(seed).objects(3)
		base, current, edited := encode(t, versions[0]), encode(t, versions[1]), encode(t, versions[2])
		if got, _, _ := JSON(base, base, edited); got != edited {
			t.Fatalf("seed %d: an edit of an unchanged value became %s, from %s", seed, got, edited)
		}
		one, overwrote, err := JSON(base, current, edited)
		other, _, _ := JSON(base, edited, current)
		var got map[string]any
		if err = errors.Join(err, json.Unmarshal([]byte(one), &got)); err != nil || overwrote || one != other || !reflect.DeepEqual(got, versions[3]) {
			t.Fatalf("seed %d: %v\n%s\n%s\n%s\ngot %s\nand %s", seed, err, base, current, edited, one, other)
		}
	}
}

func TestSet(t *testing.T) {
	for _, c := range [][4]string{
		{`["a","b"]`, `["a","b","c"]`, `["b"]`, `["b","c"]`},
		{`[]`, `["z","y"]`, `["b","a"]`, `["b","a","z","y"]`},
		{`["a"]`, `["a","b"]`, `["a", "b", "c"]`, `["a","b","c"]`},
		{`["a","b"]`, `["b"]`, `[]`, `[]`},
		{`[1,1,2]`, `[1,1,2,3]`, `[1,1]`, `[1,3]`},
		{`[1.0,{"a":1,"b":2}]`, `[{"b":2,"a":1},1,"1"]`, `[{"a":1,"b":2},null]`, `[{"a":1,"b":2},"1",null]`},
		{`[1]`, `[1]`, `[2, 2, 1]`, `[2, 2, 1]`},
	} {
		if got, err := Set(c[0], c[1], c[2], nil); got != c[3] || err != nil {
			t.Errorf("%v: got %s, %v", c, got, err)
		}
	}
	for _, text := range []string{`{}`, `null`, `"a"`, `[`} {
		if _, err := Set(`[]`, text, `[1]`, nil); !errors.Is(err, ErrNotOfKind) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestSetEditsMergeInEitherOrder(t *testing.T) {
	for seed := range 2000 {
		w := newWriter(seed)
		sides, want := [3][]string{{}, {}, {}}, map[string]bool{}
		for _, n := range w.Perm(8) {
			element, has := fmt.Sprint(n), [3]bool{w.IntN(2) == 0, w.IntN(2) == 0, w.IntN(2) == 0}
			for i := range sides {
				if has[i] {
					sides[i] = append(sides[i], element)
				}
			}
			if has[1] && has[2] || !has[0] && (has[1] || has[2]) {
				want[element] = true
			}
		}
		base, current, edited := encode(t, sides[0]), encode(t, sides[1]), encode(t, sides[2])
		one, err := Set(base, current, edited, nil)
		other, _ := Set(base, edited, current, nil)
		var got []string
		err = errors.Join(err, json.Unmarshal([]byte(one), &got))
		if slices.Sort(got); err != nil || one != other || !slices.Equal(got, slices.Sorted(maps.Keys(want))) {
			t.Fatalf("seed %d: %v\n%s\n%s\n%s\ngot %s\nand %s", seed, err, base, current, edited, one, other)
		}
	}
}

func BenchmarkJSON(b *testing.B) {
	var items []string
	for i := range 20_000 {
		items = append(items, fmt.Sprintf(`"item %d": {"count": %[1]d, "tags": ["a", "b"], "price": 1.5}`, i))
	}
	base := "{" + strings.Join(items, ",")
	b.SetBytes(int64(len(base)))
	for b.Loop() {
		_, _, _ = JSON(base+"}", base+`, "one": 1}`, base+`, "other": 2}`)
	}
}
