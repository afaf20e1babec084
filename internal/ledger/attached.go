package ledger

// The types here belong to other packages. They are stored inside the ledger so that each copy of a device's file has its own.

// Bookmark lets an engine remember how far a page went, in text that only the engine understands.
//
// The ledger keeps it in step with the cursor. A Pending that is not empty counts as an unconfirmed page, and becomes
// Confirmed when the device confirms that. Both are cleared when the device must be sent everything again.
type Bookmark struct{ Confirmed, Pending string }

// AdapterState is what the adapters remember of a device. The ledger's rules neither read nor change it.
// The package pgapply/internal/stock explains the fields.
type AdapterState struct {
	KnownTable, TriedTable TableName
	LostPages              int64
}

// TableName is a table as a device knows it: its name, and how many columns its key has.
type TableName struct {
	Name       string
	KeyColumns int64
}
