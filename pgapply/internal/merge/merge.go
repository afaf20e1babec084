// Package merge combines two edits of one value. Each function takes the base that an edit started from, the current value,
// which others may have changed since, and the edited value. docs/conflicts.md has the rules for users.
//
// The functions are pure: they know nothing of columns, devices or the database.
package merge

import "errors"

// ErrNotOfKind says that one of the three values is nothing that the function can merge, such as NaN for a counter.
var ErrNotOfKind = errors.New("the value is not of the kind that is merged")
