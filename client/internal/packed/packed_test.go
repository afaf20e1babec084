package packed

import (
	"math"
	"reflect"
	"testing"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

var sample = Row{
	Kind: Insert, Key: []any{int64(math.MinInt64), []byte{}}, Values: []any{nil, 2.0, "a\x00\xff", ""},
	Length: 3, Versions: []int64{0, 1, -1, 1 << 40}, InsertID: 1 << 52, AfterRestore: true,
}

func TestARowKeepsEveryValueAndItsType(t *testing.T) {
	names := []string{"a", "b", "c", "d"}
	columns, row, err := Decode(Encode("t", names, sample))
	if err != nil || !reflect.DeepEqual(row, sample) || !reflect.DeepEqual(columns, names) {
		t.Errorf("got %q, %#v, %v", columns, row, err)
	}
}

func TestARunThatIsCutShortGivesNoRows(t *testing.T) {
	whole := Append(nil, sample)
	for length := 1; length < len(whole); length++ {
		reader := NewReader(&syncgatev1.Rows{KeySize: 2, Columns: make([]string, 4), Data: append(Append(nil, sample), whole[:length]...)})
		if rows := reader.Next(10); rows != nil || reader.Err() == nil {
			t.Errorf("cut at %d: got %v, %v", length, rows, reader.Err())
		}
	}
}
