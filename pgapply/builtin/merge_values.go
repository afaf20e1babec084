package builtin

import (
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/merge"
)

// The kinds of syncgate.merge_column.
const (
	kindCounter = "counter"
	kindText    = "text"
	kindJSON    = "json"
	kindSet     = "set"
	kindLatest  = "latest"
)

// nullStandsFor has what NULL counts as in each kind of merge.
var nullStandsFor = map[string]string{kindCounter: "0", kindText: "", kindJSON: "{}", kindSet: "[]"}

// mergeValues applies an edit from base to edited to a column's current value. All are as devices have them. overwrote is set
// if the edit has replaced something that was written since its base. isOldBase says that the server may never have had all of that, or have lost it.
func (c *column) mergeValues(base, current, edited payload.Value, isOldBase bool) (merged payload.Value, overwrote bool) {
	same := c.Codec.SameMeaning
	if c.Merge == kindJSON || c.Merge == kindSet {
		// These merges find equal meanings themselves, and in less time.
		same = func(a, b payload.Value) bool { return a == b }
	}
	switch {
	case same(current, base):
		return edited, false
	case same(edited, base), same(edited, current) && (c.Merge != kindCounter || edited.IsNull()):
		return current, false
	case c.Merge == kindLatest:
		return edited, true
	}
	var texts [3]string
	for i, value := range []payload.Value{base, current, edited} {
		var isValid bool
		if texts[i], isValid = c.textToMerge(value); !isValid {
			// If it is the edited value that does not fit the type, writing it gets the row refused.
			return edited, true
		}
	}
	text, overwrote, err := c.mergeTexts(texts[0], texts[1], texts[2], isOldBase)
	switch {
	case err != nil:
		return edited, true
	case text == nullStandsFor[c.Merge] && (current.IsNull() || edited.IsNull()):
		return payload.Value{}, overwrote
	case c.Merge == kindCounter:
		return c.Codec.FromText(text), false
	}
	return payload.Text(text), overwrote
}

func (c *column) textToMerge(value payload.Value) (text string, isValid bool) {
	if value.IsNull() {
		return nullStandsFor[c.Merge], true
	}
	text, err := c.Codec.Parse(value)
	if c.Type.Element != nil {
		// Parse has made an array literal of the device's JSON.
		text = value.Data()
	}
	return text, err == nil
}

func (c *column) mergeTexts(base, current, edited string, isOldBase bool) (merged string, overwrote bool, err error) {
	switch {
	case c.Merge == kindCounter:
		merged, err = merge.Counter(base, current, edited)
	case c.Merge == kindText && isOldBase:
		merged = merge.TextAfterLoss(base, current, edited)
	case c.Merge == kindText:
		merged = merge.Text(base, current, edited)
	case c.Merge == kindJSON:
		return merge.JSON(base, current, edited)
	case c.Merge == kindSet:
		merged, err = merge.Set(base, current, edited, c.Codec.ElementMeaning)
	default:
		err = merge.ErrNotOfKind
	}
	return merged, false, err
}
