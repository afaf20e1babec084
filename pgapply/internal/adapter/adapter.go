// Package adapter stands between the engines, which take rows and give rows, and callers, which send and get cells.
//
// On the way in, [ReadRows] groups a push's cells into rows. On the way out, a [Page] turns rows into cells, in the way
// that its kind of caller needs. There are four kinds:
//
//	The caller                                  format        transport
//	is an offline client                        decodedRows   rpc, with packedRows in place of a payload
//	reads decoded rows over the RPCs            decodedRows   rpc
//	carries stock payloads over the RPCs        stock.Format  rpc
//	is the stock client, on its own routes      stock.Format  stock.Routes
//
// A new kind of caller gets a format or a transport here, and the engines stay as they are.
package adapter

import (
	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/stock"
)

// format is how a caller applies the rows of a page.
type format interface {
	// ExtraNames returns the names under which to send a renamed table or column, besides its present one.
	ExtraNames(formerNames []string) []string
	// EnforcesForeignKeys reports whether the device may drop a row whose parent it lacks.
	EnforcesForeignKeys() bool
}

// transport is how a caller gets its pages and its cursor. candidates returns the tables that the device may have.
type transport interface {
	// StartPage runs once the ledger has looked at the cursor, and before the page gets its number.
	StartPage(l *ledger.Ledger, visit ledger.Visit, resumed ledger.Resumed)
	// CascadesDeletes reports whether a tombstone may take the row's children with it on the device.
	CascadesDeletes() bool
	// CanSendEmptyPage reports whether the caller can be given a new cursor without any rows.
	CanSendEmptyPage(l *ledger.Ledger, candidates func() []ledger.TableName) bool
	// EndPage runs after the last row of a page that will be sent.
	EndPage(l *ledger.Ledger, page *payload.Payload, candidates func() []ledger.TableName)
}

func formatOf(asked pgapply.Pull) format {
	if asked.Decoded {
		return decodedRows{}
	}
	return stock.Format{}
}

func transportOf(device *pgapply.Device) transport {
	if device.Stock {
		return stock.Routes{}
	}
	return rpc{}
}

// decodedRows is a caller that reads rows and stores them as it likes. It needs nothing but the rows.
type decodedRows struct{}

func (decodedRows) ExtraNames([]string) []string { return nil }

func (decodedRows) EnforcesForeignKeys() bool { return false }

// rpc is a caller of the RPCs. Its cursor is a field of the reply, so a page needs nothing but its rows.
type rpc struct{}

func (rpc) StartPage(*ledger.Ledger, ledger.Visit, ledger.Resumed) {}

func (rpc) CascadesDeletes() bool { return false }

func (rpc) CanSendEmptyPage(*ledger.Ledger, func() []ledger.TableName) bool { return true }

func (rpc) EndPage(*ledger.Ledger, *payload.Payload, func() []ledger.TableName) {}
