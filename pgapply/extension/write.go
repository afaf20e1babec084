package extension

import (
	"context"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
	"github.com/syncgate/syncgate/pgapply/internal/stock"
)

// rollBack goes back to the savepoint. It flushes at once, because no later statement could even be prepared until then.
func (p *push) rollBack(ctx context.Context) error {
	p.tx.Queue("ROLLBACK TO syncgate")
	err := p.tx.Flush(ctx)
	p.tx.Queue("RELEASE syncgate")
	return err
}

// write hands rows to the extension, and checks what it did. Unless all of them landed, it rolls everything back, so that no
// clock keeps a trace of a refused write. It then writes the good rows together, and tries the others one by one.
func (p *push) write(ctx context.Context, t *table, attempts []*attempt) error {
	if len(attempts) == 0 {
		return nil
	}
	p.tx.Queue("SAVEPOINT syncgate")
	p.tx.Queue("SELECT "+p.Schema+".cloudsync_payload_apply($1::pg_catalog.bytea)", p.encode(t, attempts))
	after := p.queueRead(p.tx, t, keysOf(attempts))
	err := p.tx.Flush(ctx)
	if state := pgapply.SQLState(err); err != nil && !isAboutRows(state) {
		return err
	}
	var good, bad []*attempt
	for i, a := range attempts {
		if err == nil && a.plan.judge(a.before, after[i]) == landed {
			good = append(good, a)
		} else {
			bad = append(bad, a)
		}
	}
	if bad == nil {
		p.tx.Queue("RELEASE syncgate")
		return nil
	}
	if err := p.rollBack(ctx); err != nil {
		return err
	}
	if len(attempts) == 1 {
		return p.explain(ctx, t, attempts[0], err)
	}
	if err := p.write(ctx, t, good); err != nil {
		return err
	}
	for _, a := range bad {
		if err := p.write(ctx, t, []*attempt{a}); err != nil {
			return err
		}
	}
	return nil
}

// isAboutRows reports whether one of the rows could have caused an error. The extension raises its own errors as XX000.
func isAboutRows(state string) bool {
	return state == "XX000" || state == "42501" || slices.Contains([]string{"22", "23", "P0"}, (state + "00")[:2])
}

// encode returns the payload that the extension is given.
func (p *push) encode(t *table, attempts []*attempt) []byte {
	changes := payload.New()
	site := siteFor(p.tx.Caller.Subject, p.device.Site, p.chunks)
	p.chunks++
	for _, a := range attempts {
		for _, cell := range a.plan.cells {
			p.seq++
			changes.Append(payload.Change{
				Table: t.Name, Key: a.Key, Column: cell.name, Value: cell.Value, ColumnVersion: cell.Version,
				DBVersion: p.version, SiteID: site, CausalLength: a.plan.length, Seq: p.seq,
			})
		}
	}
	// The extension stores the last change's version as a checkpoint, in a row that gets slower with each rewrite. It skips
	// that for a lower version, so the payload ends in a change that does nothing, at version -1. It shares its format with
	// the stock client, so the same filler serves.
	filler := stock.Filler(ledger.TableName{Name: t.Name, KeyColumns: int64(len(t.key))})
	filler.DBVersion = -1
	changes.Append(filler)
	return changes.Encode()
}

// explain finds out why the extension did not write a row, by making the same write in plain SQL and taking it back.
func (p *push) explain(ctx context.Context, t *table, a *attempt, raised error) error {
	statement, texts := t.plainWrite(a)
	p.tx.Queue("SAVEPOINT syncgate")
	pushed.QueueApply(p.tx, statement, [][]*string{texts}, func(f pushed.Failure) { a.Refusal = f.Refusal() })
	if err := p.rollBack(ctx); err != nil {
		return err
	}
	switch {
	case a.Refusal != nil:
		a.Refusal.Final = a.Refusal.Reason == pgapply.ReasonDenied && a.before.visible()
	case pgapply.SQLState(raised) == "42501":
		return raised
	case a.plan.certain || raised != nil:
		// PostgreSQL takes the row and the extension does not. It is kept, and tried again.
		a.Refusal = pushed.Refuse(pgapply.ReasonInvalidValue, "the extension could not write the row, or its user could not read it back")
	default:
		a.plan.cells = nil
	}
	return nil
}

// plainWrite returns a plan as an ordinary SQL statement, and the one row of texts that it takes.
func (t *table) plainWrite(a *attempt) (statement string, texts []*string) {
	for i := range t.key {
		texts = append(texts, &a.key.texts[i])
	}
	var written []*column
	for _, cell := range a.plan.cells {
		if col := t.column(cell.name); col != nil && col.Name == cell.name {
			text, _ := col.parseCell(cell.Value)
			written, texts = append(written, col), append(texts, text)
		}
	}
	name := "try_insert"
	switch {
	case !payload.Alive(a.plan.length):
		name = "try_delete"
	case a.before.visible():
		name = "try_update"
	}
	return templates.Render(name, t.forTemplate(written)), texts
}
