package merge

import (
	"cmp"
	"slices"
	"strings"
)

// Text returns the base without what either side has deleted, and with all that either has typed. Where both have typed in
// one place, the current text comes first. A line that one side has deleted or replaced stays if the other has typed in it.
func Text(base, current, edited string) string { return mergeText(base, current, edited, true) }

// TextAfterLoss is Text for a current value that may lack parts of the base although nobody has deleted them, as after a
// restore from a backup. Their writers will send them again, so it brings no line back, and adds only what was typed.
func TextAfterLoss(base, current, edited string) string {
	return mergeText(base, current, edited, false)
}

func mergeText(base, current, edited string, bringsLinesBack bool) string {
	switch {
	case current == base:
		return edited
	case edited == base, edited == current:
		return current
	}
	// With an ending added, the last line is like any other.
	ending := lineEnding(current, edited, base)
	added := cmp.Or(ending, "\n")
	base += added
	earlier, later := findEdits(base, current+added), findEdits(base, edited+added)
	if bringsLinesBack {
		earlier = spareLines(base, earlier, later)
	}
	later = spareLines(base, later, earlier)

	var out textWriter
	at := 0
	for _, s := range joinPhrases(base, findSpots(base, earlier, later)) {
		out.write(base[at:s.start])
		s.writeTo(&out)
		at = s.end
	}
	out.write(base[at:])
	merged := out.String()
	switch {
	case ending == "":
		// A text of one line, such as a title, stays one line.
		return strings.Join(strings.FieldsFunc(merged, func(r rune) bool { return r == '\n' }), " ")
	case added == "\n" && strings.HasSuffix(merged, "\r\n") && !strings.HasSuffix(current, "\r") && !strings.HasSuffix(edited, "\r"):
		// In a text with both kinds of ending, the added one has been deleted. This one was typed.
		return merged
	}
	return strings.TrimSuffix(merged, added)
}

// lineEnding returns the ending that some texts use, or "" if none of them has a second line.
func lineEnding(texts ...string) string {
	for _, text := range texts {
		if at := strings.IndexByte(text, '\n'); at > 0 && text[at-1] == '\r' {
			return "\r\n"
		} else if at >= 0 {
			return "\n"
		}
	}
	return ""
}

func (e edit) isWholeLines(base string) bool {
	return startsLine(base, e.start) && startsLine(base, e.end) && startsLine(e.text, len(e.text))
}

// spareLines takes out of some edits the deletion of each line that the other side has typed in. Without its line, what
// was typed would make no sense.
func spareLines(base string, edits, others []edit) (spared []edit) {
	for _, e := range edits {
		for ; len(others) > 0 && others[0].start < e.end; others = others[1:] {
			other := others[0]
			if other.text == "" || other.start < e.start || other.end > e.end || other.isWholeLines(base) {
				continue
			}
			// The search for the line's ends stays inside the edit, and is not repeated for a line that has failed it.
			start := e.start + strings.LastIndexByte(base[e.start:other.start], '\n') + 1
			last := max(other.start, other.end-1)
			end := last + strings.IndexByte(base[last:e.end], '\n') + 1
			if end == last {
				break
			}
			if !startsLine(base, start) {
				for len(others) > 1 && others[1].start < end {
					others = others[1:]
				}
				continue
			}
			if start > e.start || e.text != "" {
				spared = append(spared, edit{e.start, start, e.text})
			}
			e = edit{end, e.end, ""}
		}
		if e.start < e.end || e.text != "" {
			spared = append(spared, e)
		}
	}
	return spared
}

// spot is a part of the base that overlapping edits replace, with what each side has typed there.
type spot struct {
	start, end     int
	earlier, later []string
}

// findSpots groups the edits that overlap. Two that only touch do not, unless both are insertions.
func findSpots(base string, earlier, later []edit) (spots []spot) {
	// Of the edits that start in one place, new lines come first, since they go above the line. Other insertions follow.
	const newLines, insertion, replacement = 0, 1, 2
	rank := func(e edit) int {
		switch {
		case e.start < e.end:
			return replacement
		case e.isWholeLines(base):
			return newLines
		}
		return insertion
	}
	var previous edit
	for len(earlier)+len(later) > 0 {
		isEarlier := len(later) == 0 ||
			len(earlier) > 0 && cmp.Or(earlier[0].start-later[0].start, rank(earlier[0])-rank(later[0])) <= 0
		var e edit
		if isEarlier {
			e, earlier = earlier[0], earlier[1:]
		} else {
			e, later = later[0], later[1:]
		}
		isSameInsertion := rank(e) != replacement && e.start == previous.start && rank(e) == rank(previous)
		if len(spots) == 0 || e.start >= spots[len(spots)-1].end && !isSameInsertion {
			spots = append(spots, spot{start: e.start})
		}
		s := &spots[len(spots)-1]
		switch s.end, previous = max(s.end, e.end), e; {
		case e.text == "":
		case isEarlier:
			s.earlier = append(s.earlier, e.text)
		default:
			s.later = append(s.later, e.text)
		}
	}
	return spots
}

func (s *spot) collides() bool {
	return s.earlier != nil && s.later != nil && !slices.Equal(s.earlier, s.later)
}

// joinPhrases makes one spot of collisions in words that follow each other, so that each side's phrase stays in one piece.
func joinPhrases(base string, spots []spot) (joined []spot) {
	for _, s := range spots {
		if last := len(joined) - 1; last >= 0 && s.collides() && joined[last].collides() {
			if between := base[joined[last].end:s.start]; between != "" && strings.Trim(between, " ") == "" {
				phrase := &joined[last]
				phrase.earlier = append(append(phrase.earlier, between), s.earlier...)
				phrase.later = append(append(phrase.later, between), s.later...)
				phrase.end = s.end
				continue
			}
		}
		joined = append(joined, s)
	}
	return joined
}

// writeTo writes both sides' texts. What both have typed, or one has typed and the other has continued, is written once.
func (s *spot) writeTo(out *textWriter) {
	earlier, later := joinPieces(s.earlier), joinPieces(s.later)
	switch {
	case startsWithWords(earlier, later):
		out.write(earlier)
	case startsWithWords(later, earlier):
		out.write(later)
	default:
		out.write(earlier)
		out.writeApart(later)
	}
}
