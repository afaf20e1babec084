package merge

import (
	"cmp"
	"slices"
	"strings"
)

// Text returns the base without what either side has deleted, and with all that either has typed. Where both have typed in
// one place, the current text comes first. A line or a sentence that one side has deleted stays if the other has typed in it.
func Text(base, current, edited string) string { return mergeText(base, current, edited, true) }

// TextAfterLoss is Text for a current value that may lack parts of the base although nobody has deleted them, as after a
// restore from a backup. Their writers will send them again, so it brings no text back, and adds only what was typed.
func TextAfterLoss(base, current, edited string) string {
	return mergeText(base, current, edited, false)
}

func mergeText(base, current, edited string, bringsTextBack bool) string {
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
	earlier, later = withoutDeletedEndings(base, earlier, later), withoutDeletedEndings(base, later, earlier)
	deletedByBoth := commonDeletions(earlier, later)
	if bringsTextBack {
		earlier = spareTyped(base, earlier, later)
	}
	later = append(spareTyped(base, later, earlier), deletedByBoth...)
	slices.SortStableFunc(later, func(a, b edit) int { return a.start - b.start })

	var out textWriter
	at := 0
	for _, s := range joinPhrases(base, findSpots(base, earlier, later)) {
		out.write(base[at:s.start])
		s.writeTo(&out, ending == "")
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

// writeTo writes both sides' texts. If one has all of the other, as its first words or among its lines, that is enough.
func (s *spot) writeTo(out *textWriter, isOneLine bool) {
	earlier, later := joinPieces(s.earlier), joinPieces(s.later)
	includes := func(text, part string) bool {
		if isOneLine {
			return startsWithTokens(text, strings.TrimSuffix(part, "\n")) && (text != "" || part == "")
		}
		return startsWithTokens(text, part) || strings.HasSuffix(part, "\n") && strings.Contains(text, "\n"+part)
	}
	switch {
	case includes(earlier, later):
		out.write(earlier)
	case includes(later, earlier):
		out.write(later)
	default:
		out.write(earlier)
		out.writeApart(later)
	}
}
