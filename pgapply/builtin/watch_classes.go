package builtin

import (
	"context"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/syncgate/syncgate/internal/ledger"
)

// Rows that agree in the columns which the policies read are visible to the same callers. They form a class, such as the
// tasks of one team. A poll asks the policies about one row of a class, and keeps the answer until access changes. That
// serves the policies that have no useful outline, such as "is_member(team)".

const (
	// maxClasses bounds the classes that are remembered for one table and role.
	maxClasses = 10_000
	// fewViewers can all be suspected. That saves asking them, and remembering a class that may never have a second row.
	fewViewers = 20
)

// class says who can read some rows, and perhaps a few more. It has the answer of every viewer whose serial is up to askedUpTo.
type class struct {
	readers   ledger.IDs
	askedUpTo uint64
}

// rowGroup is the changed rows of one class. A row whose class is unknown is alone in a group without a name.
type rowGroup struct {
	name   string
	hashes map[string]string
	rows   []*clock
	// readers has the viewers that can probably read the rows, and asked those whom the policies must be asked about.
	readers, asked []*viewer
}

// concernReaders marks the streams that a table's changed rows may be new to.
func (l *look) concernReaders(ctx context.Context, a *audience, t *tableAccess) error {
	ids := l.recent.ids[t.ID]
	if len(ids) == 0 || l.recent.cutOff[t.ID] || l.recent.couldChangeAnyAccess(t) {
		// Nothing has changed, or all streams are to check anyway.
		return nil
	}
	groups, err := l.groupRows(ctx, a, t)
	if err != nil || groups == nil {
		return err
	}
	for _, q := range a.outlines[t].queries {
		if _, err := l.ask(ctx, q, math.MaxInt); err != nil {
			return err
		}
	}
	for _, g := range groups {
		a.recall(t, g)
	}
	if err := l.askAbout(ctx, a, t, groups); err != nil {
		return err
	}
	for _, g := range groups {
		for _, v := range g.readers {
			v.suspect(t, g.rows)
		}
	}
	return nil
}

func (v *viewer) suspect(t *tableAccess, rows []*clock) {
	for _, s := range v.streams {
		for _, row := range rows {
			s.suspect(t.ID, row.id)
		}
	}
}

// readClocks returns the clocks of those among some rows that are not deleted.
func (l *look) readClocks(ctx context.Context, ids []int64) (map[int64]*clock, error) {
	clocks := map[int64]*clock{}
	l.tx.QueueRows(clocksByIDSQL, []any{ids}, func(fields [][]byte) error {
		c := &clock{}
		err := c.scan(fields)
		if c.alive() {
			clocks[c.id] = c
		}
		return err
	})
	return clocks, l.tx.Flush(ctx)
}

// groupRows leaves out the rows that can be new to nobody: the edits of columns which neither a policy nor a subset reads.
func (l *look) groupRows(ctx context.Context, a *audience, t *tableAccess) (groups []*rowGroup, err error) {
	clocks, err := l.readClocks(ctx, l.recent.ids[t.ID])
	inSubsets := a.decidingColumns(t)
	maps.DeleteFunc(clocks, func(_ int64, c *clock) bool {
		return !t.mayHaveOtherReaders(c, l.since) && !c.wroteAny(inSubsets, l.since)
	})
	if err != nil || len(clocks) == 0 {
		return nil, err
	}
	if !t.rowSecurity {
		return []*rowGroup{{rows: slices.Collect(maps.Values(clocks))}}, nil
	}
	hashes := map[int64]map[string]string{}
	if t.policyColumns != nil {
		l.tx.QueueRows("SELECT id, hashes::text FROM syncgate.policy_hashes($1, $2)", []any{t.ID, slices.Collect(maps.Keys(clocks))}, func(fields [][]byte) error {
			var row map[string]string
			err := json.Unmarshal(fields[1], &row)
			hashes[int8Field(fields[0])] = row
			return err
		})
	}
	if err := l.tx.Flush(ctx); err != nil {
		return nil, err
	}
	byName := map[string]*rowGroup{}
	for id, c := range clocks {
		name := t.className(hashes[id])
		if name == "" || byName[name] == nil {
			byName[name] = &rowGroup{name: name, hashes: hashes[id]}
			groups = append(groups, byName[name])
		}
		byName[name].rows = append(byName[name].rows, c)
	}
	return groups, nil
}

// className returns "" unless the hashes cover all that the policies read.
func (t *table) className(hashes map[string]string) string {
	if hashes == nil {
		return ""
	}
	name := strconv.Itoa(len(t.policyColumns))
	for _, col := range t.policyColumns {
		hash, isKnown := hashes[col.Name]
		if !isKnown {
			return ""
		}
		name += "," + hash
	}
	return name
}

// recall sorts out the viewers that could read a group: into those who are known to, and those who must be asked.
func (a *audience) recall(t *tableAccess, g *rowGroup) {
	candidates, isNarrowed := a.outlines[t].candidates(g.hashes)
	if !isNarrowed {
		candidates = slices.Collect(maps.Values(a.viewers))
	}
	known := a.classes[t][g.name]
	for _, v := range candidates {
		switch {
		case !t.rowSecurity:
			g.readers = append(g.readers, v)
		case known != nil && v.serial <= known.askedUpTo:
			if known.readers.Contains(v.serial) {
				g.readers = append(g.readers, v)
			}
		default:
			g.asked = append(g.asked, v)
		}
	}
	if len(g.asked) <= fewViewers {
		g.readers, g.asked = append(g.readers, g.asked...), nil
	}
}

// askAbout asks the policies about the first row of each group, in one statement for each viewer.
func (l *look) askAbout(ctx context.Context, a *audience, t *tableAccess, groups []*rowGroup) error {
	questions, byFirstRow := map[*viewer][]int64{}, map[int64]*rowGroup{}
	for _, g := range groups {
		for _, v := range g.asked {
			questions[v], byFirstRow[g.rows[0].id] = append(questions[v], g.rows[0].id), g
		}
	}
	if len(questions) == 0 {
		return nil
	}
	answers := map[*viewer][]int64{}
	failed, err := tryEach(ctx, l, slices.Collect(maps.Keys(questions)), func(v *viewer) {
		answers[v] = nil
		l.tx.QueueRows(t.sql.visibleAmong, []any{questions[v]}, func(fields [][]byte) error {
			answers[v] = append(answers[v], int8Field(fields[0]))
			return nil
		})
	})
	if err != nil {
		return err
	}
	for _, v := range failed {
		answers[v] = questions[v]
	}
	for v, ids := range answers {
		for _, id := range ids {
			byFirstRow[id].readers = append(byFirstRow[id].readers, v)
		}
	}
	now, err := l.readClocks(ctx, slices.Collect(maps.Keys(byFirstRow)))
	for id, g := range byFirstRow {
		if isSame := now[id] != nil && now[id].xid == g.rows[0].xid; isSame {
			a.remember(t, g)
		} else if len(g.rows) > 1 {
			// The row was written again, so the answers may be about another class. The next poll sees it, but not the others.
			g.readers = append(g.readers, g.asked...)
		}
	}
	return err
}

func (a *audience) remember(t *tableAccess, g *rowGroup) {
	if g.name == "" {
		return
	}
	if a.classes[t] == nil || len(a.classes[t]) >= maxClasses {
		a.classes[t] = map[string]*class{}
	}
	known := &class{askedUpTo: a.lastSerial}
	for _, v := range g.readers {
		known.readers.Add(v.serial)
	}
	a.classes[t][g.name] = known
}
