package pgapply

import (
	"context"
	"encoding/binary"
	"hash/fnv"
	"maps"
	"slices"
	"time"

	"github.com/syncgate/syncgate/internal/rowindex"
	"github.com/syncgate/syncgate/payload"
)

// A refused row waits in syncgate.rejections, because its cause may go away: its parent may arrive, or its user may be
// given access. Later requests of the device try it again.
//
// A device with few waiting rows has all of them tried each time. With many, a request only tries those that it pushes
// again, those that other writes depend on, and now and then a sample.

// retryDelays says when a request tries more of a device's many waiting rows.
type retryDelays struct {
	// sample is how long a retry must be overdue before a few of the rows are tried.
	sample time.Duration
	// all is how long after the last time all of them are tried again.
	all time.Duration
}

// A push waits longer than a pull, so that it only does this work for a device that never pulls.
var (
	pullRetryDelays = retryDelays{all: 4 * time.Minute}
	pushRetryDelays = retryDelays{sample: time.Second, all: 8 * time.Minute}
)

// rowName identifies a row of a push. Its table is folded.
type rowName struct {
	table string
	key   payload.Key
}

func nameRow(table string, key payload.Key) rowName { return rowName{payload.FoldName(table), key} }

// digest is stored with a refused row, so that a later push of the same row finds it.
func (n rowName) digest() int64 {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(n.table + "\x00" + string(n.key)))
	return int64(hash.Sum64())
}

// waitingRows is the refused rows that one call of the engine tries again.
type waitingRows struct {
	changes *payload.Payload
	// ids has their ids in syncgate.rejections, and stored the bytes that each has there.
	ids    []int64
	stored map[rowName][]byte
	// isAll is set if the device has no other waiting rows.
	isAll bool
	// pushedAgain has the digests of the rows in the fresh push.
	pushedAgain map[int64]bool
	// someLanded is set if one of them is no longer refused although the device has not changed it.
	someLanded bool
}

func (e *exchange) loadWaitingRows(ctx context.Context, fresh *payload.Payload, delays retryDelays) (*waitingRows, error) {
	w := &waitingRows{changes: payload.New(), stored: map[rowName][]byte{}, isAll: !e.device.hasRetries}
	if !e.device.hasRetries {
		return w, nil
	}
	w.pushedAgain = rowDigests(fresh)
	digests := slices.AppendSeq(make([]int64, 0, len(w.pushedAgain)), maps.Keys(w.pushedAgain))
	const sql = "SELECT * FROM syncgate.rejections_to_retry($1, $2, $3, $4)"
	e.tx.QueueRows(sql, []any{e.device.ID, digests, delays.sample, delays.all}, func(fields [][]byte) error {
		id, data, isAll := int64(binary.BigEndian.Uint64(fields[0])), slices.Clone(fields[1]), fields[2][0] == 1
		changes, err := decodeKept(data)
		if err != nil {
			return err
		}
		w.changes.Extend(changes)
		w.ids, w.isAll = append(w.ids, id), isAll
		w.stored[nameRow(changes.At(0).Table, changes.At(0).Key)] = data
		return nil
	})
	return w, e.tx.Flush(ctx)
}

func rowDigests(changes *payload.Payload) map[int64]bool {
	digests := map[int64]bool{}
	for _, run := range rowindex.Of(changes).Runs {
		first := changes.At(int(run.Position))
		digests[nameRow(first.Table, first.Key).digest()] = true
	}
	return digests
}

// noteLanded sets someLanded, given the rows that the engine has refused this time.
func (w *waitingRows) noteLanded(refused []Refusal) {
	stillRefused := make(map[rowName]bool, len(refused))
	for _, refusal := range refused {
		stillRefused[nameRow(refusal.Table, refusal.Key)] = true
	}
	for name := range w.stored {
		w.someLanded = w.someLanded || !stillRefused[name] && !w.pushedAgain[name.digest()]
	}
}
