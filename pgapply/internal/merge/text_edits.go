package merge

import "strings"

// A changed stretch that is larger than these is not searched for what has stayed the same. It counts as replaced whole.
const (
	// maxComparedLines is for the stretch from a text's first changed line to its last.
	maxComparedLines = 500_000
	// maxComparedBytes is for the stretch from the first changed word to the last, in a run of changed lines.
	maxComparedBytes = 1 << 20
)

// edit replaces the bytes of the base from start to end.
type edit struct {
	start, end int
	text       string
}

// findEdits returns the edits that turn base into changed, in order. It compares lines, then the words of the lines that
// differ, and then the characters between the words that have stayed. Both texts must end with a line ending.
func findEdits(base, changed string) []edit {
	f := editFinder{base: base, changed: changed}
	s := f.trim(stretch{0, len(base), 0, len(changed)}, startsLine)
	if before, after := f.texts(s); max(strings.Count(before, "\n"), strings.Count(after, "\n")) > maxComparedLines {
		f.add(s)
	} else {
		f.eachDifference(s, splitLines, f.compareWords)
	}
	return f.edits
}

type editFinder struct {
	base, changed string
	edits         []edit
}

// stretch is a part of the base, and the part of the changed text that stands in its place.
type stretch struct{ start, end, newStart, newEnd int }

func (f *editFinder) texts(s stretch) (before, after string) {
	return f.base[s.start:s.end], f.changed[s.newStart:s.newEnd]
}

func (f *editFinder) add(s stretch) {
	if before, after := f.texts(s); before != after {
		f.edits = append(f.edits, edit{s.start, s.end, after})
	}
}

// trim leaves out what is the same at both ends of a stretch. It cuts only where canCut holds in both texts.
func (f *editFinder) trim(s stretch, canCut func(text string, at int) bool) stretch {
	before, after := f.texts(s)
	head, tail := 0, 0
	for head < min(len(before), len(after)) && before[head] == after[head] {
		head++
	}
	for head > 0 && (!canCut(f.base, s.start+head) || !canCut(f.changed, s.newStart+head)) {
		head--
	}
	for head+tail < min(len(before), len(after)) && before[len(before)-1-tail] == after[len(after)-1-tail] {
		tail++
	}
	for tail > 0 && (!canCut(f.base, s.end-tail) || !canCut(f.changed, s.newEnd-tail)) {
		tail--
	}
	return stretch{s.start + head, s.end - tail, s.newStart + head, s.newEnd - tail}
}

// eachDifference splits both sides of a stretch into tokens, and visits the parts in which those differ.
func (f *editFinder) eachDifference(s stretch, split func(string) []string, visit func(stretch)) {
	before, after := f.texts(s)
	a, b := split(before), split(after)
	inA, inB := offsetsOf(a), offsetsOf(b)
	for _, d := range align(a, b) {
		visit(stretch{s.start + inA[d.Start], s.start + inA[d.End], s.newStart + inB[d.ReplStart], s.newStart + inB[d.ReplEnd]})
	}
}

// compareWords takes a run of changed lines. It pairs words alone, since spaces are so common that they would outvote them.
func (f *editFinder) compareWords(s stretch) {
	if before, after := f.texts(s); max(len(before), len(after)) > maxComparedBytes {
		s = f.trim(s, startsWord)
	}
	before, after := f.texts(s)
	if before == "" || after == "" || max(len(before), len(after)) > maxComparedBytes {
		f.add(s)
		return
	}
	a, b, gap := findWords(before), findWords(after), s
	for _, m := range matchWords(a, b) {
		gap.end, gap.newEnd = s.start+a.starts[m.a], s.newStart+b.starts[m.b]
		f.compareGap(gap)
		gap.start, gap.newStart = gap.end+len(a.texts[m.a]), gap.newEnd+len(b.texts[m.b])
	}
	gap.end, gap.newEnd = s.end, s.newEnd
	f.compareGap(gap)
}

// compareGap takes what lies between two words that have stayed. Whole lines in it become an edit of their own, so that what
// the other side adds to a line stays on that line.
func (f *editFinder) compareGap(s stretch) {
	before, after := f.texts(s)
	if before == after {
		return
	}
	lines := s
	if !startsLine(f.base, s.start) || !startsLine(f.changed, s.newStart) {
		if !strings.Contains(before, "\n") || !strings.Contains(after, "\n") {
			f.compareCharacters(s)
			return
		}
		lines.start, lines.newStart = s.start+strings.IndexByte(before, '\n')+1, s.newStart+strings.IndexByte(after, '\n')+1
	}
	lines.end, lines.newEnd = s.start+strings.LastIndexByte(before, '\n')+1, s.newStart+strings.LastIndexByte(after, '\n')+1
	f.compareCharacters(stretch{s.start, lines.start, s.newStart, lines.newStart})
	if changed := f.trim(lines, startsLine); f.isOneWordLine(changed) {
		f.compareCharacters(changed)
	} else {
		f.add(changed)
	}
	f.compareCharacters(stretch{lines.end, s.end, lines.newEnd, s.newEnd})
}

// isOneWordLine reports whether a line's only word has been replaced. That is an edit of a word, and not a new line in place of an old one.
func (f *editFinder) isOneWordLine(s stretch) bool {
	before, after := f.texts(s)
	if strings.Count(before, "\n") != 1 || strings.Count(after, "\n") != 1 {
		return false
	}
	return len(findWords(before).texts) == 1 && findWords(after).texts != nil
}

func (f *editFinder) compareCharacters(s stretch) { f.eachDifference(s, splitTokens, f.add) }
