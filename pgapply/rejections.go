package pgapply

import (
	"context"
	"encoding/binary"
	"hash/fnv"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/syncgate/syncgate/payload"
)

// patience says when a request tries rows of a device that has many waiting.
type retryDelays struct {
	// sample is how long a retry must be overdue for a few of them to be tried, and all how long ago they were last all tried.
	sample, all time.Duration
}

// A push leaves waiting rows to pulls, and takes them on only where the device makes none.
var (
	pullRetryDelays = retryDelays{all: 4 * time.Minute}
	pushRetryDelays = retryDelays{sample: time.Second, all: 8 * time.Minute}
)

type rowName struct {
	table string
	key   payload.Key
}

func nameRow(table string, key payload.Key) rowName { return rowName{payload.FoldName(table), key} }

// digest is stored with a refused row.
func (n rowName) digest() int64 {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(n.table + "\x00" + string(n.key)))
	return int64(hash.Sum64())
}

// retry is the waiting rows that one push of an engine tries again.
type waitingRows struct {
	ids    []int64
	stored map[rowName][]byte
	// isAll says that the device has no others.
	isAll bool
	// landed says that one of them is refused no more, without any help from the device's new changes to it.
	landed bool
}

// apply hands the engine the fresh changes together with waiting rows of the device, and keeps what it refuses.
func (db *DB) apply(ctx context.Context, tx *Tx, catalogue Catalogue, device *lockedDevice, writes Writes, wait retryDelays) (*PushResult, error) {
	tx.wrote = true
	tried, pushed := &waitingRows{stored: map[rowName][]byte{}, isAll: !device.hasRetries}, map[int64]bool{}
	writes.Waiting = payload.New()
	if device.hasRetries {
		pushed = rowsOf(writes.Fresh)
		if err := tried.load(ctx, tx, device.ID, pushed, wait, writes.Waiting); err != nil {
			return nil, err
		}
	}
	result := &PushResult{Acknowledged: true}
	writes.Keep = func(ctx context.Context, refused []Refusal) (kept bool, err error) {
		for _, refusal := range refused {
			if refusal.Fresh && refusal.Reason != ReasonCancelled {
				result.Rejections = append(result.Rejections, refusal.Rejection)
			}
		}
		if len(refused) > 0 || device.hasRetries {
			result.Acknowledged, err = db.keep(ctx, tx, device.ID, refused, tried)
		}
		tried.noteLanded(refused, pushed)
		return result.Acknowledged, err
	}
	counts, err := catalogue.Push(ctx, tx, &device.Device, writes)
	result.Applied, result.Stale = counts.Applied, counts.Stale
	if err == nil && tried.landed && !tried.isAll {
		// Whatever kept that row waiting has probably kept others.
		_, err = db.apply(ctx, tx, catalogue, device, Writes{Fresh: payload.New()}, retryDelays{})
	}
	return result, err
}

// rowsOf returns the digests of the rows in a payload.
func rowsOf(changes *payload.Payload) map[int64]bool {
	rows := map[int64]bool{}
	var last payload.Change
	for i, c := range changes.All() {
		if i == 0 || c.Key != last.Key || c.Table != last.Table {
			rows[nameRow(c.Table, c.Key).digest()], last = true, c
		}
	}
	return rows
}

func (r *waitingRows) load(ctx context.Context, tx *Tx, device int64, pushed map[int64]bool, wait retryDelays, into *payload.Payload) error {
	digests := make([]int64, 0, len(pushed))
	for digest := range pushed {
		digests = append(digests, digest)
	}
	tx.QueueRows("SELECT * FROM syncgate.rejections_to_retry($1, $2, $3, $4)", []any{device, digests, wait.sample, wait.all}, func(fields [][]byte) error {
		data := slices.Clone(fields[1])
		changes, err := decodeKept(data)
		if err != nil {
			return err
		}
		into.Extend(changes)
		r.ids, r.isAll = append(r.ids, int64(binary.BigEndian.Uint64(fields[0]))), fields[2][0] == 1
		r.stored[nameRow(changes.At(0).Table, changes.At(0).Key)] = data
		return nil
	})
	return tx.Flush(ctx)
}

func (r *waitingRows) noteLanded(refused []Refusal, pushed map[int64]bool) {
	still := make(map[rowName]bool, len(refused))
	for _, refusal := range refused {
		still[nameRow(refusal.Table, refusal.Key)] = true
	}
	for name := range r.stored {
		r.landed = r.landed || !still[name] && !pushed[name.digest()]
	}
}

// keep stores the refused rows if they all fit. If not, only those that were waiting stay, as they were.
func (db *DB) keep(ctx context.Context, tx *Tx, device int64, refused []Refusal, tried *waitingRows) (fits bool, err error) {
	if fits, err = db.hasRoom(ctx, tx, device, refused, tried); err != nil {
		return false, err
	}
	var tables, reasons, messages, causes []string
	var willRetry, linked []bool
	var changes [][]byte
	var rows []int64
	storable := storable
	if !tx.StoresAnyText() {
		storable = storableASCII
	}
	for _, refusal := range refused {
		name := nameRow(refusal.Table, refusal.Key)
		encoded := tried.stored[name]
		if fits {
			encoded = refusal.Changes.Encode()
		} else if encoded == nil {
			continue
		}
		tables, reasons = append(tables, storable(refusal.Table)), append(reasons, string(refusal.Reason))
		messages, changes = append(messages, storable(refusal.Message)), append(changes, encoded)
		causes, willRetry = append(causes, storable(refusal.Cause)), append(willRetry, refusal.WillRetry || !fits)
		rows, linked = append(rows, name.digest()), append(linked, refusal.Linked)
	}
	tx.Queue("SELECT syncgate.keep_rejections($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)",
		device, tried.ids, tried.isAll, tables, reasons, messages, causes, willRetry, changes, rows, linked)
	return fits, nil
}

// hasRoom reports whether the refused rows fit within the device's limits. Those that were all kept before always do.
func (db *DB) hasRoom(ctx context.Context, tx *Tx, device int64, refused []Refusal, tried *waitingRows) (bool, error) {
	if !slices.ContainsFunc(refused, func(r Refusal) bool { return r.Fresh }) {
		return true, nil
	}
	var count, size int64
	tx.QueueRow("SELECT * FROM syncgate.rejections_beside($1, $2)", []any{device, tried.ids}, &count, &size)
	if err := tx.Flush(ctx); err != nil {
		return false, err
	}
	for _, refusal := range refused {
		size += int64(refusal.Changes.Size())
	}
	limits := db.config.Limits
	return count+int64(len(refused)) <= int64(limits.RejectionsPerDevice) && size <= limits.RejectionBytesPerDevice, nil
}

// storable makes text from a device fit a text column. The exact bytes are in the kept changes.
func storable(text string) string {
	const maxBytes = 1000
	return strings.ToValidUTF8(strings.ReplaceAll(text[:min(len(text), maxBytes)], "\x00", "\uFFFD"), "\uFFFD")
}

// storableASCII is storable for a database whose encoding may lack a character.
func storableASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII {
			return '?'
		}
		return r
	}, storable(text))
}
