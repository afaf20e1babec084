package merge

import (
	"regexp"
	"slices"
	"strings"
)

// What one side has typed inside text that the other has deleted would make no sense by itself. So the text around it stays.

var (
	sentenceEnd = regexp.MustCompile(`[.!?]\s+|[。！？\n]`)
	blankLines  = regexp.MustCompile(`^(?:\r?\n)+`)
)

// spareTyped takes out of some edits the deletion of each line or sentence that the other side has typed in.
func spareTyped(base string, edits, others []edit) (spared []edit) {
	for _, e := range edits {
		// searched is how far the edit is known to have nothing to spare, so that no part of it is searched twice.
		for searched := e.start; len(others) > 0 && others[0].start < e.end; others = others[1:] {
			other := others[0]
			if other.text == "" || other.start < max(e.start, searched) || other.end > e.end || other.isWholeLines(base) {
				continue
			}
			start, end, isSpared := e.partAround(base, other)
			if searched = end; !isSpared {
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

// partAround returns the part of an edit that is to stay because the other side has typed in it: the line, if the edit has all of
// that, or else the deleted words of the sentence.
func (e edit) partAround(base string, typed edit) (start, end int, isSpared bool) {
	last := max(typed.start, typed.end-1)
	start, end = e.start+strings.LastIndexByte(base[e.start:typed.start], '\n')+1, e.end
	if !startsLine(base, start) && e.text == "" {
		return e.sentenceAround(base, typed)
	}
	if at := strings.IndexByte(base[last:end], '\n'); at >= 0 {
		end = last + at + 1
	} else if e.text == "" {
		return e.sentenceAround(base, typed)
	}
	if !startsLine(base, start) || !startsLine(base, end) {
		return start, end, false
	}
	// A paragraph needs the blank line after it, or else the one before.
	if blank := blankLines.FindString(base[end:e.end]); blank != "" {
		return start, end + len(blank), true
	}
	above := strings.TrimSuffix(strings.TrimSuffix(base[e.start:start], "\n"), "\r")
	if start > e.start && startsLine(base, e.start+len(above)) {
		start = e.start + len(above)
	}
	return start, end, true
}

func (e edit) sentenceAround(base string, typed edit) (start, end int, isSpared bool) {
	if typed.end == e.start {
		// It was typed before the deleted words, and not among them.
		return e.start, e.start, false
	}
	start, end = e.start, e.end
	if earlier := sentenceEnd.FindAllStringIndex(base[e.start:typed.start], -1); earlier != nil {
		start += earlier[len(earlier)-1][1]
	}
	if next := sentenceEnd.FindStringIndex(base[typed.end:e.end]); next != nil {
		end = typed.end + next[1]
	}
	return start, end, true
}

// withoutDeletedEndings drops the edits that only change the ending of a line which the other side has deleted. An editor
// makes those to every line, and nobody has typed them.
func withoutDeletedEndings(base string, edits, others []edit) []edit {
	return slices.DeleteFunc(slices.Clone(edits), func(e edit) bool {
		if e.start == e.end || e.text == "" || strings.Trim(base[e.start:e.end]+e.text, "\r\n") != "" {
			return false
		}
		for len(others) > 0 && others[0].end < e.end {
			others = others[1:]
		}
		return len(others) > 0 && others[0].start < e.start
	})
}

// commonDeletions returns what both sides have deleted. That must go even if each has typed beside it, and so spared it.
func commonDeletions(a, b []edit) (common []edit) {
	for len(a) > 0 && len(b) > 0 {
		if start, end := max(a[0].start, b[0].start), min(a[0].end, b[0].end); start < end {
			common = append(common, edit{start: start, end: end})
		}
		if a[0].end < b[0].end {
			a = a[1:]
		} else {
			b = b[1:]
		}
	}
	return common
}
