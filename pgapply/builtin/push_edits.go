package builtin

import (
	"context"

	"github.com/syncgate/syncgate/internal/edits"
)

// Merging an edit twice would count it twice, so the id of each write is recorded in the transaction that lands it.

// findLandedEdits sets each attempt's landed. The rows are locked by now, so it sees what any other push of the same edit has recorded.
func (p *push) findLandedEdits(ctx context.Context, attempts []*attempt) error {
	type place struct {
		*attempt
		id edits.ID
	}
	var digests, found [][16]byte
	places := map[[16]byte]place{}
	for _, a := range attempts {
		a.eachWriteID(func(id edits.ID) {
			digest := p.digestOf(id)
			digests, places[digest] = append(digests, digest), place{a, id}
		})
	}
	if digests == nil {
		return nil
	}
	p.tx.QueueRow("SELECT syncgate.find_edits($1)", []any{digests}, &found)
	err := p.tx.Flush(ctx)
	for _, digest := range found {
		at := places[digest]
		if at.landed == nil {
			at.landed = map[edits.ID]bool{}
		}
		at.landed[at.id] = true
	}
	return err
}

// queueKeepEdits records the writes of the rows that have been merged. That includes an edit which has changed nothing, since
// it might if it came again. It leaves out the rows that the role may not update.
func (p *push) queueKeepEdits(attempts []*attempt) {
	var digests [][16]byte
	for _, a := range attempts {
		if a.Refusal == nil && a.plan.hasMergedCells && (a.plan.op != opNone || a.locked) {
			a.eachWriteID(func(id edits.ID) { digests = append(digests, p.digestOf(id)) })
		}
	}
	if digests != nil {
		p.tx.Queue("SELECT syncgate.keep_edits($1)", digests)
	}
}

func (a *attempt) eachWriteID(visit func(edits.ID)) {
	for _, list := range a.intent.Edits {
		for _, e := range list {
			for _, id := range e.IDs {
				visit(id)
			}
		}
	}
}

// digestOf ties an id to its file or its user, so that nobody can make another's edit look landed.
func (p *push) digestOf(id edits.ID) [16]byte {
	if p.offline != nil {
		return edits.NewID("file", string(p.offline.Upload.FileID), string(id[:]))
	}
	return edits.NewID("user", p.tx.Caller.Subject, string(id[:]))
}
