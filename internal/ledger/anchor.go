package ledger

import (
	"slices"

	"github.com/syncgate/syncgate/payload"
)

// ServerSite is the site id of every change in a page. Devices only need it to differ from their own.
var ServerSite = payload.SiteID([]byte("syncgate server."))

// Anchor names a table well enough to write a change for it.
type Anchor struct {
	Table      string
	KeyColumns int64
}

// Filler returns a change that does nothing, since no row is at a causal length below its own.
func (a Anchor) Filler() payload.Change {
	key := payload.NewKey(slices.Repeat([]payload.Value{payload.Text("syncgate")}, int(a.KeyColumns))...)
	return payload.Change{Table: a.Table, Key: key, Column: payload.RowMarker, SiteID: ServerSite}
}

// endPage adds a filler to the page just issued. A stock client stays at its cursor unless it can write a page's last change.
func (l *Ledger) endPage(page *payload.Payload, candidates []Anchor) {
	const patience = 3
	l.Tried = l.Anchor
	if (l.Anchor.Table == "" || l.Misses >= patience) && candidates != nil {
		// The pages may be failing for want of the table, so each gets a turn.
		l.Tried = candidates[int(l.Misses)%len(candidates)]
	}
	filler := l.Tried.Filler()
	filler.DBVersion, filler.Seq = l.Issued, int64(page.Len())
	page.Append(filler)
}
