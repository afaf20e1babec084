// Package runs has the index that the package rowindex describes. It stands apart so that payload can import it.
package runs

// Index says where the rows of a payload are. The zero Index is empty and ready to use.
type Index struct {
	Runs []Run
	// Tables has each table's name once, in the order in which they first appear.
	Tables []string

	// laterTables has those of Tables after the first. Most payloads have none.
	laterTables        map[string]bool
	lastTable, lastKey string
}

// Run is consecutive changes that have the same table, key and causal length. Most rows are one run.
type Run struct {
	CausalLength int64
	// Position is that of the first change, for the payload's method At.
	Position int32
	Changes  int32
}

// Add records the next change of the payload.
func (x *Index) Add(position int, table, key string, causalLength int64) {
	isNewTable := len(x.Runs) == 0 || table != x.lastTable
	if isNewTable {
		x.addTable(table)
	}
	if isNewTable || key != x.lastKey || causalLength != x.Runs[len(x.Runs)-1].CausalLength {
		x.Runs = append(x.Runs, Run{CausalLength: causalLength, Position: int32(position)})
		x.lastTable, x.lastKey = table, key
	}
	x.Runs[len(x.Runs)-1].Changes++
}

func (x *Index) addTable(name string) {
	switch {
	case len(x.Tables) == 0:
	case name == x.Tables[0] || x.laterTables[name]:
		return
	case x.laterTables == nil:
		x.laterTables = map[string]bool{name: true}
	default:
		x.laterTables[name] = true
	}
	x.Tables = append(x.Tables, name)
}
