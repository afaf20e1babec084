package server

import (
	"crypto/rand"
	"fmt"

	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/payload"
)

const maxEditIDBytes = 64

// editNames gives each edit of a typed push an id that it has again when it is pushed again. The engine adds the user to it.
type editNames struct {
	site    string
	version int64
	// counts tells apart the edits of one push that are alike, such as two that add 1.
	counts map[edits.ID]int
}

func newEditNames(fields pushFields) *editNames {
	return &editNames{string(fields.GetSiteId()), fields.GetVersion(), map[edits.ID]int{}}
}

// idOf takes the change's edit_id, which may be empty.
func (n *editNames) idOf(given []byte, cell payload.Change, base payload.Value) edits.ID {
	name := func(parts ...string) edits.ID {
		return edits.NewID(append(parts, payload.FoldName(cell.Table), string(cell.Key), payload.FoldName(cell.Column))...)
	}
	if len(given) > 0 {
		return name("given", string(given))
	}
	values := string(payload.AppendValue(payload.AppendValue(nil, base), cell.Value))
	switch {
	case cell.CausalLength > 0:
		return name("clocks", n.site, fmt.Sprint(cell.CausalLength, cell.ColumnVersion), values)
	case n.version > 0:
		alike := name(values)
		n.counts[alike]++
		return name("version", n.site, fmt.Sprint(n.version, n.counts[alike]), values)
	}
	// Nothing tells a repeat of this push from a new one.
	return name("random", rand.Text())
}
