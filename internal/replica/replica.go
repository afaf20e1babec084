// Package replica is the command of that name: it keeps a SQLite file in sync for other programs to read and write.
package replica

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	_ "modernc.org/sqlite" // Releases are built without cgo.

	"github.com/syncgate/syncgate/client"
)

// movedInterval is how often a replica that follows looks whether its file is still where it was.
const movedInterval = time.Second

// Options say which file to sync, and how.
type Options struct {
	File string
	// Client has the gateway's address, the token, Subset and Repair. The file follows the server's schema.
	Client client.Options
	// Follow keeps syncing until the context ends.
	Follow bool
	// Dismiss first gives up the refused writes that the file has.
	Dismiss bool
	Output  Output
}

// RefusedError says that the file has synced, and has this many refused rows.
type RefusedError int

func (e RefusedError) Error() string { return fmt.Sprintf("refused rows: %d", int(e)) }

type replica struct {
	Options
	db     *sql.DB
	client *client.Client
	// shown is how far the file's reports have been passed on.
	shown reportMarks
}

// Run syncs the file once, or follows.
func Run(ctx context.Context, options Options) error {
	err := (&replica{Options: options}).run(ctx)
	switch {
	case err == nil || ctx.Err() == nil:
		return err
	case options.Follow:
		return nil
	}
	return errors.New("stopped before the file was in sync; the next run goes on from here")
}

func (r *replica) run(ctx context.Context) (err error) {
	if r.db, err = openFile(r.File); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.db.Close()) }()
	// A follower opens the file twice, so that nothing is tried again before it has been dismissed.
	if err := r.open(ctx, true); err != nil {
		return err
	}
	defer func() { _ = r.client.Close() }()
	if err := r.prepare(ctx); err != nil {
		return err
	}
	if !r.Follow {
		return r.syncOnce(ctx)
	}
	if err := r.open(ctx, false); err != nil {
		return err
	}
	return r.follow(ctx)
}

func openFile(name string) (*sql.DB, error) {
	path, err := filepath.Abs(name)
	if found, _ := os.Stat(path); err == nil && found != nil && !found.Mode().IsRegular() {
		err = fmt.Errorf("%q is not a file; name one such as app.db", name)
	}
	if err != nil {
		return nil, err
	}
	// As a URI, a name can have any character. The file may have the only copy of a write, so a commit must survive a power cut.
	address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: "_busy_timeout=5000&_synchronous=FULL"}
	return sql.Open("sqlite", address.String())
}

func (r *replica) open(ctx context.Context, isManual bool) error {
	options := r.Client
	options.Manual = isManual
	opened, err := client.Open(ctx, r.db, options)
	if err != nil {
		return err
	}
	if r.client != nil {
		_ = r.client.Close()
	}
	r.client = opened
	return nil
}

// prepare dismisses if it is asked to. The conflicts that the file has now were shown by an earlier run.
func (r *replica) prepare(ctx context.Context) error {
	marks, err := r.readMarks(ctx)
	if r.shown.conflict = marks.conflict; err != nil || !r.Dismiss {
		return err
	}
	rejections, err := r.client.Rejections(ctx)
	for _, rejection := range rejections {
		// This is the last that anyone sees of the write, so it must have been printed.
		if err = cmp.Or(err, r.Output.Dismissed(rejection)); err == nil {
			err = r.client.Dismiss(ctx, rejection.ID)
		}
	}
	return err
}

func (r *replica) syncOnce(ctx context.Context) error {
	syncing, stop := context.WithCancel(ctx)
	var showing sync.WaitGroup
	showing.Go(func() {
		for status := range r.client.Statuses(syncing) {
			if status.State == client.Syncing {
				_ = r.Output.Status(status) // The last status below meets the same error.
			}
		}
	})
	syncErr := r.client.Sync(ctx)
	stop()
	showing.Wait()
	status, err := r.client.Status(ctx)
	if syncErr == nil {
		// Other programs may have written since.
		status.State = client.Synced
	}
	refused, reportsErr := r.showReports(ctx)
	if err = cmp.Or(syncErr, err, reportsErr); err != nil {
		return err
	}
	if err = r.Output.Status(status); err == nil && refused > 0 {
		return RefusedError(refused)
	}
	return err
}

func (r *replica) follow(parent context.Context) error {
	ctx, stop := context.WithCancelCause(parent)
	defer stop(nil)
	var running sync.WaitGroup
	for _, task := range []func(context.Context) error{r.followStatus, r.followReports, r.checkNotMoved} {
		running.Go(func() { stop(task(ctx)) })
	}
	running.Wait()
	return context.Cause(ctx)
}

func (r *replica) followStatus(ctx context.Context) error {
	fatal := []error{client.ErrWrongUser, client.ErrWrongDatabase, client.ErrDamagedFile, client.ErrForeignFile, client.ErrNewerFile}
	if r.Client.TokenFunc == nil {
		// No other token is to come.
		fatal = append(fatal, client.ErrUnauthenticated)
	}
	for status := range r.client.Statuses(ctx) {
		if slices.ContainsFunc(fatal, func(kind error) bool { return errors.Is(status.Err, kind) }) {
			return status.Err
		}
		if err := r.Output.Status(status); err != nil {
			return err
		}
	}
	return r.client.Err()
}

// checkNotMoved keeps the replica from syncing on in a file that has lost its name, where nobody would see it.
func (r *replica) checkNotMoved(ctx context.Context) error {
	opened, err := os.Stat(r.File)
	for now := opened; err == nil && os.SameFile(opened, now); now, err = os.Stat(r.File) {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(movedInterval):
		}
	}
	return errors.New("the file has been deleted, moved or replaced; start the replica again, and stop it before you do that")
}
