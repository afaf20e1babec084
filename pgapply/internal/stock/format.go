package stock

// Format is a caller that takes pages as payloads, and hands them to the stock client to apply to SQLite.
type Format struct{}

// ExtraNames returns the names under which a table or a column is sent besides its present one: all its former names.
//
// The client skips a change whose table or column it lacks, and does not say which version of the app it runs in. After
// "title" is renamed to "name", each value goes out under both, and each device takes the one that it has.
func (Format) ExtraNames(formerNames []string) []string { return formerNames }

// EnforcesForeignKeys is true, because the app's SQLite may have foreign keys on. The client then drops a row that breaks
// one, and reports nothing.
func (Format) EnforcesForeignKeys() bool { return true }

// CascadesDeletes is true, because the app's tables may have ON DELETE CASCADE, which also fires for a tombstone in a page.
// Callers of the RPCs are spared the search for such children, since few of them have foreign keys.
func (Routes) CascadesDeletes() bool { return true }
