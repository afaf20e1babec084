package file

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// settleUpload settles the rows of an upload by what the server has made of them, run by run.
func (f *File) settleUpload(upload *syncgatev1.Upload, outcomes []*syncgatev1.RowOutcome) (settled []*settlement) {
	byRow := map[uint32]*syncgatev1.RowOutcome{}
	for _, outcome := range outcomes {
		byRow[outcome.GetRow()] = outcome
	}
	var position uint32
	for _, run := range f.readSent(upload) {
		s := &settlement{table: run.table, positions: run.table.positionsOf(run.columns), uploadNumber: upload.GetNumber()}
		for _, w := range run.writes {
			outcome := byRow[position]
			if position++; outcome.GetGone() {
				s.gone = append(s.gone, w.key)
			}
			if landed := outcome.GetLandedWriteIds(); w.unsent != nil && landed != nil {
				// The row stays as it is in the queue, and goes again without these.
				ids := mapped(landed, func(id []byte) any { return id })
				f.ForValues(statements.SettleWrites, ids, s.uploadNumber, time.Now().UnixMilli(), w.table, w.key)
			} else if w.unsent != nil {
				s.settle(w, outcome)
			}
		}
		s.save(f)
		settled = append(settled, s)
	}
	f.Exec(statements.ClearUpload)
	return settled
}

// settlement collects the changes to the file for one run of rows, to make them with a few statements.
type settlement struct {
	table        *Table
	positions    []int
	uploadNumber int64

	landed, waiting int
	// These have stored keys: of the rows to remove from the device, of those with nothing left to send, of those that
	// no longer wait, and of those whose cells the server has taken.
	gone, finished, answered, written []any
	// nowWaiting has ids in syncgate_unsent.
	nowWaiting []any
	clocks     []keyedClock
	// Each of these has the parameters of a statement. rewritten is for the rows that have been written again meanwhile.
	rewritten, refusals, conflicts, sent, seen, wanted []sqlite.Row
}

// settle takes a nil outcome for a row that has landed as it was sent.
func (s *settlement) settle(w write, outcome *syncgatev1.RowOutcome) {
	u, rejection := w.unsent, outcome.GetRejection()
	if rejection != nil {
		s.refusals = append(s.refusals, refusalOf(rejection).record(w))
	}
	if rejection.GetWillRetry() {
		if s.waiting++; u.isUnchanged() {
			s.nowWaiting = append(s.nowWaiting, u.id)
		}
		return
	}
	s.noteConflicts(w, outcome)
	isDeleted := isDelete(w) && rejection == nil
	switch {
	case isDeleted:
		s.noteDeleted(w, outcome)
	case !isDelete(w) && (outcome == nil || outcome.GetCausalLength() > 0):
		s.noteWritten(w, outcome)
	}
	if u.frozenMarks.has(leftOut) {
		s.wanted = append(s.wanted, sqlite.Row{w.table, w.key, 0, nil})
	}
	if s.answered = append(s.answered, w.key); len(u.newMarks) > 0 {
		s.rewritten = append(s.rewritten, sqlite.Row{!isDeleted, u.id})
	} else {
		s.finished = append(s.finished, w.key)
	}
}

func (s *settlement) noteSent(w write, mark string, number any) {
	s.sent = append(s.sent, sqlite.Row{w.table, w.key, mark, s.uploadNumber, number, time.Now().UnixMilli()})
}

func (s *settlement) noteDeleted(w write, outcome *syncgatev1.RowOutcome) {
	s.clocks = append(s.clocks, keyedClock{w.key, newClock(1)})
	if outcome.GetLostToDelete() {
		return
	}
	s.landed++
	if length := cmp.Or(w.row.Length, outcome.GetCausalLength()); length > 0 {
		s.noteSent(w, deleted, length)
	}
}

func (s *settlement) noteWritten(w write, outcome *syncgatev1.RowOutcome) {
	s.landed++
	s.written = append(s.written, w.key)
	after, isInsert := clock{w.row.Length, w.unsent.clock.versions}, w.row.Kind == packed.Insert
	if isInsert {
		after = newClock(1)
		if w.row.Length > 0 {
			after.length = w.row.Length + 2
		}
		s.noteSent(w, inserted, orNull(w.row.InsertID))
		s.seen = append(s.seen, sqlite.Row{w.table, w.key})
	}
	after.length = cmp.Or(outcome.GetCausalLength(), after.length)
	for i, position := range s.positions {
		version := w.row.Version(i) + 1
		if i < len(outcome.GetVersions()) {
			version = outcome.GetVersions()[i]
		}
		// A cell that has lost keeps its version, so that an edit which was made on top of it collides too.
		after.versions[position] = cmp.Or(version, w.row.Version(i))
		if version != 0 && !isInsert {
			s.noteSent(w, strconv.Itoa(position), nil)
		}
	}
	s.clocks = append(s.clocks, keyedClock{w.key, after})
}

func (s *settlement) noteConflicts(w write, outcome *syncgatev1.RowOutcome) {
	note := func(column, lost, kept any, deviceWon, byDelete bool) {
		s.conflicts = append(s.conflicts, sqlite.Row{w.table, w.key, column, lost, kept, deviceWon, byDelete})
	}
	if outcome.GetLostToDelete() && (isDelete(w) || len(w.columns) == 0) {
		note(nil, nil, nil, false, !isDelete(w))
	} else if outcome.GetLostToDelete() {
		for i, column := range w.columns {
			note(column, w.row.Values[i], nil, false, true)
		}
	}
	for _, conflict := range outcome.GetConflicts() {
		column, theirs, ours := conflict.GetColumn(), packed.Value(conflict.GetServerValue()), any(nil)
		if at := slices.IndexFunc(w.columns, func(name string) bool { return sqlite.SameName(name, column) }); at >= 0 {
			column, ours = w.columns[at], w.row.Values[at]
		}
		if merged := conflict.GetMergedValue(); len(merged) > 0 {
			ours = packed.Value(merged)
		}
		if conflict.GetDeviceWon() {
			note(column, theirs, ours, true, isDelete(w))
		} else {
			note(column, ours, theirs, false, isDelete(w))
		}
	}
}

func (s *settlement) save(f *File) {
	f.deleteByKeys("syncgate_unsent", s.table.Name, s.finished...)
	for _, args := range s.rewritten {
		f.Exec(statements.KeepNewMarks, args...)
	}
	f.ForValues(statements.SetState, s.nowWaiting, stateWaiting)
	f.ForValues(statements.DropWaitingRefusals, s.answered, s.table.Name)
	f.ForRows(statements.AddRefusal, s.refusals)
	f.writeClocks(s.table.Name, s.clocks...)
	f.ForRows(statements.AddConflict, s.conflicts)
	f.ForRows(statements.NoteSent, s.sent)
	if len(s.table.mergingPositions()) > 0 {
		f.ForValues(statements.SettleEdits, s.written, s.uploadNumber, time.Now().UnixMilli(), s.table.Name)
	}
	f.ForRows(statements.Want, s.wanted)
	if f.Sweep != 0 {
		// The server does not send a device its own new rows.
		f.ForRows(statements.NoteSeen, s.seen)
	}
}

func refusalOf(rejection *syncgatev1.Rejection) Refusal {
	reason := "failed"
	if name, isKnown := syncgatev1.Reason_name[int32(rejection.GetReason())]; isKnown && rejection.GetReason() != 0 {
		reason = strings.ToLower(strings.TrimPrefix(name, "REASON_"))
	}
	return Refusal{reason, rejection.GetMessage(), rejection.GetWillRetry()}
}
