package client

import (
	"context"

	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// Rejection is a write that the server has refused. Each value is nil, an int64, a float64, a string or a []byte.
type Rejection struct {
	ID    int64
	Table string
	Key   []any
	// Reason is denied, constraint, invalid_value, unknown_table, unknown_column, too_large or failed.
	Reason  string
	Message string
	// WillRetry is set if the write stays in its table, and is sent again. Otherwise it has been undone.
	WillRetry bool
	// Values has what was written, by column, unless the row was Deleted.
	Values  map[string]any
	Deleted bool
}

// Conflict is a collision that one of this device's edits has run into, whichever side lost.
type Conflict struct {
	ID    int64
	Table string
	Key   []any
	// Column is empty if the whole write has lost, as a delete does to a newer row with the same key.
	Column     string
	Lost, Kept any
	// LocalWon is set if this device's write is the one that was kept, and Deleted if that was a delete.
	LocalWon, Deleted bool
}

// Rejections returns the refused writes, oldest first. They are in the file, so it works offline.
func (c *Client) Rejections(ctx context.Context) (rejections []Rejection, err error) {
	err = c.view(ctx, func(f *file.File) {
		rejections = nil
		for _, found := range f.All(statements.ListRefusals) {
			columns, row, err := packed.Decode(found.Bytes(5))
			if f.Fail(err); err != nil {
				return
			}
			r := Rejection{
				ID: found.Int(0), Table: found.Text(1), Key: row.Key, Reason: found.Text(2), Message: found.Text(3),
				WillRetry: found.Bool(4), Values: map[string]any{}, Deleted: row.Kind == packed.Delete,
			}
			for i, name := range columns {
				if !r.Deleted {
					r.Values[name] = row.Values[i]
				}
			}
			rejections = append(rejections, r)
		}
	})
	return rejections, err
}

// Dismiss gives a refused write up, on the server too. A new row goes at once, and the next sync puts an edited or deleted
// one back. An id that is gone is no error, since the write may have landed meanwhile.
func (c *Client) Dismiss(ctx context.Context, id int64) error {
	return c.write(ctx, func(f *file.File) { f.Dismiss(id) })
}

// Conflicts returns the collisions that have not been dismissed, oldest first.
func (c *Client) Conflicts(ctx context.Context) (conflicts []Conflict, err error) {
	err = c.view(ctx, func(f *file.File) {
		conflicts = nil
		for _, row := range f.All(statements.ListConflicts) {
			conflicts = append(conflicts, Conflict{
				ID: row.Int(0), Table: row.Text(1), Key: f.KeyValues(row.Text(1), row.At(2)), Column: row.Text(3),
				Lost: row.At(4), Kept: row.At(5), LocalWon: row.Bool(6), Deleted: row.Bool(7),
			})
		}
	})
	return conflicts, err
}

// DismissConflict forgets one conflict.
func (c *Client) DismissConflict(ctx context.Context, id int64) error {
	return c.write(ctx, func(f *file.File) { f.ForValues(statements.DropConflicts, []any{id}) })
}

// DismissConflicts forgets them all.
func (c *Client) DismissConflicts(ctx context.Context) error {
	return c.write(ctx, func(f *file.File) { f.Exec(statements.ClearConflicts) })
}
