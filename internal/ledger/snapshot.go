package ledger

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Snapshot says which transactions had ended at some moment. A counter could not say that, because commits finish out of
// order: transaction 101 may commit while 100 is still running.
type Snapshot struct {
	// Every transaction from Next on had not ended.
	Next int64
	// Running has the earlier transactions that had not ended either, in order.
	Running []int64
}

// ParseSnapshot reads the text of a pg_snapshot. own is the id of the transaction that took it, or zero. That one counts as
// ended, because it sees its own writes.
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

// Misses reports whether the snapshot cannot see what a transaction wrote, so that the write is new to it.
func (s Snapshot) Misses(xid int64) bool {
	_, running := slices.BinarySearch(s.Running, xid)
	return xid >= s.Next || running
}
