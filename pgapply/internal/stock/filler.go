package stock

import (
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
)

// The stock client takes its cursor from the last change of a page, and only if it could write that change. A page that
// ends in a table which the device lacks would be asked for again for ever. So every page ends in a filler: a change that
// does nothing, in a table that the device has.
//
// The client never says which tables it has, so they are guessed. ledger.AdapterState keeps the guess:
//
//	KnownTable  a table that the device has pushed to, or that ended a page which it confirmed
//	TriedTable  the table that ends the last page
//	LostPages   how many pages in a row it has not confirmed

// lostPagesBeforeGuessing is when KnownTable is no longer trusted. The app may have dropped that table.
const lostPagesBeforeGuessing = 3

// ServerSite is the site id of every change in a page. Devices only need it to differ from their own.
var ServerSite = payload.SiteID([]byte("syncgate server."))

// Filler returns a change that does nothing. Its causal length is zero, which loses to every row.
func Filler(table ledger.TableName) payload.Change {
	key := payload.NewKey(slices.Repeat([]payload.Value{payload.Text("syncgate")}, int(table.KeyColumns))...)
	return payload.Change{Table: table.Name, Key: key, Column: payload.RowMarker, SiteID: ServerSite}
}

// NotePushedTable learns from a push that the device has a table.
func NotePushedTable(state *ledger.AdapterState, table ledger.TableName) { state.KnownTable = table }

// NoteCursor learns from a pull whether the last guess was right.
func NoteCursor(state *ledger.AdapterState, resumed ledger.Resumed) {
	switch {
	case resumed.Confirmed:
		if state.TriedTable.Name != "" {
			state.KnownTable = state.TriedTable
		}
		state.TriedTable, state.LostPages = ledger.TableName{}, 0
	case resumed.LostPage:
		state.LostPages++
	}
}

// CanSendEmptyPage reports whether the client can be given a new cursor without any rows. That takes a table for the filler.
// candidates returns the tables that the device may have.
func (Routes) CanSendEmptyPage(l *ledger.Ledger, candidates func() []ledger.TableName) bool {
	return l.Adapter.KnownTable.Name != "" || len(candidates()) > 0
}

// EndPage adds the filler to the page that the ledger has just issued.
func (Routes) EndPage(l *ledger.Ledger, page *payload.Payload, candidates func() []ledger.TableName) {
	state := &l.Adapter
	state.TriedTable = state.KnownTable
	if state.KnownTable.Name == "" || state.LostPages >= lostPagesBeforeGuessing {
		// Each lost page moves on to the next table, until one works.
		if tables := candidates(); len(tables) > 0 {
			state.TriedTable = tables[int(state.LostPages)%len(tables)]
		}
	}
	filler := Filler(state.TriedTable)
	filler.DBVersion, filler.Seq = l.Issued, int64(page.Len())
	page.Append(filler)
}
