package builtin

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/pgapply"
)

// A stream's own check is a whole transaction, and costs about as much as the pull that follows. So where a poll knows which
// rows may concern a stream, it makes the pull's comparison of those rows itself, for many streams in one round trip. It does
// so under each caller's own role and claims, and nothing that the poll remembers plays a part. That is why a caller still
// never hears of a change that it may not read.

// confirmedAtOnce bounds the ledgers in memory, and how long the first streams wait for the others.
const confirmedAtOnce = 100

// trial is the comparison of one stream's suspects with its device's ledger.
type trial struct {
	*stream
	pull     *pull
	compared []*comparedRows
}

// confirmSuspects tells the streams to which a suspect is new. One for which that cannot be told here is left to check.
func (l *look) confirmSuspects(ctx context.Context, a *audience, streams []*stream) error {
	// A request does more before it reads: it checks that the role is safe to enter, and runs the pre-request function.
	if l.tx.PreRequest || !l.tx.IsAdmitted() {
		return nil
	}
	streams = slices.DeleteFunc(slices.Clone(streams), func(s *stream) bool { return s.suspects == nil })
	for some := range slices.Chunk(streams, confirmedAtOnce) {
		trials, err := l.startTrials(ctx, a, some)
		if err != nil {
			return err
		}
		failed, err := tryEach(ctx, l, trials, (*trial).queue)
		if err != nil {
			return err
		}
		for _, t := range trials {
			if !slices.Contains(failed, t) {
				t.conclude(l.recent.now)
			}
		}
	}
	return nil
}

// startTrials reads the devices' records. It takes no lock, so a pull that is under way can make a notice needless.
func (l *look) startTrials(ctx context.Context, a *audience, streams []*stream) (trials []*trial, err error) {
	var devices []int64
	for _, s := range streams {
		devices = append(devices, s.DeviceID)
	}
	l.tx.Queue("SELECT * FROM syncgate.read_devices($1)", devices).Query(func(rows pgx.Rows) error {
		var n int
		var data, tables []byte
		_, err := pgx.ForEachRow(rows, []any{&n, &data, &tables}, func() error {
			s := streams[n-1]
			record, err := ledger.Decode(data)
			if err != nil || record.Epoch != l.catalogue.Epoch || s.hasBadSubset {
				return err
			}
			r := request{catalogue: l.catalogue, access: a.access, tx: l.tx, device: &pgapply.Device{ID: s.DeviceID}, ledger: record}
			if tables != nil {
				var schema offline.Schema
				err = errors.Join(err, json.Unmarshal(tables, &schema))
				r.access = r.access.narrowedTo(schema)
			}
			trials = append(trials, &trial{stream: s, pull: &pull{request: r, subset: s.subset, since: record.Snapshot, changed: map[int64]*ledger.IDs{}}})
			return err
		})
		return err
	})
	return trials, l.tx.Flush(ctx)
}

func (t *trial) queue() {
	t.compared = nil
	for id, suspects := range t.suspects {
		if table := t.pull.access.byID[id]; table != nil {
			c := t.pull.newComparison(table, suspects)
			t.pull.queueComparison(c, suspects)
			t.compared = append(t.compared, c)
		}
	}
}

func (t *trial) conclude(now ledger.Snapshot) {
	t.suspects = nil
	for _, c := range t.compared {
		c.markLeaving()
		// If a pull that is under way brings one of the other rows after all, its ledger shows that later.
		t.rows.AndNot(c.asked)
		t.rows.Or(c.visible)
		// Such a pull may also bring a parent, and be too early for its child. Only a check waits for that pull.
		t.concerned = t.concerned || c.part != nil && c.part.via != nil && t.pull.since.Next < t.wokenAt
	}
	if slices.ContainsFunc(t.compared, (*comparedRows).hasNews) {
		// The device's pull brings whatever else a check would have found.
		t.concerned, t.wokenAt = false, now.Next
		t.Tell()
	}
}
