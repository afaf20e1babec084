package merge

import (
	"slices"
	"strings"
	"unicode"

	"github.com/clipperhouse/uax29/v2/graphemes"
)

// textWriter joins pieces of different texts. It puts a space between two that would run together into a word or a character
// that nobody has typed.
type textWriter struct {
	strings.Builder
	// last is the last character so far.
	last string
}

func (w *textWriter) write(piece string) {
	if piece == "" {
		return
	}
	if runsTogether(w.last, piece) {
		w.WriteByte(' ')
	}
	w.WriteString(piece)
	w.last = lastCharacter(piece)
}

// writeApart is for a piece that does not continue the one before. A word gets a space between it and the other piece, unless
// that only closes its sentence.
func (w *textWriter) writeApart(piece string) {
	isClosing := unicode.In(firstRune(piece), unicode.White_Space, unicode.Terminal_Punctuation, unicode.Pe) && !isWord(piece)
	if (isWord(w.last) || isWord(piece)) && !unicode.IsSpace(firstRune(w.last)) && !isClosing {
		w.write(" ")
	}
	w.write(piece)
}

func runsTogether(lastCharacter, next string) bool {
	first := graphemes.FromString(next).First()
	return continuesWord(lastCharacter) && continuesWord(first) ||
		lastCharacter != "" && graphemes.FromString(lastCharacter+first).First() != lastCharacter
}

func joinPieces(pieces []string) string {
	var w textWriter
	for _, piece := range pieces {
		w.write(piece)
	}
	return w.String()
}

// startsWithTokens reports whether a text starts with another, which does not end inside one of its words.
func startsWithTokens(text, start string) bool {
	if start == "" || !strings.HasPrefix(text, start) {
		return start == ""
	}
	return slices.Contains(offsetsOf(splitTokens(text)), len(start))
}
