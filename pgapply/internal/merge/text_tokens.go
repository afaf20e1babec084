package merge

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/clipperhouse/uax29/v2/graphemes"
)

// A character here is what a reader sees as one, such as a letter with its accent, a flag, or CR LF. No token cuts through one.

// unspacedScripts are written without spaces between words, so each of their characters counts as a word.
var unspacedScripts = []*unicode.RangeTable{
	unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar, unicode.Tibetan,
}

func firstRune(text string) rune {
	r, _ := utf8.DecodeRuneInString(text)
	return r
}

// continuesWord reports whether a text starts with a character that forms one word with others of its kind.
func continuesWord(text string) bool {
	r := firstRune(text)
	return (unicode.IsLetter(r) || unicode.IsDigit(r)) && (r < utf8.RuneSelf || !unicode.In(r, unspacedScripts...))
}

// isWord reports whether a token is more than space or punctuation. An emoji is a word.
func isWord(token string) bool {
	r := firstRune(token)
	return token != "" && (unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.Is(unicode.So, r))
}

// splitTokens cuts a text into words, and the single characters between them.
func splitTokens(text string) (tokens []string) {
	start, isInWord := 0, false
	for characters := graphemes.FromString(text); characters.Next(); {
		continues := continuesWord(characters.Value())
		if at := characters.Start(); at > 0 && (!isInWord || !continues) {
			tokens, start = append(tokens, text[start:at]), at
		}
		isInWord = continues
	}
	if text != "" {
		tokens = append(tokens, text[start:])
	}
	return tokens
}

// findWords returns the words of a text, and where each starts.
func findWords(text string) (words []string, starts []int) {
	at := 0
	for _, token := range splitTokens(text) {
		if isWord(token) {
			words, starts = append(words, token), append(starts, at)
		}
		at += len(token)
	}
	return words, starts
}

// splitLines gives each line the blank ones that follow it. By themselves those would match anywhere, and could keep a
// paragraph from being compared with its new version.
func splitLines(text string) (lines []string) {
	start, at := 0, 0
	for line := range strings.Lines(text) {
		if at > 0 && strings.TrimSpace(line) != "" {
			lines, start = append(lines, text[start:at]), at
		}
		at += len(line)
	}
	if text != "" {
		lines = append(lines, text[start:])
	}
	return lines
}

// offsetsOf returns where each token starts, and then where the last one ends.
func offsetsOf(tokens []string) []int {
	offsets := make([]int, len(tokens)+1)
	for i, token := range tokens {
		offsets[i+1] = offsets[i] + len(token)
	}
	return offsets
}

func startsLine(text string, at int) bool { return at == 0 || text[at-1] == '\n' }

// startsWord reports whether a word starts here after a space. It only finds those that need no look at their neighbours.
func startsWord(text string, at int) bool {
	return at > 0 && at < len(text) && text[at-1] == ' ' && unicode.IsLetter(firstRune(text[at:])) &&
		graphemes.FromString(text[at-1:]).First() == " "
}

func lastCharacter(text string) (last string) {
	// A line's characters do not depend on the line before.
	lastLine := text[strings.LastIndexByte(strings.TrimSuffix(text, "\n"), '\n')+1:]
	for characters := graphemes.FromString(lastLine); characters.Next(); {
		last = characters.Value()
	}
	return last
}
