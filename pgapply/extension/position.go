package extension

import (
	"math"

	"github.com/syncgate/syncgate/payload"
)

// position is how far a device has read the extension's changes. This engine keeps it as the ledger's bookmark. A db version
// alone would not do, because one large push has a single version and may fill many pages.
type position struct {
	version, seq  int64
	table, column string
	key           payload.Key
}

// afterLastSeq is the seq of a position that is past every change of its db version.
const afterLastSeq = math.MaxInt32

func (p position) String() string {
	return string(payload.NewKey(payload.Integer(p.version), payload.Integer(p.seq), payload.Text(p.table), payload.Text(p.column), payload.Text(string(p.key))))
}

func parsePosition(text string) position {
	v := payload.Key(text).Values()
	if len(v) != 5 {
		return position{}
	}
	return position{v[0].Integer(), v[1].Integer(), v[2].Data(), v[3].Data(), payload.Key(v[4].Data())}
}

// isBefore reports whether any change up to a db version comes after this position.
func (p position) isBefore(version int64) bool {
	return p.version < version || p.version == version && p.seq != afterLastSeq
}
