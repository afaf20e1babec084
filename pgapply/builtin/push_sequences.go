package builtin

import (
	"slices"
	"strconv"
)

// queueAdvanceSequences moves the sequences of identity and serial columns past the numbers that a device has just written.
// Otherwise an insert in SQL could later get one of them, and fail.
func (p *push) queueAdvanceSequences(t *tableAccess, batches []*batch) {
	for _, name := range t.SequenceColumns {
		var numbers []int64
		for _, b := range batches {
			at := slices.Index(slices.Concat(t.key, b.written), t.column(name))
			if at < 0 || b.op != opInsert && at < len(t.key) {
				continue
			}
			for i, a := range b.attempts {
				if text := b.texts[i][at]; a.Refusal == nil && text != nil {
					// The codec has written it as an integer.
					n, _ := strconv.ParseInt(*text, 10, 64)
					numbers = append(numbers, n)
				}
			}
		}
		if numbers != nil {
			p.tx.Queue("SELECT syncgate.skip_written_numbers($1, $2, $3)", t.OID, name, numbers)
		}
	}
}
