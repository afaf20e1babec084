package sqlite

import (
	"regexp"
	"strings"
)

// QuoteName quotes the name of a table or a column.
func QuoteName(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// QuoteText returns text as a literal.
func QuoteText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// Fold returns the form in which SQLite compares names. It folds ASCII letters only.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, name)
}

// SameName reports whether SQLite takes two names for the same.
func SameName(a, b string) bool { return a == b || Fold(a) == Fold(b) }

// Concat joins expressions with ||, in nested halves, because SQLite limits an expression to a depth of 1,000.
func Concat(parts []string) string {
	switch half := len(parts) / 2; {
	case len(parts) == 0:
		return "''"
	case len(parts) > 20:
		return "(" + Concat(parts[:half]) + ") || (" + Concat(parts[half:]) + ")"
	}
	return strings.Join(parts, " || ")
}

// token matches a quoted text or name, a comment, or any one character.
var token = regexp.MustCompile("(?s)'[^']*'|\"[^\"]*\"|`[^`]*`|\\[[^\\]]*\\]|--[^\\n]*|/\\*.*?(?:\\*/|$)|.")

// SplitDefinitions returns each column and constraint of a CREATE TABLE as it was written. No pragma has a column's checks.
func SplitDefinitions(createTable string) (definitions []string) {
	var current strings.Builder
	depth := 0
	for _, text := range token.FindAllString(createTable, -1) {
		if text == ")" {
			depth--
		}
		switch {
		case text == "," && depth == 1, text == ")" && depth == 0:
			definitions = append(definitions, strings.TrimSpace(current.String()))
			current.Reset()
		case strings.HasPrefix(text, "--"), strings.HasPrefix(text, "/*"):
			current.WriteByte(' ')
		case depth > 0:
			current.WriteString(text)
		}
		if text == "(" {
			depth++
		}
	}
	return definitions
}
