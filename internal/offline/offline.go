// Package offline has what the gateway knows of a call from one of syncgate's own offline clients.
//
// Such a device does not merge. It uploads each write with the clocks that it was made on, the server decides, and the
// device stores whatever it is sent. So it has the server's own causal lengths, and needs none of the ledger's offsets.
// A file that was restored or copied is not mended in place either: it starts over as a new device; see record.go.
package offline

import (
	"slices"

	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/payload"
)

// Call is one transaction of an offline client, as the engines see it.
type Call struct {
	Schema Schema
	// Upload is set while the engine applies one.
	Upload *Upload
	// Page takes the rows of a pull, and Remaining counts those that are left for later pages.
	Page      packed.Writer
	Remaining int64
	// ListsRows is set by an engine that lists each page's rows in the ledger, which lets a device read ahead.
	ListsRows bool
	// HasRemovals is set if the page takes rows from the device.
	HasRemovals bool
}

// Of returns the Call of a pgapply.Device, or nil if the device is no offline client.
func Of(device private.Owner[*Call]) *Call { return *private.Get(device) }

// Schema has a device's tables by their folded names, and for each the folded names of its columns outside the key.
type Schema map[string][]string

// TablesAmong returns those of a table's names under which the device has it. After a rename it can have it under two.
func (s Schema) TablesAmong(name string, formerNames []string) []string {
	return slices.DeleteFunc(append([]string{name}, formerNames...), func(name string) bool {
		_, has := s[payload.FoldName(name)]
		return !has
	})
}

// ColumnsAmong is TablesAmong for a column of one of the device's tables.
func (s Schema) ColumnsAmong(table, name string, formerNames []string) []string {
	columns := s[payload.FoldName(table)]
	return slices.DeleteFunc(append([]string{name}, formerNames...), func(name string) bool {
		return !slices.Contains(columns, payload.FoldName(name))
	})
}
