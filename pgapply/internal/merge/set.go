package merge

import (
	"slices"
	"strings"
)

// Set merges JSON arrays: what either side has added is added, and what either has removed is removed. The base's elements
// keep their order, and new ones follow. If both sides have changed the array, the result has each element once.
//
// Two elements are the same if they are as JSON. If meaningOf is not nil, they are the same if it returns the same for them.
func Set(base, current, edited string, meaningOf func(element string) string) (string, error) {
	nodes, err := parseJSON(base, current, edited)
	if err != nil || slices.ContainsFunc(nodes, func(n *node) bool { return !n.isArray() }) {
		return "", ErrNotOfKind
	}
	switch {
	case same(nodes[1], nodes[0]):
		return edited, nil
	case same(nodes[2], nodes[0]):
		return current, nil
	}
	if meaningOf != nil {
		for _, element := range slices.Concat(nodes[0].elements, nodes[1].elements, nodes[2].elements) {
			element.meaning = meaningOf(element.text)
		}
	}
	inBase, inCurrent, inEdited := meanings(nodes[0]), meanings(nodes[1]), meanings(nodes[2])
	kept := slices.DeleteFunc(nodes[0].elements, func(n *node) bool { return !inCurrent[n.meaning] || !inEdited[n.meaning] })
	isOld := func(n *node) bool { return inBase[n.meaning] }
	first, second := slices.DeleteFunc(nodes[1].elements, isOld), slices.DeleteFunc(nodes[2].elements, isOld)
	// Which side came first must not decide the order.
	if slices.CompareFunc(first, second, func(a, b *node) int { return strings.Compare(a.text, b.text) }) > 0 {
		first, second = second, first
	}
	var texts []string
	isListed := map[string]bool{}
	for _, element := range slices.Concat(kept, first, second) {
		if !isListed[element.meaning] {
			isListed[element.meaning], texts = true, append(texts, element.text)
		}
	}
	return "[" + strings.Join(texts, ",") + "]", nil
}

func meanings(array *node) map[string]bool {
	found := make(map[string]bool, len(array.elements))
	for _, element := range array.elements {
		found[element.meaning] = true
	}
	return found
}
