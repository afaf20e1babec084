// Package runs has the index that the package rowindex describes. It stands apart so that payload can import it.
package runs

// Index says where the rows of a payload are.
type Index struct {
	Runs []Run
	// Tables has the table of each stretch of runs. A name is there again if the payload comes back to that table.
	Tables []string

	positions []int32
	lastKey   string
}

// Run is consecutive changes that have the same table, key and causal length. Most rows are one run.
type Run struct {
	CausalLength int64
	// Table is the index of its table's name in Index.Tables.
	Table int32
	// start and end mark its part of Index.positions.
	start, end int32
}

// Len returns the number of changes in the run.
func (r Run) Len() int { return int(r.end - r.start) }

// New returns an empty index with room for a number of changes.
func New(changes int) *Index { return &Index{positions: make([]int32, 0, changes)} }

// Add records the next change of the payload.
func (x *Index) Add(position int, table, key string, causalLength int64) {
	isNewTable := len(x.Tables) == 0 || x.Tables[len(x.Tables)-1] != table
	if isNewTable {
		x.Tables = append(x.Tables, table)
	}
	if isNewTable || key != x.lastKey || causalLength != x.Runs[len(x.Runs)-1].CausalLength {
		next := int32(len(x.positions))
		x.Runs, x.lastKey = append(x.Runs, Run{causalLength, int32(len(x.Tables) - 1), next, next}), key
	}
	x.positions = append(x.positions, int32(position))
	x.Runs[len(x.Runs)-1].end++
}

// Positions returns where a run's changes are, for the payload's method At.
func (x *Index) Positions(r Run) []int32 { return x.positions[r.start:r.end] }

// Compare orders two runs of one payload as they came.
func Compare(a, b Run) int { return int(a.start - b.start) }
