package adapter

import (
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/stock"
)

// Table is a synced table, as far as a caller needs to know it.
type Table struct {
	Name        string
	FormerNames []string
	KeyColumns  int
	// PushedName is the folded name under which this device last pushed to the table, if it has.
	PushedName string
}

// PulledRow is one row of a page. Without cells it is a tombstone, or a live row that has only its key.
type PulledRow struct {
	Table Table
	Key   payload.Key
	// Length is the causal length on this device.
	Length int64
	Cells  []PulledCell
	// AccessLost marks a tombstone for a row that still exists. LeftSubset is set too if the caller may still read it.
	AccessLost, LeftSubset bool
}

// PulledCell is one column of a PulledRow.
type PulledCell struct {
	Column      string
	FormerNames []string
	payload.Cell
}

// Page takes an engine's rows, until they fill the size that the caller asked for.
type Page struct {
	format    format
	transport transport
	ledger    *ledger.Ledger
	visit     ledger.Visit
	maxBytes  int

	body   body
	reply  pgapply.Page
	isFull bool
}

// body holds the rows of a page in the form in which they are sent.
type body interface {
	isEmpty() bool
	size() int
	reserve(bytes int)
	// leastSize leaves out the values.
	leastSize(keyBytes, cells int) int
	// prepare takes the next row, and returns its size. appendPrepared adds it, once it is known to fit.
	prepare(row PulledRow) (size int)
	appendPrepared()
}

// StartPage resumes the ledger at the caller's cursor, and returns an empty page under the next number.
func StartPage(device *pgapply.Device, l *ledger.Ledger, asked pgapply.Pull) (*Page, ledger.Resumed) {
	p := &Page{format: formatOf(asked), transport: transportOf(device), ledger: l, maxBytes: asked.MaxBytes}
	if p.body = (&payloadCells{page: p}); offline.Of(device) != nil {
		p.format, p.body = decodedRows{}, &packedRows{call: offline.Of(device), tables: map[string][]*deviceTable{}}
	}
	p.visit = ledger.Visit{Cursor: asked.Cursor, Acknowledged: device.Acknowledged, Continuity: &device.Continuity}
	resumed := l.Resume(p.visit)
	// This is for every kind of caller, since one device may use the RPCs now and the stock routes later.
	stock.NoteCursor(&l.Adapter, resumed)
	p.transport.StartPage(l, p.visit, resumed)
	p.reply = pgapply.Page{Changes: payload.New(), AccessLost: map[int]bool{}, LeftSubset: map[int]bool{}, Cursor: l.Issued + 1}
	return p, resumed
}

// EnforcesForeignKeys reports whether the device may drop a row whose parent it lacks.
func (p *Page) EnforcesForeignKeys() bool { return p.format.EnforcesForeignKeys() }

// CascadesDeletes reports whether a tombstone may take the row's children with it on the device.
func (p *Page) CascadesDeletes() bool { return p.transport.CascadesDeletes() }

// IsEmpty reports whether the page has no rows.
func (p *Page) IsEmpty() bool { return p.body.isEmpty() }

// IsFull reports whether a row has not fitted.
func (p *Page) IsFull() bool { return p.isFull }

// Close makes the page full. It must have a row.
func (p *Page) Close() { p.isFull = true }

// MaxBytes returns the size that the caller asked for.
func (p *Page) MaxBytes() int { return p.maxBytes }

// BytesLeft returns the room that is left. It is negative once a row has gone over the limit.
func (p *Page) BytesLeft() int { return p.maxBytes - p.body.size() }

// LeastSize returns about the least that a whole row takes, given the bytes of its key and of its values.
func (p *Page) LeastSize(keyBytes, cells, valueBytes int) int {
	return p.body.leastSize(keyBytes, cells) + valueBytes
}

// Reserve takes the memory for a full page at once, which saves copying it as it grows.
func (p *Page) Reserve() { p.body.reserve(p.BytesLeft()) }

// Add appends a row and returns true, unless the page is full. The first row always fits, however large it is.
// Once one row has not fitted no other does, so that rows cannot overtake each other.
func (p *Page) Add(row PulledRow) bool {
	if size := p.body.prepare(row); !p.IsEmpty() && (p.isFull || size > p.BytesLeft()) {
		p.isFull = true
		return false
	}
	p.body.appendPrepared()
	return true
}

// AddAnyway appends a row whether or not it fits. It is for rows that must not be parted from the one before.
func (p *Page) AddAnyway(row PulledRow) {
	p.body.prepare(row)
	p.body.appendPrepared()
}

// namesOf returns the names under which a table is sent. A device that has pushed to it gets the name that it used.
func (p *Page) namesOf(t Table) (name string, extraNames []string) {
	isPushedName := func(name string) bool { return payload.FoldName(name) == t.PushedName }
	if len(t.FormerNames) == 0 || isPushedName(t.Name) {
		return t.Name, nil
	}
	if at := slices.IndexFunc(t.FormerNames, isPushedName); at >= 0 {
		return t.FormerNames[at], nil
	}
	return t.Name, p.format.ExtraNames(t.FormerNames)
}

// Finish returns the reply. If the device is to get a new cursor, it records the page in the ledger, and issued is true.
// more says that rows are left for another page. tables returns those that the device may have, oldest first.
func (p *Page) Finish(more bool, tables func() []Table) (reply *pgapply.Page, issued bool) {
	candidates := func() (names []ledger.TableName) {
		for _, t := range tables() {
			name, extraNames := p.namesOf(t)
			for _, name := range append([]string{name}, extraNames...) {
				names = append(names, ledger.TableName{Name: name, KeyColumns: int64(t.KeyColumns)})
			}
		}
		return names
	}
	p.reply.More = more
	issued = !p.IsEmpty() || p.ledger.NeedsNewCursor(p.visit) && p.transport.CanSendEmptyPage(p.ledger, candidates)
	if issued {
		p.ledger.Issue(p.visit)
		p.transport.EndPage(p.ledger, p.reply.Changes, candidates)
	} else {
		p.reply.Cursor = p.visit.Cursor
	}
	return &p.reply, issued
}
