package databases

import (
	"context"
	"log/slog"
	"maps"
	"os"
	"sync/atomic"
	"time"
)

const (
	lookInterval = 500 * time.Millisecond
	// settleTime covers file systems that keep times coarsely, where a second edit can look like the first.
	settleTime = 3 * time.Second
)

// Directory has the last good contents of the file of databases.
type Directory struct {
	path    string
	list    atomic.Pointer[List]
	isStale atomic.Bool
}

// NewDirectory reads the file for the first time.
func NewDirectory(path string) (*Directory, error) {
	list, err := ReadFile(path)
	d := &Directory{path: path}
	d.list.Store(&list)
	return d, err
}

// List returns the databases. The caller must not change it.
func (d *Directory) List() List { return *d.list.Load() }

// IsStale reports whether the file has changed into one that cannot be used.
func (d *Directory) IsStale() bool { return d.isStale.Load() }

// Follow reads the file again whenever it changes, until ctx ends, and calls afterLook after each look at it, with whether
// the list has changed. It polls, because that also sees a file that is replaced, or a link that is pointed elsewhere, as
// Kubernetes does with a secret.
func (d *Directory) Follow(ctx context.Context, logger *slog.Logger, afterLook func(changed bool)) {
	var last os.FileInfo
	var changedAt time.Time
	var complaint string
	ticker := time.NewTicker(lookInterval)
	defer ticker.Stop()
	for seen := d.list.Load(); ; {
		current := d.list.Load()
		afterLook(current != seen)
		seen = current
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now, err := os.Stat(d.path)
		if err != nil || last == nil || !os.SameFile(last, now) || !now.ModTime().Equal(last.ModTime()) || now.Size() != last.Size() {
			last, changedAt = now, time.Now()
		}
		// A pipe can be read only once.
		if err == nil && !now.Mode().IsRegular() || time.Since(changedAt) > settleTime && !d.IsStale() {
			continue
		}
		list, err := ReadFile(d.path)
		if wasStale := d.isStale.Swap(err != nil); err == nil && (wasStale || !maps.Equal(list, d.List())) {
			d.list.Store(&list)
			logger.InfoContext(ctx, "read the databases again", "count", len(list))
			complaint = ""
		} else if err != nil && err.Error() != complaint {
			complaint = err.Error()
			logger.ErrorContext(ctx, "the databases were not read again; the last good list is in use", "error", complaint)
		}
	}
}
