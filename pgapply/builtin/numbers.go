package builtin

import (
	"slices"
	"strconv"
)

// queueSkipNumbers moves the sequences of identity and serial columns past the numbers that a device has just written,
// so that an insert in SQL does not choose one of them.
func (p *push) queueSkipNumbers(v *tableAccess, batches []*batch) {
	for _, name := range v.SequenceColumns {
		var numbers []int64
		for _, b := range batches {
			at := slices.Index(slices.Concat(v.key, b.written), v.column(name))
			if at < 0 || b.op != opInsert && at < len(v.key) {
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
			p.tx.Queue("SELECT syncgate.skip_written_numbers($1, $2, $3)", v.OID, name, numbers)
		}
	}
}
