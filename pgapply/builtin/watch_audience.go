package builtin

import (
	"context"
	"maps"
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
}

// audience is the streams of one role, and what is known of the rows that each can read. That holds until access changes.
type audience struct {
	access *roleAccess
	// viewers goes by Caller.AccessKey.
	viewers map[string]*viewer
	// streams has those that viewers was last made from.
	streams map[*stream]bool
	// lastSerial is that of the newest viewer.
	lastSerial uint64
	// outlines is for watch_outlines.go, and classes for watch_classes.go.
	outlines map[*tableAccess]*outline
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
	// allowed has the viewer's answers to the queries of the outlines.
	allowed map[*callerQuery]hashSet
}

// isPrepared reports whether a poll without changes has nothing to do for these streams.
func (a *audience) isPrepared(streams []*stream) bool {
	return !a.hasUnprepared && !slices.ContainsFunc(streams, func(s *stream) bool { return !a.streams[s] })
}

// concernRole marks the streams of one role whose user can see a changed row, or whose access may have changed.
func (l *look) concernRole(ctx context.Context, role string, streams []*stream) error {
	l.tx.Enter(role)
	a := l.catalogue.poller.audiences[role]
	if err := l.tx.Flush(ctx); err != nil {
		return err
	}
	if a == nil {
		access, err := l.catalogue.access(ctx, l.tx)
		if err != nil {
			return err
		}
		a = &audience{access: access, viewers: map[string]*viewer{}, classes: map[*tableAccess]map[string]*class{}}
		if a.outlines, err = l.readOutlines(ctx, access); err != nil {
			return err
		}
		l.catalogue.poller.audiences[role] = a
	}
	a.update(l.catalogue, streams)
	tables := slices.DeleteFunc(slices.Clone(a.access.tables), func(t *tableAccess) bool { return !t.canRead })
	for _, t := range tables {
		l.noticeAccessChanges(a, t)
	}
	for _, t := range tables {
		if err := l.concernReaders(ctx, a, t); err != nil {
			return err
		}
	}
	return l.prepareSomeViewers(ctx, a)
}

// update sorts the role's streams into viewers.
func (a *audience) update(c *catalogue, streams []*stream) {
	for _, v := range a.viewers {
		v.streams = v.streams[:0]
	}
	known := a.streams
	if len(known) != len(streams) || slices.ContainsFunc(streams, func(s *stream) bool { return !known[s] }) {
		a.streams = make(map[*stream]bool, len(streams))
		for _, s := range streams {
			a.streams[s] = true
		}
	}
	for _, s := range streams {
		v := a.viewers[s.Caller.AccessKey]
		if v == nil {
			v = &viewer{member: c.memberOf(s.Caller)}
			a.viewers[s.Caller.AccessKey] = v
		}
		// Access may have changed unseen if the stream has had news that no poll foresaw, or before the stream opened.
		if s.WasSurprised() || !known[s] {
			a.renew(v)
		}
		if v.streams = append(v.streams, s); !known[s] {
			// A subset that is wrong counts as none. The stream's own check finds the fault, and ends it.
			s.subset, _ = a.access.readSubset(s.Subset)
		}
	}
	maps.DeleteFunc(a.viewers, func(_ string, v *viewer) bool { return len(v.streams) == 0 })
}

// renew forgets what is known of a viewer.
func (a *audience) renew(v *viewer) {
	a.lastSerial++
	v.serial, v.allowed, a.hasUnprepared = a.lastSerial, map[*callerQuery]hashSet{}, true
}

// noticeAccessChanges is for the rows of a table that may have been shown or hidden without being written.
func (l *look) noticeAccessChanges(a *audience, t *tableAccess) {
	count := len(l.recent.ids[t.ID])
	forAnyone := l.recent.couldChangeAnyAccess(t)
	// A poll does not run the pre-request function, so it might not get the same answer from a policy as a request.
	mayErr := t.rowSecurity && (t.Opaque || l.tx.PreRequest)
	inDoubt := forAnyone || l.recheck && t.accessMayChangeUnseen(l.tx) || mayErr && count > 0
	if !inDoubt && count < l.recent.limit && len(l.recent.members) == 0 {
		return
	}
	if forAnyone {
		delete(a.classes, t)
	}
	for _, v := range a.viewers {
		isMember := !forAnyone && l.recent.couldChangeAccess(t, v.member)
		if isMember {
			a.renew(v)
		} else if forAnyone {
			a.forgetAnswers(v, t)
		}
		for _, s := range v.streams {
			s.concerned, s.inDoubt = s.concerned || isMember || count == l.recent.limit, s.inDoubt || inDoubt
		}
	}
}

// queueAs makes the settings of a viewer's requests.
func (l *look) queueAs(v *viewer) {
	for name := range l.settings {
		l.settings[name] = ""
	}
	maps.Copy(l.settings, v.streams[0].Caller.Settings)
	l.tx.QueueSettings(l.settings)
}

// try runs what queue adds, and reports whether PostgreSQL took it. A policy can fail for one caller, or on one row, and that
// must not end the poll for the others.
func (l *look) try(ctx context.Context, queue func()) (ok bool, err error) {
	// pgx prepares a whole batch before it runs any of it, and that can fail too.
	l.tx.Queue("SAVEPOINT attempt")
	if err := l.tx.Flush(ctx); err != nil {
		return false, err
	}
	queue()
	l.tx.Queue("RELEASE attempt")
	if err := l.tx.Flush(ctx); pgapply.SQLState(err) == "" {
		return err == nil, err
	}
	l.tx.Queue("ROLLBACK TO attempt")
	if err := l.tx.Flush(ctx); err != nil {
		return false, err
	}
	l.tx.Queue("RELEASE attempt")
	return false, l.tx.Flush(ctx)
}

// tryEach runs what queue adds for each viewer, under its settings. It returns those for whom that has failed.
func (l *look) tryEach(ctx context.Context, viewers []*viewer, queue func(*viewer)) (failed []*viewer, err error) {
	if len(viewers) == 0 {
		return nil, nil
	}
	ok, err := l.try(ctx, func() {
		for _, v := range viewers {
			l.queueAs(v)
			queue(v)
		}
	})
	if ok || err != nil {
		return nil, err
	}
	if len(viewers) == 1 {
		return viewers, nil
	}
	if failed, err = l.tryEach(ctx, viewers[:len(viewers)/2], queue); err != nil {
		return nil, err
	}
	later, err := l.tryEach(ctx, viewers[len(viewers)/2:], queue)
	return slices.Concat(failed, later), err
}
