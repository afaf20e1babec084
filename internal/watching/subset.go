// Package watching carries a stream's subset from the server to the database. It goes in the context because Backend.Watch
// is released, and has no parameter for it.
package watching

import (
	"context"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

type subsetKey struct{}

// WithSubset returns a context in which Watch only looks at a subset.
func WithSubset(ctx context.Context, subset *syncgatev1.Subset) context.Context {
	return context.WithValue(ctx, subsetKey{}, subset)
}

// Subset returns what WithSubset was given, or nil.
func Subset(ctx context.Context) *syncgatev1.Subset {
	subset, _ := ctx.Value(subsetKey{}).(*syncgatev1.Subset)
	return subset
}
