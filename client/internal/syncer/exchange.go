package syncer

import (
	"cmp"
	"context"
	"slices"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/gateway"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

const (
	usualBatchBytes = 16 << 20
	// After failuresBeforeDoubt failures of one upload in a row, the upload itself may be the cause.
	failuresBeforeDoubt = 3
)

// exchanged is the outcome of one exchange. It is zero if the upload had to be split.
type exchanged struct {
	file.Applied
	result *syncgatev1.ExchangeResult
	// hasAll is set if the upload has left nothing to send.
	hasAll bool
}

// mustSendAgain reports whether the server has sent a row back, to have it without the writes that had landed before.
func (e exchanged) mustSendAgain() bool {
	return slices.ContainsFunc(e.result.GetOutcomes(), func(o *syncgatev1.RowOutcome) bool { return o.GetLandedWriteIds() != nil })
}

func (s *Syncer) exchange(ctx context.Context, c *credentials, pages *pager) (exchanged, error) {
	var request file.Request
	limits := file.Limits{BatchBytes: min(s.batchBytes, c.maxUploadBytes), GatewayBytes: c.maxUploadBytes}
	if err := s.Store.Write(ctx, func(f *file.File) { request = f.NextRequest(limits) }); err != nil {
		return exchanged{}, err
	}
	result, err := pages.fetch(ctx, c, request)
	if err != nil {
		return exchanged{}, s.splitIfAtFault(ctx, c, request, err)
	}
	if s.failures = 0; result.GetStartOver() != nil || !request.HasAll {
		s.OnBusy(0, 0)
	}
	applied, err := s.Store.Apply(ctx, request, result)
	return exchanged{applied, result, request.HasAll}, err
}

func messageOf(c *credentials, request file.Request, maxBytes int64) *syncgatev1.ExchangeRequest {
	return &syncgatev1.ExchangeRequest{
		SiteId: request.SiteID, Subject: c.subject, DatabaseId: c.databaseID, Cursor: request.Cursor, Upload: request.Upload, MaxBytes: maxBytes,
		Subset: request.Subset,
	}
}

// splitIfAtFault keeps one bad row from blocking the queue. If the gateway fails a whole upload, and answers the same
// request without it, the upload is split until the row at fault stands alone. Otherwise it returns the failure.
func (s *Syncer) splitIfAtFault(ctx context.Context, c *credentials, request file.Request, failure error) error {
	if len(request.Upload.GetRows()) == 0 || !fault.Has(failure, fault.TooLarge, fault.Gateway, fault.Unavailable) {
		return failure
	}
	isTooLarge := fault.Has(failure, fault.TooLarge)
	isDefinite := isTooLarge || gateway.IsInvalid(failure)
	if !isDefinite {
		if s.Gateway.RetryAfter() > 0 {
			return failure
		}
		if s.failures++; s.failures < failuresBeforeDoubt {
			return failure
		}
	}
	// This reply is dropped, as if it had been lost. If it says to start over, the upload has been applied after all.
	probe, err := s.Gateway.Exchange(ctx, c.token, messageOf(c, file.Request{SiteID: request.SiteID, Cursor: request.Cursor, Subset: request.Subset}, 1))
	if err != nil || probe.GetStartOver() != nil && !isDefinite {
		return cmp.Or(err, failure)
	}
	why := file.Refusal{Reason: "failed", Message: "the gateway fails on this row: " + failure.Error()}
	if isTooLarge {
		why = file.Refusal{Reason: "too_large", Message: failure.Error()}
	}
	nextBytes := s.batchBytes
	err = s.Store.Write(ctx, func(f *file.File) {
		if f.IsCurrent(request) {
			nextBytes = f.Split(why)
		}
	})
	if s.batchBytes = min(cmp.Or(nextBytes, usualBatchBytes), usualBatchBytes); nextBytes == 0 {
		return cmp.Or(err, failure)
	}
	return err
}
