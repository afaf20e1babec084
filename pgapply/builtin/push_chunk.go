package builtin

import (
	"context"

	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// A chunk is the rows of one table that are locked, merged and written together. Its limits bound a push's memory.
const (
	chunkRows  = 2000
	chunkBytes = 2 << 20
)

// attempt is one try at one row.
type attempt struct {
	*adapter.PushedRow
	intent pushed.Intent
	// sent is the row as an offline client has uploaded it, or nil.
	sent *offline.Row
	// keyTexts is the key as PostgreSQL reads it.
	keyTexts []string
	// locked is set if this transaction has locked the row. It has not if the row is new, or the role may not update it.
	locked bool
	// before is the stored row that the intent is merged with, and after is the row as it was read back.
	before, after *storedRow
	device        deviceState
	plan          plan
	// landed has the ids of the intent's writes that have landed before.
	landed map[edits.ID]bool

	// misspelled is set if the device has the row under another spelling of its key than the one that it is sent.
	misspelled bool
	// changesSpelling is set if the push also deletes that other spelling, so that the two are a change of the key.
	changesSpelling bool
	// oldSpellingDeletedAt is the length of that delete, if it applies to the row as the server has it now. Otherwise it is zero.
	oldSpellingDeletedAt int64
	// editsEarlierLength is set for an edit that was made before the row left the device and came back.
	editsEarlierLength bool
}

// applyChunk applies one chunk from the start of rows, and returns how many rows it took.
func (p *push) applyChunk(ctx context.Context, t *tableAccess, rows []*adapter.PushedRow) (taken int, err error) {
	attempts := p.takeChunk(rows)
	taken = len(attempts)
	if attempts, err = p.dropInvalidKeys(ctx, t, attempts); err != nil {
		return taken, err
	}
	if attempts, err = p.dropUnreadableRows(ctx, t, attempts); err != nil {
		return taken, err
	}
	for len(attempts) > 0 && err == nil {
		attempts, err = p.mergeAndWrite(ctx, t, attempts)
	}
	return taken, err
}

func (p *push) takeChunk(rows []*adapter.PushedRow) (attempts []*attempt) {
	bytes := 0
	for _, row := range rows {
		if len(attempts) == chunkRows || bytes >= chunkBytes {
			break
		}
		a := &attempt{PushedRow: row, intent: row.Intent()}
		if p.offline != nil {
			a.intent.Edits = p.offline.Upload.Row(a.Table, a.Key).Edits
		}
		for _, cell := range a.intent.Cells {
			bytes += len(cell.Value.Data())
		}
		attempts = append(attempts, a)
	}
	return attempts
}

// mergeAndWrite takes rows through steps 3 to 7 of "Push" in docs/architecture.md. It returns those that must go
// through them again, because they turned out to be the same stored row as an earlier one.
func (p *push) mergeAndWrite(ctx context.Context, t *tableAccess, attempts []*attempt) (later []*attempt, err error) {
	// 3. Lock the rows, and read them with their clocks.
	if err := p.lockAndRead(ctx, t, attempts); err != nil {
		return nil, err
	}
	attempts, later = splitDuplicates(attempts)
	// 4. Merge each row.
	if err := p.findLandedEdits(ctx, attempts); err != nil {
		return nil, err
	}
	p.planWrites(t, attempts)
	p.holdBackDeletes(attempts)
	// 5 and 6. Write the winners, and read them back.
	if err := p.writeAndReadBack(ctx, t, attempts); err != nil {
		return nil, err
	}
	// 7. Record the outcome in the clocks and the ledger.
	p.queueKeepEdits(attempts)
	return later, p.recordOutcomes(ctx, t, attempts)
}

// splitDuplicates returns the first attempt at each stored row, and the others. With "rome" and "Rome" in one push, the
// second must be merged with what the first has written.
func splitDuplicates(attempts []*attempt) (first, later []*attempt) {
	seen := make(map[string]bool, len(attempts))
	for _, a := range attempts {
		if seen[a.before.key] {
			later = append(later, a)
		} else {
			seen[a.before.key], first = true, append(first, a)
		}
	}
	return first, later
}
