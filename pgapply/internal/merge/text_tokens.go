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
	r := firstRune(strings.TrimLeft(token, numberStarts))
	return r != utf8.RuneError && (unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.Is(unicode.So, r))
}

// numberStarts has what can come before the first digit of a number.
const numberStarts = "+-−."

// joinsWord reports whether a character belongs to a word if it stands inside one.
func joinsWord(character string) bool {
	r := firstRune(character)
	return r > ' ' && r < unicode.MaxASCII || strings.ContainsRune("’‐−٫٬·", r)
}

// splitTokens cuts a text into words, and the single characters between them. A word includes the punctuation inside it, and
// a number its sign. Otherwise edits of the two halves of "10:30" or "can't" would make a word that nobody has typed.
func splitTokens(text string) (tokens []string) {
	// The tokens from wordAt on are a word and the punctuation after it. It is -1 outside a word.
	wordAt, wordStart := -1, 0
	for characters := graphemes.FromString(text); characters.Next(); {
		character := characters.Value()
		if !continuesWord(character) {
			if tokens = append(tokens, character); !joinsWord(character) {
				wordAt = -1
			}
			continue
		}
		if wordAt < 0 {
			wordAt, wordStart = len(tokens), characters.Start()
			for unicode.IsDigit(firstRune(character)) && wordAt > 0 && len(tokens)-wordAt < 2 && strings.Contains(numberStarts, tokens[wordAt-1]) {
				wordAt--
				wordStart -= len(tokens[wordAt])
			}
		}
		tokens = append(tokens[:wordAt], text[wordStart:characters.End()])
	}
	return tokens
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
