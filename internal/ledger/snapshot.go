package ledger

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Snapshot says which transactions had ended at some moment. A counter could not, because commits finish out of order.
type Snapshot struct {
	// Next is the first transaction that had not ended, along with all later ones and those in Running, which is sorted.
	Next    int64
	Running []int64
}

// ParseSnapshot reads a pg_snapshot. The transaction own, unless it is zero, counts as ended: it sees its own writes.
func ParseSnapshot(text string, own int64) (Snapshot, error) {
	var numbers []int64
	for field := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ':' || r == ',' }) {
		n, err := strconv.ParseInt(field, 10, 64)
		if err != nil {
			return Snapshot{}, err
		}
		numbers = append(numbers, n)
	}
	if len(numbers) < 2 {
		return Snapshot{}, fmt.Errorf("%q is not a snapshot", text)
	}
	s := Snapshot{Next: numbers[1], Running: numbers[2:]}
	for ; s.Next <= own; s.Next++ {
		if s.Next != own {
			s.Running = append(s.Running, s.Next)
		}
	}
	return s, nil
}

// Misses reports whether a change with this stamp is new to the snapshot.
func (s Snapshot) Misses(stamp int64) bool {
	_, running := slices.BinarySearch(s.Running, stamp)
	return stamp >= s.Next || running
}
