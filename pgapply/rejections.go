package pgapply

import (
	"context"
	"slices"
	"strings"
	"unicode"
)

// rejectionsToReport returns the refusals that the reply to a push lists: those of its own rows.
func rejectionsToReport(refused []Refusal) (rejections []Rejection) {
	for _, refusal := range refused {
		if refusal.Fresh && refusal.Reason != ReasonCancelled {
			rejections = append(rejections, refusal.Rejection)
		}
	}
	return rejections
}

// storeRefusedRows stores the refused rows if they all fit the device's limits, and removes the waiting rows that have
// landed. If they do not fit, the rows that were waiting stay as they were, and the push is not acknowledged.
func (e *exchange) storeRefusedRows(ctx context.Context, refused []Refusal, tried *waitingRows) (fits bool, err error) {
	if len(refused) == 0 && !e.device.hasRetries {
		return true, nil
	}
	if fits, err = e.hasRoom(ctx, refused, tried); err != nil {
		return false, err
	}
	var tables, reasons, messages, causes []string
	var willRetry, linked []bool
	var changes [][]byte
	var rows []int64
	storable := storable
	if !e.tx.StoresAnyText() {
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
	e.tx.Queue("SELECT syncgate.keep_rejections($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)",
		e.device.ID, tried.ids, tried.isAll, tables, reasons, messages, causes, willRetry, changes, rows, linked)
	return fits, nil
}

// hasRoom reports whether the refused rows fit within the device's limits. If none is fresh, they were all stored before.
func (e *exchange) hasRoom(ctx context.Context, refused []Refusal, tried *waitingRows) (bool, error) {
	if !slices.ContainsFunc(refused, func(r Refusal) bool { return r.Fresh }) {
		return true, nil
	}
	var count, size int64
	e.tx.QueueRow("SELECT * FROM syncgate.rejections_beside($1, $2)", []any{e.device.ID, tried.ids}, &count, &size)
	if err := e.tx.Flush(ctx); err != nil {
		return false, err
	}
	for _, refusal := range refused {
		size += int64(refusal.Changes.Size())
	}
	limits := e.db.config.Limits
	return count+int64(len(refused)) <= int64(limits.RejectionsPerDevice) && size <= limits.RejectionBytesPerDevice, nil
}

// storable makes text from a device fit a text column. Nothing is lost: the exact bytes are in the stored changes.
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
