package testkit

import (
	"cmp"
	"crypto/rand"
	"maps"
	"slices"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
)

// Model is a [Device] written in Go. It merges as the stock client does, costs far less, and shows what it receives.
// It is not safe for concurrent use.
type Model struct {
	replica
	Site payload.SiteID
	// MaxBytes is the page size to ask for. The stock routes have no way to ask.
	MaxBytes int64
	// Subset goes with each pull over the RPCs.
	Subset *syncgatev1.Subset
	// DetectsGaps makes RPC pushes name their first version, and go back to what the server has.
	DetectsGaps bool
	// Received is every change that a pull has brought, in order.
	Received []payload.Change

	transport Transport
	rows      map[rowID]*modelRow
	// version counts local writes. The server has acknowledged those up to sent.
	version, sent int64
	cursor        string
}

type rowID struct {
	table string
	key   payload.Key
}

type modelRow struct {
	payload.Row
	// written has the version at which this device wrote each cell that nobody has overwritten since.
	written map[string]int64
}

// Model returns a new, empty device.
func (g *Gateway) Model(user User, transport Transport) *Model {
	g.t.Helper()
	m := &Model{Site: NewSiteID(), transport: transport, rows: map[rowID]*modelRow{}}
	m.replica = replica{Gateway: g, User: user, kind: "model over " + transport.String(), read: m.Rows}
	m.loadTables()
	return m
}

// NewSiteID returns the id of a device that the server has never seen.
func NewSiteID() (site payload.SiteID) {
	_, _ = rand.Read(site[:])
	return site
}

// Copy returns a device with a copy of this one's file, and so with its site id. Left alone for a while, it is a backup.
func (m *Model) Copy() *Model {
	c := *m
	c.read, c.Received, c.rows = c.Rows, slices.Clone(m.Received), map[rowID]*modelRow{}
	for id, row := range m.rows {
		c.rows[id] = &modelRow{payload.Row{CausalLength: row.CausalLength, Cells: maps.Clone(row.Cells)}, maps.Clone(row.written)}
	}
	return &c
}

// Transport returns the way that the device reaches the gateway.
func (m *Model) Transport() Transport { return m.transport }

// Upgrade gives the device the server's current tables and columns, as a new release of its app would.
func (m *Model) Upgrade() {
	m.Gateway.t.Helper()
	m.loadTables()
}

func (m *Model) row(table string, key payload.Key) *modelRow {
	id := rowID{m.table(table).GetName(), key}
	if m.rows[id] == nil {
		m.rows[id] = &modelRow{written: map[string]int64{}}
	}
	return m.rows[id]
}

// Has reports whether the device has the row.
func (m *Model) Has(table string, key any) bool {
	return payload.Alive(m.row(table, EncodeKey(key)).CausalLength)
}

// Put implements [Device]. An insert leaves the columns that cells lacks NULL.
func (m *Model) Put(table string, key any, cells Cells) {
	m.Gateway.t.Helper()
	m.version++
	row, values := m.row(table, EncodeKey(key)), map[string]payload.Value{}
	inserting := !payload.Alive(row.CausalLength)
	if inserting {
		columns := columnNames(m.table(table), false)
		for _, column := range columns {
			values[payload.FoldName(column)] = payload.Value{}
		}
		row.startLife()
		if row.CausalLength > 1 || len(columns) == 0 {
			row.written[payload.RowMarker] = m.version
		}
	}
	for column, value := range cells {
		values[payload.FoldName(column)] = Value(value)
	}
	for column, value := range values {
		if old := row.Cells[column]; inserting || old.Value != value {
			row.Merge(payload.Change{Column: column, Value: value, ColumnVersion: old.Version + 1, CausalLength: row.CausalLength})
			row.written[column] = m.version
		}
	}
}

// Delete implements [Device].
func (m *Model) Delete(table string, key any) {
	if row := m.row(table, EncodeKey(key)); payload.Alive(row.CausalLength) {
		m.version++
		row.startLife()
		row.written[payload.RowMarker] = m.version
	}
}

// startLife moves the row from deleted to alive, or back.
func (r *modelRow) startLife() {
	r.Row = payload.Row{CausalLength: r.CausalLength + 1}
	clear(r.written)
}

// Rows implements [Device]. They are in the order of their encoded keys, so that a test picks the same ones in every run.
func (m *Model) Rows(name string) (rows Rows) {
	m.Gateway.t.Helper()
	table := m.table(name)
	for _, id := range m.sortedIDs() {
		row := m.rows[id]
		if id.table != table.GetName() || !payload.Alive(row.CausalLength) {
			continue
		}
		var values []payload.Value
		key := id.key.Values()
		for _, column := range table.GetColumns() {
			if column.GetPrimaryKey() {
				values, key = append(values, key[0]), key[1:]
			} else {
				values = append(values, row.Cells[payload.FoldName(column.GetName())].Value)
			}
		}
		rows = append(rows, values)
	}
	return rows
}

func (m *Model) sortedIDs() []rowID {
	return slices.SortedFunc(maps.Keys(m.rows), func(a, b rowID) int {
		return cmp.Or(cmp.Compare(a.table, b.table), cmp.Compare(a.key, b.key))
	})
}

// Unsent returns what the next push would hold: the device's own current cells, oldest first.
func (m *Model) Unsent() (changes []payload.Change) {
	for id, row := range m.rows {
		for seq, column := range slices.Sorted(maps.Keys(row.written)) {
			if row.written[column] <= m.sent {
				continue
			}
			cell := row.Cells[column]
			if column == payload.RowMarker {
				cell.Version = row.CausalLength
			}
			changes = append(changes, payload.Change{
				Table: id.table, Key: id.key, Column: column, Value: cell.Value, ColumnVersion: cell.Version,
				DBVersion: row.written[column], SiteID: m.Site, CausalLength: row.CausalLength, Seq: int64(seq),
			})
		}
	}
	slices.SortFunc(changes, func(a, b payload.Change) int {
		return cmp.Or(cmp.Compare(a.DBVersion, b.DBVersion), cmp.Compare(a.Seq, b.Seq))
	})
	return changes
}

// receive merges one change, and reports whether the device has the table and column to write it to.
func (m *Model) receive(c payload.Change) bool {
	table, column := m.findTable(c.Table), c.Column
	if table == nil {
		return false
	}
	if column != payload.RowMarker {
		column = payload.FoldName(column)
		if !slices.ContainsFunc(columnNames(table, false), func(name string) bool { return payload.FoldName(name) == column }) {
			return false
		}
	}
	if c.CausalLength == 0 {
		return true // The filler that ends a stock page.
	}
	m.Received = append(m.Received, c)
	row := m.row(c.Table, c.Key)
	if c.CausalLength > row.CausalLength {
		clear(row.written)
	}
	if row.Merge(c) {
		delete(row.written, column)
		if m.transport == OverStockRoutes {
			// The stock client counts on from the number of the last page that changed something.
			m.version = max(m.version, c.DBVersion)
		}
	}
	return true
}
