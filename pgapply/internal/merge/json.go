package merge

import (
	"cmp"
	"slices"
	"strings"
)

// JSON merges objects key by key, at any depth. Anything else is one value, an array too. Where both sides have changed one
// value, the edited one stays and overwrote is set.
func JSON(base, current, edited string) (merged string, overwrote bool, err error) {
	nodes, err := parseJSON(base, current, edited)
	if err != nil {
		return "", false, err
	}
	var m jsonMerge
	m.write(nodes[0], nodes[1], nodes[2])
	return m.out.String(), m.overwrote, nil
}

type jsonMerge struct {
	out       strings.Builder
	overwrote bool
}

// choose returns the one side's value that stays, which is nil for a key that is removed. It returns false for two objects
// that must be merged.
func (m *jsonMerge) choose(base, current, edited *node) (*node, bool) {
	switch {
	case same(current, base):
		return edited, true
	case same(edited, base), same(edited, current):
		return current, true
	case current.isObject() && edited.isObject():
		return nil, false
	}
	m.overwrote = true
	return edited, true
}

func (m *jsonMerge) write(base, current, edited *node) {
	if chosen, isChosen := m.choose(base, current, edited); isChosen {
		m.out.WriteString(chosen.text)
		return
	}
	m.out.WriteByte('{')
	separator := ""
	for _, key := range keysInOrder(base, current, edited) {
		inBase, inCurrent, inEdited := base.member(key), current.member(key), edited.member(key)
		if chosen, isChosen := m.choose(inBase.value, inCurrent.value, inEdited.value); isChosen && chosen == nil {
			continue
		}
		m.out.WriteString(separator + cmp.Or(inCurrent.quotedKey, inEdited.quotedKey) + ":")
		m.write(inBase.value, inCurrent.value, inEdited.value)
		separator = ","
	}
	m.out.WriteByte('}')
}

// keysInOrder returns the base's keys, and then the new ones sorted, so that it does not matter which side came first.
func keysInOrder(base, current, edited *node) []string {
	added := slices.DeleteFunc(slices.Concat(current.keys, edited.keys), func(key string) bool { return base.member(key).value != nil })
	slices.Sort(added)
	if base == nil {
		return slices.Compact(added)
	}
	return slices.Concat(base.keys, slices.Compact(added))
}
