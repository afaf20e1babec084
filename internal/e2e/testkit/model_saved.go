package testkit

import (
	"github.com/syncgate/syncgate/payload"
)

// SavedModel is all that a Model has stored, in a form that JSON can hold. Files of it are kept from release to release.
type SavedModel struct {
	Subject       string
	Transport     Transport
	Site          []byte
	Version, Sent int64
	Cursor        string
	Rows          []savedRow
}

type savedRow struct {
	Table        string
	Key          []byte
	CausalLength int64
	Cells        map[string]savedCell `json:",omitempty"`
	Written      map[string]int64     `json:",omitempty"`
}

type savedCell struct {
	Value   *wireValue
	Version int64
}

// Save returns the device's state.
func (m *Model) Save() SavedModel {
	saved := SavedModel{Subject: m.User.Subject, Transport: m.transport, Site: m.Site[:], Version: m.version, Sent: m.sent, Cursor: m.cursor}
	for _, id := range m.sortedIDs() {
		row, cells := m.rows[id], map[string]savedCell{}
		for name, cell := range row.Cells {
			cells[name] = savedCell{&wireValue{cell.Value}, cell.Version}
		}
		saved.Rows = append(saved.Rows, savedRow{id.table, []byte(id.key), row.CausalLength, cells, row.written})
	}
	return saved
}

// RestoreModel returns the device that was saved.
func (g *Gateway) RestoreModel(saved SavedModel) *Model {
	g.t.Helper()
	m := g.Model(NewUser(saved.Subject), saved.Transport)
	m.Site, m.version, m.sent, m.cursor = payload.SiteID(saved.Site), saved.Version, saved.Sent, saved.Cursor
	for _, s := range saved.Rows {
		row := m.row(s.Table, payload.Key(s.Key))
		row.Row = payload.Row{CausalLength: s.CausalLength, Cells: map[string]payload.Cell{}}
		for name, cell := range s.Cells {
			row.Cells[name] = payload.Cell{Value: cell.Value.Value, Version: cell.Version}
		}
		for name, version := range s.Written {
			row.written[name] = version
		}
	}
	return m
}
