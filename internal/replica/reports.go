package replica

import (
	"cmp"
	"context"
	_ "embed"

	"github.com/syncgate/syncgate/client"
)

//go:embed marks.sql
var marksSQL string

// Output is told what a user should know. Status may be called beside the others. An error stops the replica.
type Output interface {
	Status(client.Status) error
	Refused(client.Rejection) error
	Dismissed(client.Rejection) error
	Collided(client.Conflict) error
	// SetAside gets the number of rows in syncgate_set_aside.
	SetAside(rows int) error
}

// reportMarks changes when the file has something new to report.
type reportMarks struct {
	// rejection and conflict are the last ids.
	rejection, conflict int64
	setAside            int
}

func (r *replica) readMarks(ctx context.Context) (marks reportMarks, err error) {
	err = r.db.QueryRowContext(ctx, marksSQL).Scan(&marks.rejection, &marks.conflict, &marks.setAside)
	return marks, err
}

// showReports passes on what is new, and returns the number of all refused rows.
func (r *replica) showReports(ctx context.Context) (refused int, err error) {
	rejections, rejectionsErr := r.client.Rejections(ctx)
	conflicts, conflictsErr := r.client.Conflicts(ctx)
	marks, marksErr := r.readMarks(ctx)
	err = cmp.Or(rejectionsErr, conflictsErr, marksErr)
	for _, rejection := range rejections {
		if rejection.ID > r.shown.rejection {
			r.shown.rejection, err = rejection.ID, cmp.Or(err, r.Output.Refused(rejection))
		}
	}
	for _, conflict := range conflicts {
		if conflict.ID > r.shown.conflict {
			r.shown.conflict, err = conflict.ID, cmp.Or(err, r.Output.Collided(conflict))
		}
	}
	if marks.setAside > r.shown.setAside {
		err = cmp.Or(err, r.Output.SetAside(marks.setAside))
	}
	r.shown.setAside = marks.setAside
	return len(rejections), err
}

func (r *replica) followReports(ctx context.Context) error {
	// A file that cannot be read shows in the status, with its cause.
	for _, err := range client.WatchFunc(ctx, r.client, r.readMarks) {
		if err == nil {
			if _, err := r.showReports(ctx); err != nil && client.Code(err) == "" {
				return err
			}
		}
	}
	return r.client.Err()
}
