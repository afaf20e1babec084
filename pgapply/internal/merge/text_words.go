package merge

import (
	"regexp"
	"strings"

	"github.com/aymanbagabas/go-udiff/lcs"
)

// listMarker matches the number or the ticked box at the start of a list's item. It says nothing about which item that is.
var listMarker = regexp.MustCompile(`^[ \t]*(?:\d{1,3}[.)] +|[-*+] +)?(?:\[[xX]\] )?`)

// words are those of a text, without its lists' markers.
type words struct {
	texts []string
	// starts has where each word starts in the text, and lineOf the number of its line.
	starts, lineOf []int
	// lineStarts has the index of each line's first word, and then the number of words.
	lineStarts []int
}

func findWords(text string) (w words) {
	at := 0
	for line := range strings.Lines(text) {
		w.lineStarts = append(w.lineStarts, len(w.texts))
		markerEnd := at + len(listMarker.FindString(line[:min(len(line), 64)]))
		for _, token := range splitTokens(line) {
			if at >= markerEnd && isWord(token) {
				w.texts, w.starts, w.lineOf = append(w.texts, token), append(w.starts, at), append(w.lineOf, len(w.lineStarts)-1)
			}
			at += len(token)
		}
	}
	w.lineStarts = append(w.lineStarts, len(w.texts))
	return w
}

func (w words) line(number int) []string { return w.texts[w.lineStarts[number]:w.lineStarts[number+1]] }

// match is a word, or a line, of one text and its counterpart in the other.
type match struct{ a, b int }

// appendMatches adds the words that stay the same within a part of two texts.
func appendMatches(matches []match, a, b words, within lcs.Diff) []match {
	next := match{within.Start, within.ReplStart}
	matchUpTo := func(end int) {
		for ; next.a < end; next = (match{next.a + 1, next.b + 1}) {
			matches = append(matches, next)
		}
	}
	for _, d := range alignWithin(nil, a.texts, b.texts, within, maxRounds) {
		matchUpTo(d.Start)
		next = match{d.End, d.ReplEnd}
	}
	matchUpTo(within.End)
	return matches
}

// matchWords returns the words that stay the same, in order. Lines often start alike, as "buy milk" and "buy eggs" do, and then
// a word can be matched in either. So it tries again from the lines that are most alike, and takes that if it matches as many.
func matchWords(a, b words) []match {
	plain := appendMatches(nil, a, b, lcs.Diff{End: len(a.texts), ReplEnd: len(b.texts)})
	if len(a.lineStarts) <= 2 && len(b.lineStarts) <= 2 {
		return plain
	}
	var inLines, all []match
	for _, lines := range matchLines(a, b, plain) {
		inLines = appendMatches(inLines, a, b, lcs.Diff{
			Start: a.lineStarts[lines.a], End: a.lineStarts[lines.a+1], ReplStart: b.lineStarts[lines.b], ReplEnd: b.lineStarts[lines.b+1],
		})
	}
	// The words between those may have moved to another line, as when one is split.
	next := match{}
	for _, m := range inLines {
		all = append(appendMatches(all, a, b, lcs.Diff{Start: next.a, End: m.a, ReplStart: next.b, ReplEnd: m.b}), m)
		next = match{m.a + 1, m.b + 1}
	}
	all = appendMatches(all, a, b, lcs.Diff{Start: next.a, End: len(a.texts), ReplStart: next.b, ReplEnd: len(b.texts)})
	if len(all) < len(plain) {
		return plain
	}
	return all
}

// matchLines looks at the lines that share a matched word. Of a line's partners, it keeps the one with the most words in common.
func matchLines(a, b words, matched []match) (lines []match) {
	countsA, countsB := map[int]map[string]int{}, map[int]map[string]int{}
	var previous match
	best := 0
	for i, m := range matched {
		pair := match{a.lineOf[m.a], b.lineOf[m.b]}
		if i > 0 && pair == previous {
			continue
		}
		previous = pair
		common := commonWords(wordCounts(countsA, a, pair.a), wordCounts(countsB, b, pair.b))
		if last := len(lines) - 1; last < 0 || lines[last].a != pair.a && lines[last].b != pair.b {
			lines, best = append(lines, pair), common
		} else if common > best {
			lines[last], best = pair, common
		}
	}
	return lines
}

// wordCounts counts a line's words once, since a long line can have many partners.
func wordCounts(known map[int]map[string]int, w words, line int) map[string]int {
	if known[line] == nil {
		clear(known)
		known[line] = map[string]int{}
		for _, word := range w.line(line) {
			known[line][word]++
		}
	}
	return known[line]
}

func commonWords(a, b map[string]int) (common int) {
	if len(a) > len(b) {
		a, b = b, a
	}
	for word, count := range a {
		common += min(count, b[word])
	}
	return common
}
