// Package stock has the workarounds for the stock client: the sqlite-sync extension, unmodified, on a device.
//
// That client cannot be changed, and tells the server very little. Each file here deals with one of its quirks:
//
//	filler.go     It moves its cursor only if it can write the last change of a page.
//	format.go     It applies a page to SQLite as it is, and silently drops what does not fit its schema or foreign keys.
//	migration.go  After a migration it pushes cells that nobody has edited.
//	versions.go   It takes the server's word for which of its changes have been sent.
//	blocks.go     It can merge a text line by line, under column names that no table has.
//
// An engine never asks which client it serves. It asks the package adapter general questions, such as whether the device
// enforces foreign keys, or whether a cell is an edit. The ledger stores what this package remembers, and does not read it.
// The client's HTTP routes are in server/stock.go.
package stock

// Routes is the stock client on its own HTTP routes, where it also manages its cursor and its versions by itself.
// An app can also carry its payloads over the RPCs, and then only [Format] applies.
type Routes struct{}
