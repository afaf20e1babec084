package settings

import (
	"strings"
	"unicode"
)

// Unwrap removes what copying leaves around a value: spaces, invisible characters and a pair of quotes.
func Unwrap(value string) string {
	value = strings.TrimFunc(value, isBlank)
	for _, quotes := range [][2]string{{`"`, `"`}, {"'", "'"}, {"“", "”"}, {"‘", "’"}} {
		inner, opened := strings.CutPrefix(value, quotes[0])
		inner, closed := strings.CutSuffix(inner, quotes[1])
		if opened && closed && !strings.Contains(inner, quotes[1]) {
			return strings.TrimFunc(inner, isBlank)
		}
	}
	return value
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || isInvisible(r) }

func isInvisible(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }

// splitList takes commas or line breaks between items, comment lines, and the brackets and quotes of a JSON array.
func splitList(text string) []string {
	if text = Unwrap(text); strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		text = text[1 : len(text)-1]
	}
	var items []string
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if strings.HasPrefix(strings.TrimSpace(line), "#") {
			continue
		}
		for item := range strings.SplitSeq(line, ",") {
			if item = Unwrap(item); item != "" {
				items = append(items, item)
			}
		}
	}
	return items
}
