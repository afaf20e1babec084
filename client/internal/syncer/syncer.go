// Package syncer runs rounds of exchanges between a file and a gateway. It holds no lock on the file during a request.
package syncer

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/gateway"
	"github.com/syncgate/syncgate/client/internal/statements"
)

const (
	// With up to fewWaiting refused rows, any change is reason enough to try them again at once.
	fewWaiting = 50
	// keepSentFor is how long a device can send its writes again to a restored server.
	keepSentFor = 30 * 24 * time.Hour
	// The wait for another process that is syncing the file doubles from the first to the longest.
	firstYield, longestYield = 100 * time.Millisecond, 5 * time.Second
)

// Config is what a Syncer works with.
type Config struct {
	Store   *file.Store
	Gateway *gateway.Gateway
	Token   TokenSource
	// FollowsServer is set for a file that has no schema of its own.
	FollowsServer bool
	// OnBusy is called when there is more to do than one request. During a download it gets the rows so far, and in all.
	OnBusy func(done, total int)
}

// Syncer runs one round at a time. Watch may run beside that.
type Syncer struct {
	Config
	// credentials is nil until a token has been checked, and again once it has been refused.
	credentials atomic.Pointer[credentials]
	// token is the app's last answer, if hasToken is set.
	token    string
	hasToken bool

	batchBytes int64
	// failures counts those of one upload in a row.
	failures  int
	expiredAt time.Time
}

// New returns a Syncer.
func New(config Config) *Syncer { return &Syncer{Config: config, batchBytes: usualBatchBytes} }

// Leftovers are what is left after a round.
type Leftovers struct {
	// HasRefused is set for refused rows, and rows that the app's own constraints keep out, which are worth another try later.
	HasRefused bool
	// Fault is something that the app must mend. Everything else has synced.
	Fault error
}

// round is what one round remembers between its exchanges.
type round struct {
	*Syncer
	// hasSentAll is set once all that was written before the round has been answered.
	hasSentAll bool
	// hasRetried is set once the refused rows have had another try, and mayLandNow while there is reason for one more.
	// wasCut is set if rows were refused in an upload that was only a part of the backlog.
	hasRetried, mayLandNow, wasCut bool
	pulled, lateReplies            int
	// followed is the digest of the last schema that the file was migrated to, and clash the error for a table left out of that.
	followed string
	clash    error
}

// Round exchanges until all that was written before has been answered, and the pages have run dry.
func (s *Syncer) Round(ctx context.Context, retriesRefused bool) (Leftovers, error) {
	if err := s.prepare(ctx, retriesRefused); err != nil {
		return Leftovers{}, err
	}
	pages := &pager{gateway: s.Gateway, pageBytes: firstPageBytes}
	defer pages.stop()
	for r := (&round{Syncer: s, hasRetried: retriesRefused}); ; {
		var e exchanged
		err := s.withCredentials(ctx, func(c *credentials) (err error) {
			e, err = s.exchange(ctx, c, pages)
			return err
		})
		if err != nil {
			return Leftovers{}, err
		}
		if r.hasSentAll = (r.hasSentAll || e.hasAll) && e.HasPage && !e.mustSendAgain(); e.IsLate {
			// Only the server's last answer confirms a page. Two processes that kept in step would get the same page for ever.
			Sleep(ctx, Backoff(r.lateReplies, firstYield, longestYield))
			r.lateReplies++
		}
		if !e.HasPage {
			continue
		}
		backlog, err := r.followUp(ctx, e)
		if err != nil {
			return Leftovers{}, err
		}
		if r.hasSentAll && !backlog.HasDue && !e.result.GetMore() && e.Undescribed == nil && !e.SubsetIsNew {
			s.batchBytes = usualBatchBytes
			return r.leftovers(backlog, e.result.GetSubsetError()), nil
		}
	}
}

func (s *Syncer) prepare(ctx context.Context, retriesRefused bool) error {
	isExpiryDue := time.Since(s.expiredAt) > 24*time.Hour
	if !retriesRefused && !isExpiryDue {
		return nil
	}
	err := s.Store.Write(ctx, func(f *file.File) {
		if s.expiredAt.IsZero() {
			// A limit may have been raised, or a fault mended, since the app last ran.
			file.RetrySetApart(f.Session)
		}
		if isExpiryDue {
			since := time.Now().Add(-keepSentFor).UnixMilli()
			f.Exec(statements.ExpireSent, since)
			f.Exec(statements.ExpireEdits, since)
		}
		file.RetryRefused(f.Session)
		f.Exec(statements.RetryObstructed)
	})
	if err == nil && isExpiryDue {
		s.expiredAt = time.Now()
	}
	return err
}

// followUp does what a stored page calls for, and returns what is left to do.
func (r *round) followUp(ctx context.Context, e exchanged) (backlog file.Backlog, err error) {
	if r.pulled += e.Pulled; e.result.GetMore() {
		r.OnBusy(r.pulled, r.pulled+int(e.result.GetRemainingRows()))
	}
	if digest := e.result.GetSchemaDigest(); r.FollowsServer && digest != e.SchemaDigest && digest != r.followed {
		r.followed, r.hasSentAll = digest, false
		err = r.followSchema(ctx)
	}
	if err == nil && e.FormerSiteID != nil {
		err = r.adoptRejections(ctx, e.SiteID)
	}
	if err == nil {
		err = r.Store.View(ctx, func(f *file.File) { backlog = file.ReadBacklog(f.Session) })
	}
	// What has just landed may be what a refused row lacked, and so may what has just arrived.
	r.mayLandNow = r.mayLandNow || backlog.Waiting > e.Waiting && (e.Landed > 0 || e.Pulled > 0 && !r.hasRetried)
	r.wasCut = r.wasCut || e.Waiting > 0 && !e.hasAll
	if err == nil && r.mayLandNow && r.hasSentAll && (backlog.Waiting <= fewWaiting || r.wasCut) {
		r.hasRetried, r.hasSentAll, r.mayLandNow = true, false, false
		err = r.Store.Write(ctx, func(f *file.File) { file.RetryRefused(f.Session) })
	}
	return backlog, err
}

func (r *round) leftovers(backlog file.Backlog, subsetError string) Leftovers {
	var obstacle, badSubset error
	if subsetError != "" {
		badSubset = fault.InvalidArgument.Errorf("%s", subsetError)
	}
	if backlog.Obstacle != "" {
		obstacle = fault.LocalConstraint.Errorf("a constraint or trigger of the app's keeps out %s; "+
			"it is asked for again later, so drop that constraint or remove what collides", backlog.Obstacle)
	}
	return Leftovers{HasRefused: backlog.Waiting > 0 || obstacle != nil, Fault: cmp.Or(badSubset, obstacle, r.clash)}
}

// followSchema migrates the file to the server's schema.
func (r *round) followSchema(ctx context.Context) error {
	return r.withCredentials(ctx, func(c *credentials) error {
		described, err := r.Gateway.ListTables(ctx, c.token)
		if err != nil {
			return err
		}
		tables := file.SchemaOf(described.GetTables())
		if err := file.CheckSchema(tables); err != nil {
			return fault.SchemaConflict.Errorf("the server's schema %w, so no SQLite file can follow it; change that, or open the file with a schema", err)
		}
		return r.Store.WriteUnchecked(ctx, func(f *file.File) {
			if r.clash = f.Migrate(tables); r.clash == nil {
				f.SchemaDigest = described.GetSchemaDigest()
				f.Save()
			}
		})
	})
}

// adoptRejections fetches the refused rows that the server has carried over from the device's former site id.
func (s *Syncer) adoptRejections(ctx context.Context, siteID []byte) error {
	var afterID int64
	adoptPage := func(c *credentials) error {
		page, err := s.Gateway.ListRejections(ctx, c.token, siteID, afterID)
		// Anonymous callers may not list theirs.
		if err != nil && !fault.Has(err, fault.PermissionDenied) {
			return err
		}
		afterID = page.GetNextAfterId()
		return s.Store.Write(ctx, func(f *file.File) {
			if f.AdoptRejections(page.GetRejections()); afterID == 0 && f.Cursor != "" {
				f.FormerSiteID = nil
				f.Save()
			}
		})
	}
	for {
		if err := s.withCredentials(ctx, adoptPage); err != nil || afterID == 0 {
			return err
		}
	}
}
