package file

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// syncedAtInterval is how often an idle device writes down the time of its last sync.
const syncedAtInterval = time.Minute

// Applied says what a reply has done to the file.
type Applied struct {
	State
	// IsLate is set if another process has synced the file since the request was made. The reply was then of no use.
	IsLate bool
	// HasPage is false for that, and for a reply that has made the device start over.
	HasPage                 bool
	Landed, Waiting, Pulled int
}

// Apply stores a reply: the outcomes of the upload, the page and the cursor, all in one transaction.
func (s *Store) Apply(ctx context.Context, request Request, result *syncgatev1.ExchangeResult) (applied Applied, err error) {
	var obstacles map[rowName]string
	apply := func(f *File) { applied = f.apply(request, result, obstacles) }
	if err = s.Write(ctx, apply); !fault.Has(err, fault.SQL) {
		return applied, err
	}
	// The app has put a constraint or a trigger in the way. Rows may only collide halfway through, as when two swap a value.
	if err = s.WriteUnchecked(ctx, func(f *File) { f.withoutUniqueIndexes(apply) }); !fault.Has(err, fault.SQL) {
		return applied, err
	}
	for obstacles, err = map[rowName]string{}, errRolledBack; errors.Is(err, errRolledBack); {
		err = s.WriteUnchecked(ctx, apply)
	}
	return applied, err
}

func (f *File) withoutUniqueIndexes(work func(*File)) {
	var indexes []sqlite.Row
	for _, t := range f.Tables {
		indexes = append(indexes, f.All(statements.UniqueIndexes, t.Name)...)
	}
	for _, index := range indexes {
		f.Exec("DROP INDEX " + sqlite.QuoteName(index.Text(0)))
	}
	work(f)
	for _, index := range indexes {
		f.Exec(index.Text(1))
	}
}

func (f *File) apply(request Request, result *syncgatev1.ExchangeResult, obstacles map[rowName]string) (applied Applied) {
	if !f.IsCurrent(request) {
		return Applied{IsLate: true}
	}
	defer f.Save()
	f.respellKeys()
	if cause := result.GetStartOver(); cause != nil {
		f.startOver(cause.GetServerRestored(), cause.GetAcknowledgedNumber())
		return Applied{}
	}
	isIdle := result.GetCursor() == f.Cursor && f.Sweep == 0
	if !isIdle {
		f.withoutCapture(func() { applied = f.storePage(request.Upload, result, obstacles) })
		f.Cursor = result.GetCursor()
	}
	f.learnMerging(result.GetMerging())
	f.HasOldBases = f.HasOldBases && (!isComplete(result) || f.Sweep != 0 || f.One(statements.MayLackServerValues).Bool(0))
	f.SubsetIsNew = f.SubsetIsNew && (result.GetMore() || !bytes.Equal(f.Subset, request.storedSubset))
	if isComplete(result) && (!isIdle || time.Since(time.UnixMilli(f.SyncedAt)).Abs() > syncedAtInterval) {
		f.SyncedAt = time.Now().UnixMilli()
	}
	applied.State, applied.HasPage = f.State, true
	return applied
}

// isComplete reports whether the file lacks nothing after a page. With a subset that the gateway cannot use, the page is
// empty and says nothing about that.
func isComplete(result *syncgatev1.ExchangeResult) bool {
	return !result.GetMore() && result.GetSubsetError() == ""
}

func (f *File) storePage(upload *syncgatev1.Upload, result *syncgatev1.ExchangeResult, obstacles map[rowName]string) (applied Applied) {
	writer := &pageWriter{File: f, obstacles: obstacles, hasUnsent: map[*Table]bool{}, hasClocks: map[*Table]bool{}}
	if upload != nil {
		for _, settled := range f.settleUpload(upload, result.GetOutcomes()) {
			applied.Landed += settled.landed
			applied.Waiting += settled.waiting
			writer.remove(settled.table, settled.gone, false)
		}
	}
	f.Exec(statements.DropUnmarkedEdits)
	for _, run := range result.GetRows() {
		writer.store(run)
	}
	// A table that the server has not been told of has not been sent yet.
	if f.Sweep != 0 && isComplete(result) && f.Undescribed == nil {
		writer.sweep()
	}
	applied.Pulled = writer.count
	return applied
}
