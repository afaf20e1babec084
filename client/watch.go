package client

import (
	"context"
	"fmt"
	"iter"
	"reflect"
	"time"

	"github.com/syncgate/syncgate/client/internal/sqlite"
)

// downloadInterval is how often a live query runs at most while a download takes many pages.
const downloadInterval = time.Second

// Watch is a live query. It yields the rows now, and again whenever they have changed, by a local or a remote write.
// A row has its values by column name. See [WatchFunc] for the rest.
//
//	for notes, err := range c.Watch(ctx, "SELECT id, title FROM notes ORDER BY title") { ... }
func (c *Client) Watch(ctx context.Context, query string, args ...any) iter.Seq2[[]map[string]any, error] {
	return WatchFunc(ctx, c, func(ctx context.Context) ([]map[string]any, error) {
		return sqlite.Query(ctx, c.store.DB, query, args...)
	})
}

// WatchFunc is a live query that the app runs itself, such as a method that sqlc has generated. It calls read after each
// commit to the file, and yields the result if that differs from the last by reflect.DeepEqual. So read must not write,
// and the loop should not change a result.
//
// An error is yielded once, and does not end the loop: a table may be missing only until the first sync. The loop ends
// when ctx does, or the client is closed; [Client.Err] says why.
// A slow loop misses the results in between, and holds nothing up.
func WatchFunc[T any](ctx context.Context, c *Client, read func(context.Context) (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var last T
		var lastErr string
		for range c.changes(ctx) {
			result, err := read(ctx)
			readAt := time.Now()
			if ctx.Err() != nil {
				return
			}
			if message := fmt.Sprint(err); message != lastErr || err == nil && !reflect.DeepEqual(result, last) {
				if last, lastErr = result, message; !yield(result, err) {
					return
				}
			}
			for c.isDownloading() && time.Since(readAt) < downloadInterval && ctx.Err() == nil {
				time.Sleep(fileInterval)
			}
		}
	}
}
