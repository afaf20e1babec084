package extension

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// attempt is one try at one row.
type attempt struct {
	*pushed.Row
	key    parsedKey
	digest int64
	before *storedRow
	plan   plan
}

func keysOf(attempts []*attempt) (list []parsedKey) {
	for _, a := range attempts {
		list = append(list, a.key)
	}
	return list
}

func (p *push) writeChunk(ctx context.Context, t *table, rows []*pushed.Row) error {
	attempts, err := p.withValidKeys(ctx, t, rows)
	if err != nil || len(attempts) == 0 {
		return err
	}
	var digests, had []int64
	for _, a := range attempts {
		digests = append(digests, a.digest)
	}
	known, before := queueKnownKeys(p.tx, p.device.ID, digests), p.queueRead(p.tx, t, keysOf(attempts))
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	var writing []*attempt
	for i, a := range attempts {
		a.before, a.plan = before[i], t.screen(a.Intent(p.writes), before[i], known[a.digest])
		if p.parentsInUse[a.digest] && a.plan.cells != nil && !payload.Alive(a.plan.length) {
			a.plan = plan{refusal: pushed.ParentInUse()}
		}
		if refusal := p.screenRespelling(t, a); refusal != nil {
			a.plan = plan{refusal: refusal}
		}
		if a.Refusal = a.plan.refusal; a.plan.cells != nil {
			writing = append(writing, a)
		}
	}
	if err := p.write(ctx, t, writing); err != nil {
		return err
	}
	for _, a := range attempts {
		counter := &p.counts.Stale
		switch {
		case a.Refusal != nil:
			in := a.Intent(p.writes)
			a.Refusal.ToKeep, a.Refusal.CurrentParents = new(t.withClocks(in, a.before)), p.currentParents(t, in, a.before)
			if a.before.visible() {
				had = append(had, a.digest)
			}
			continue
		case a.plan.cells != nil:
			p.landed, counter = p.landed+1, &p.counts.Applied
		case !a.Fresh && !a.IsDelete(p.writes):
			a.Refusal = pushed.Superseded()
		}
		if a.Fresh {
			*counter++
		}
		if a.plan.cells != nil || a.before.visible() {
			had = append(had, a.digest)
		}
	}
	p.tx.Queue("SELECT syncgate.add_known_keys($1, $2)", p.device.ID, had)
	return nil
}

// screenRespelling refuses both halves of a change of key that PostgreSQL takes for no change, such as "rome" to "Rome"
// in a citext column. The extension would write the row, and then delete it.
func (p *push) screenRespelling(t *table, a *attempt) *pushed.Refusal {
	switch place := t.Name + a.before.ctid; {
	case !a.before.visible() || !p.hasDeletes[t]:
	case a.IsDelete(p.writes) && p.respelled[place]:
		return pushed.AwaitsNewSpelling()
	case !a.IsDelete(p.writes) && a.before.length() == 0:
		p.respelled[place] = true
		refusal := pushed.Refuse(pgapply.ReasonInvalidValue, "the row has another spelling of this key, which the extension cannot change; change it back")
		refusal.Linked = true
		return refusal
	}
	return nil
}

// parentsLeft returns the digests of the parents that an intent would take a row away from.
func (c *catalogue) currentParents(t *table, in pushed.Intent, row *storedRow) (digests []int64) {
	for _, fk := range t.Parents {
		var key []payload.Value
		moves := false
		for _, name := range fk.Columns {
			_, written := in.Cells[payload.FoldName(name)]
			key, moves = append(key, row.values[name]), moves || written
		}
		if at := slices.Index(c.Relations(), fk.Table); moves && at >= 0 {
			digests = append(digests, keyDigest(c.Synced[at], payload.NewKey(key...)))
		}
	}
	return digests
}

func (p *push) withValidKeys(ctx context.Context, t *table, rows []*pushed.Row) (attempts []*attempt, err error) {
	for _, row := range rows {
		a := &attempt{Row: row, digest: keyDigest(t, row.Key)}
		if a.key, a.Refusal = t.lookup(row.Key); a.Refusal != nil {
			continue
		}
		for i, col := range t.key {
			if !col.codec.Checked {
				pushed.QueueApply(p.tx, "SELECT "+col.codec.Cast("$1[1][1]"), [][]*string{{&a.key.texts[i]}}, func(f pushed.Failure) {
					a.Refusal = pushed.InvalidValue(col.Name, col.DeclaredType, f.ValueFault())
				})
			}
		}
		attempts = append(attempts, a)
	}
	if slices.ContainsFunc(t.key, func(col *column) bool { return !col.codec.Checked }) {
		err = p.tx.Flush(ctx)
	}
	return slices.DeleteFunc(attempts, func(a *attempt) bool { return a.Refusal != nil }), err
}

func queueKnownKeys(tx *pgapply.Tx, device int64, digests []int64) map[int64]bool {
	known := map[int64]bool{}
	tx.Queue("SELECT syncgate.find_known_keys($1, $2)", device, digests).Query(func(rows pgx.Rows) error {
		var digest int64
		_, err := pgx.ForEachRow(rows, []any{&digest}, func() error {
			known[digest] = true
			return nil
		})
		return err
	})
	return known
}

// rollBack sends its statement last: nothing that followed could even be prepared in a transaction that has failed.
func (p *push) rollBack(ctx context.Context) error {
	p.tx.Queue("ROLLBACK TO syncgate")
	err := p.tx.Flush(ctx)
	p.tx.Queue("RELEASE syncgate")
	return err
}

// write hands rows to the extension and looks at what it did. Unless all of them landed, it takes everything back,
// so that no clock keeps a trace of a refused write, and narrows down to the rows at fault.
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

// isAboutRows accepts XX000 too, as which the extension raises the errors that it does not swallow.
func isAboutRows(state string) bool {
	return state == "XX000" || state == "42501" || slices.Contains([]string{"22", "23", "P0"}, (state + "00")[:2])
}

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
	// The extension stores the last change's version as a checkpoint, unless it is lower. That row would slow down too.
	filler := ledger.Anchor{Table: t.Name, KeyColumns: int64(len(t.key))}.Filler()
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

// probe returns the plain statement for a plan, and its one row of texts.
func (t *table) plainWrite(a *attempt) (statement string, texts []*string) {
	for i := range t.key {
		texts = append(texts, &a.key.texts[i])
	}
	var written []*column
	for _, cell := range a.plan.cells {
		if col := t.column(cell.name); col != nil && col.Name == cell.name {
			text, _ := col.parse(cell.Value)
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
