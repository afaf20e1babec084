package builtin

import (
	"context"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
)

// look is one poll's search for the streams that its changes concern.
type look struct {
	catalogue *catalogue
	tx        *pgapply.Tx
	// since is the snapshot of the poll before.
	since   ledger.Snapshot
	recent  *recentChanges
	recheck bool
	// settings has all that were made for any caller, so that none carries over to the next.
	settings map[string]string
	// hasSavepoint is set once there is one from after the present role was entered.
	hasSavepoint bool
}

// audience is the streams of one role, and what is known of the rows that each can read. That holds until access changes.
type audience struct {
	access *roleAccess
	// viewers goes by Caller.AccessKey.
	viewers map[string]*viewer
	// streamsVersion is the poller's when viewers was last made. withSubsets has the streams that have one.
	streamsVersion int
	withSubsets    []*stream
	// lastSerial is that of the newest viewer.
	lastSerial uint64
	// outlines and their queries are for watch_outlines.go, and classes for watch_classes.go.
	outlines map[*tableAccess]*outline
	queries  []*callerQuery
	classes  map[*tableAccess]map[string]*class
	// hasUnprepared is set if a viewer has yet to be asked for its side of the outlines.
	hasUnprepared bool
}

// viewer is the streams that have the same claims, and so can read the same rows.
type viewer struct {
	// serial is higher for a later viewer. It is renewed when the viewer's access may have changed.
	serial  uint64
	member  memberID
	streams []*stream
}

// concernRole marks the streams of one role whose user can see a changed row, or whose access may have changed.
func (l *look) concernRole(ctx context.Context, role string, streams []*stream) error {
	l.tx.Enter(role)
	l.hasSavepoint = false
	a := l.catalogue.poller.audiences[role]
	if a == nil {
		if err := l.tx.Flush(ctx); err != nil {
			return err
		}
		access, err := l.catalogue.access(ctx, l.tx)
		if err != nil {
			return err
		}
		a = &audience{
			access: access, viewers: map[string]*viewer{}, outlines: map[*tableAccess]*outline{}, classes: map[*tableAccess]map[string]*class{},
		}
		if err := l.readOutlines(ctx, a); err != nil {
			return err
		}
		l.catalogue.poller.audiences[role] = a
	}
	if a.streamsVersion != l.catalogue.poller.streamsVersion {
		a.update(l.catalogue, streams)
	}
	for _, s := range streams {
		if s.WasSurprised() {
			// It has had news that no poll foresaw.
			a.renew(s.viewer)
		}
	}
	tables := slices.DeleteFunc(slices.Clone(a.access.tables), func(t *tableAccess) bool { return !t.canRead })
	for _, t := range tables {
		l.noticeAccessChanges(a, t)
	}
	for _, t := range tables {
		if err := l.concernReaders(ctx, a, t); err != nil {
			return err
		}
	}
	if err := l.confirmSuspects(ctx, a, streams); err != nil {
		return err
	}
	return l.prepareSomeViewers(ctx, a)
}

// update sorts the role's streams into viewers.
func (a *audience) update(c *catalogue, streams []*stream) {
	for _, v := range a.viewers {
		v.streams = v.streams[:0]
	}
	a.withSubsets, a.streamsVersion = nil, c.poller.streamsVersion
	for _, s := range streams {
		v := a.viewers[s.Caller.AccessKey]
		if v == nil {
			v = &viewer{member: c.memberOf(s.Caller)}
			a.viewers[s.Caller.AccessKey] = v
		}
		if v.streams = append(v.streams, s); s.viewer != v {
			// The stream is new here. Under some policies, access may have changed unseen before it opened.
			a.renew(v)
			part, err := a.access.readSubset(s.Subset)
			s.subset, s.hasBadSubset = part, err != nil
		}
		if s.viewer = v; s.subset != nil {
			a.withSubsets = append(a.withSubsets, s)
		}
	}
	for key, v := range a.viewers {
		if len(v.streams) == 0 {
			delete(a.viewers, key)
			for _, q := range a.queries {
				q.remove(v)
			}
		}
	}
}

// renew forgets what is known of a viewer.
func (a *audience) renew(v *viewer) {
	a.lastSerial++
	v.serial, a.hasUnprepared = a.lastSerial, true
	for _, q := range a.queries {
		q.forget(v)
	}
}

// noticeAccessChanges is for the rows of a table that may have been shown or hidden without being written.
func (l *look) noticeAccessChanges(a *audience, t *tableAccess) {
	hasChanges, isCutOff := len(l.recent.ids[t.ID]) > 0, l.recent.cutOff[t.ID]
	forAnyone := l.recent.couldChangeAnyAccess(t)
	// A poll does not run the pre-request function, so it might not get the same answer from a policy as a request.
	mayErr := t.rowSecurity && (t.Opaque || l.tx.PreRequest)
	inDoubt := forAnyone || l.recheck && t.accessMayChangeUnseen(l.tx) || mayErr && hasChanges
	if !inDoubt && !isCutOff && (len(l.recent.members) == 0 || t.Dependencies == nil) {
		return
	}
	if forAnyone {
		delete(a.classes, t)
		for _, q := range a.outlines[t].queries {
			q.forgetAll()
		}
	}
	for _, v := range a.viewers {
		isMember := !forAnyone && l.recent.couldChangeAccess(t, v.member)
		if isMember {
			a.renew(v)
		}
		for _, s := range v.streams {
			s.concerned, s.inDoubt = s.concerned || isMember || isCutOff, s.inDoubt || inDoubt
		}
	}
}

// decidingColumns returns the columns of a table by which any stream's subset chooses rows.
func (a *audience) decidingColumns(t *tableAccess) (columns []*column) {
	for _, s := range a.withSubsets {
		for _, col := range s.subset[t].decidingColumns() {
			if !slices.Contains(columns, col) {
				columns = append(columns, col)
			}
		}
	}
	return columns
}
