package builtin

import "context"

// lockAndRead sets each attempt's stored row, and locks those that the role may update.
func (p *push) lockAndRead(ctx context.Context, t *tableAccess, attempts []*attempt) error {
	attempts, err := p.skipNewRows(ctx, t, attempts)
	if err != nil || len(attempts) == 0 {
		return err
	}
	missed, err := p.tryLockAndRead(ctx, t, attempts)
	if len(missed) > 0 && t.method(t.KeyLookup) != byIndex {
		// A row that was updated while we waited for its lock has a new ctid. PostgreSQL has locked it, but not returned it.
		_, err = p.tryLockAndRead(ctx, t, missed)
	}
	return err
}

// tryLockAndRead returns the rows that are visible and were not locked.
func (p *push) tryLockAndRead(ctx context.Context, t *tableAccess, attempts []*attempt) (missed []*attempt, err error) {
	locked := make(map[string]bool, len(attempts))
	if t.canLock {
		p.tx.QueueRows(t.sql.lockRows, keyArguments(attempts), func(fields [][]byte) error {
			locked[string(fields[0])], p.xid = true, int8Field(fields[1])
			return nil
		})
	}
	// The read is a second statement, because only a new snapshot shows what the last holders of those locks have committed.
	p.queueRead(t, t.sql.rowsByKey, attempts, func(a *attempt, row *storedRow) {
		a.before, a.locked = row, locked[row.key]
		if t.canLock && row.visible && !a.locked {
			missed = append(missed, a)
		}
	})
	if err := p.tx.Flush(ctx); err != nil {
		return nil, err
	}
	return missed, nil
}

// queueRead runs sql/rows_by_key.sql, and calls found with each attempt and its row.
func (p *push) queueRead(t *tableAccess, sql string, attempts []*attempt, found func(*attempt, *storedRow)) {
	p.tx.QueueRows(sql, append(keyArguments(attempts), p.deviceWithUnknownKeys()), func(fields [][]byte) error {
		row, err := t.scanRow(fields[2:], t.readableCells)
		row.ctid = string(fields[1])
		found(attempts[int8Field(fields[0])-1], row)
		return err
	})
}

// keyArguments returns the parameters of sql/given_keys.sql: an array of texts for each column of the key.
func keyArguments(attempts []*attempt) []any {
	arguments := make([]any, len(attempts[0].keyTexts))
	for i := range arguments {
		texts := make([]string, len(attempts))
		for j, a := range attempts {
			texts[j] = a.keyTexts[i]
		}
		arguments[i] = texts
	}
	return arguments
}
