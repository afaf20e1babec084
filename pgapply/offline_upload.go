package pgapply

import (
	"context"
	"strings"

	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
)

// An offline client keeps its own refused rows, and uploads them again when it is time. The server stores them only for
// operators to see, so it never adds waiting rows to an upload, and being out of room for them holds nothing up.

// applyUpload gives an upload to the engine, and stores its outcome. For a repeat it does nothing, and returns nil.
func (e *offlineExchange) applyUpload(ctx context.Context, upload *offline.Upload) (*PushResult, error) {
	if e.client.HasApplied(upload.ID) {
		return nil, nil //nolint:nilnil // Nothing was pushed, and that is no error.
	}
	e.call.Upload = upload
	if upload.Schema != nil {
		e.call.Schema = upload.Schema
	}
	upload.ResetOutcomes()
	replaced, err := e.prepareUpload(ctx, upload)
	if err != nil {
		return nil, err
	}
	result, writes := &PushResult{Acknowledged: true}, Writes{Waiting: payload.New(), Fresh: upload.Changes}
	if e.tx.Caller.ReadOnly {
		writes.Fresh = upload.WithoutWrites()
		refuseWrites(upload)
	}
	writes.Keep = func(ctx context.Context, refused []Refusal) (bool, error) {
		refused = noteRefusals(upload, refused)
		result.Rejections = rejectionsToReport(refused)
		_, err := e.storeRefusedRows(ctx, refused, replaced)
		return true, err
	}
	e.tx.wrote = true
	counts, err := e.catalogue.Push(ctx, e.tx, &e.device.Device, writes)
	if err != nil {
		return nil, err
	}
	result.Applied, result.Stale = counts.Applied, counts.Stale
	e.queueKeepInserts(upload)
	e.device.Acknowledged, e.device.Continuity.Pushed = upload.Number, true
	e.client.UploadID = upload.ID
	e.client.Outcomes, err = proto.Marshal(&syncgatev1.ExchangeResult{Outcomes: upload.Outcomes()})
	return result, err
}

// prepareUpload finds the inserts that have landed before, and returns the stored refusals that the upload replaces.
func (e *offlineExchange) prepareUpload(ctx context.Context, upload *offline.Upload) (*waitingRows, error) {
	var uploaded, dismissed, inserts, landed []int64
	for _, row := range upload.Rows {
		switch digest := nameRow(row.Table, row.Key).digest(); {
		case row.Kind == packed.Dismiss:
			dismissed = append(dismissed, digest)
		case !row.OnlyAsks():
			uploaded = append(uploaded, digest)
		}
		if row.InsertID != 0 {
			inserts = append(inserts, row.InsertID)
		}
	}
	replaced := &waitingRows{}
	e.device.hasRetries = e.device.hasRetries || dismissed != nil || len(upload.FormerSite) > 0
	if e.device.hasRetries {
		const sql = "SELECT syncgate.release_rejections($1, $2, $3, $4)"
		e.tx.QueueRow(sql, []any{e.device.ID, upload.FormerSite, uploaded, dismissed}, &replaced.ids)
	}
	if inserts != nil {
		e.tx.QueueRow("SELECT syncgate.find_inserts($1, $2, $3)", []any{upload.FileID, e.device.Site[:], inserts}, &landed)
	}
	err := e.tx.Flush(ctx)
	upload.NoteLandedBefore(landed)
	return replaced, err
}

// refuseWrites is for a token that may only read. Its writes wait on the device, so that they do not hold up its pulls.
func refuseWrites(upload *offline.Upload) {
	for _, row := range upload.Rows {
		if !row.OnlyAsks() {
			row.Outcome.Rejection = &syncgatev1.Rejection{
				Reason: syncgatev1.Reason_REASON_DENIED, Message: "this token may read, and not write", WillRetry: true,
			}
		}
	}
}

// noteRefusals puts each refusal in its row's outcome. It returns those that are worth keeping: a row that the server
// never had needs no delete, one that was only asked for is no write, and one with writes that have landed comes again at once.
func noteRefusals(upload *offline.Upload, refused []Refusal) (kept []Refusal) {
	for _, refusal := range refused {
		row := upload.Row(refusal.Table, refusal.Key)
		if !row.OnlyAsks() && (!row.CancelsInsert() || row.LandedBefore) && row.LandedWrites == nil {
			row.Outcome.Rejection = &syncgatev1.Rejection{
				Reason:  syncgatev1.Reason(syncgatev1.Reason_value["REASON_"+strings.ToUpper(string(refusal.Reason))]),
				Message: strings.ToValidUTF8(refusal.Message, "\uFFFD"), WillRetry: refusal.WillRetry,
			}
			kept = append(kept, refusal)
		}
	}
	return kept
}

func (e *offlineExchange) queueKeepInserts(upload *offline.Upload) {
	var ids []int64
	for _, row := range upload.Rows {
		if row.Kind == packed.Insert && row.InsertID != 0 && row.Outcome.Length > 0 && !row.LandedBefore {
			ids = append(ids, row.InsertID)
		}
	}
	if ids != nil {
		e.tx.Queue("SELECT syncgate.keep_inserts($1, $2, $3, $4)", upload.FileID, e.device.Site[:], upload.ID, ids)
	}
}
