package merge

import (
	"slices"

	"github.com/aymanbagabas/go-udiff/lcs"
)

const (
	// exactDifferences is how many added and removed tokens the library's search is sure to get to the end of. Past that it
	// stops, which keeps its cost near the length, and reports all that it has not reached as replaced.
	exactDifferences = 96
	// maxRounds is how often such a rest is searched again.
	maxRounds = 8
)

// align returns the stretches in which two lists of tokens differ, in order.
func align(a, b []string) []lcs.Diff {
	return alignWithin(nil, a, b, lcs.Diff{End: len(a), ReplEnd: len(b)}, maxRounds)
}

func alignWithin(found []lcs.Diff, a, b []string, d lcs.Diff, rounds int) []lcs.Diff {
	for d.Start < d.End && d.ReplStart < d.ReplEnd && a[d.Start] == b[d.ReplStart] {
		d.Start, d.ReplStart = d.Start+1, d.ReplStart+1
	}
	for d.Start < d.End && d.ReplStart < d.ReplEnd && a[d.End-1] == b[d.ReplEnd-1] {
		d.End, d.ReplEnd = d.End-1, d.ReplEnd-1
	}
	before, after := a[d.Start:d.End], b[d.ReplStart:d.ReplEnd]
	switch {
	case len(before)+len(after) == 0:
		return found
	case len(before) == 0 || len(after) == 0 || rounds == 0, len(before) == 1 && len(after) == 1:
		return append(found, d)
	}
	parts, differences := lcs.DiffLines(before, after), 0
	for _, part := range parts {
		differences += part.End - part.Start + part.ReplEnd - part.ReplStart
	}
	isExact := differences <= exactDifferences
	if !isExact {
		if between := betweenUniqueTokens(before, after); between != nil {
			parts = between
		}
	}
	for _, part := range parts {
		part = lcs.Diff{
			Start: d.Start + part.Start, End: d.Start + part.End, ReplStart: d.ReplStart + part.ReplStart, ReplEnd: d.ReplStart + part.ReplEnd,
		}
		if isExact || part == d {
			found = append(found, part)
		} else {
			found = alignWithin(found, a, b, part, rounds-1)
		}
	}
	return found
}

// betweenUniqueTokens pairs the tokens that each list has just once, as many of them as are in the same order in both. It
// returns the stretches between those, or nil if there are none.
func betweenUniqueTokens(a, b []string) (between []lcs.Diff) {
	type places struct{ inA, inB, countA, countB int }
	byToken := make(map[string]places, len(a))
	for i, token := range a {
		byToken[token] = places{inA: i, countA: byToken[token].countA + 1}
	}
	for i, token := range b {
		if p, isInA := byToken[token]; isInA {
			byToken[token] = places{p.inA, i, p.countA, p.countB + 1}
		}
	}
	// A pair is linked to the one before it in the longest chain that it ends. ends has the best end for each length.
	type pair struct {
		inA, inB int
		previous *pair
	}
	var ends []*pair
	for _, token := range a {
		if p := byToken[token]; p.countA == 1 && p.countB == 1 {
			next := &pair{inA: p.inA, inB: p.inB}
			at, _ := slices.BinarySearchFunc(ends, p.inB, func(end *pair, inB int) int { return end.inB - inB })
			if at > 0 {
				next.previous = ends[at-1]
			}
			ends = slices.Replace(ends, at, min(at+1, len(ends)), next)
		}
	}
	if ends == nil {
		return nil
	}
	endA, endB := len(a), len(b)
	for p := ends[len(ends)-1]; p != nil; p = p.previous {
		between = append(between, lcs.Diff{Start: p.inA + 1, End: endA, ReplStart: p.inB + 1, ReplEnd: endB})
		endA, endB = p.inA, p.inB
	}
	between = append(between, lcs.Diff{End: endA, ReplEnd: endB})
	slices.Reverse(between)
	return between
}
