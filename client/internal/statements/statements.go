// Package statements has the SQL that all of our clients share. clients/sql has the source, with each statement's reasons.
package statements

//go:generate go run ../../../internal/tools/clientsql ../../../clients/sql generated.go

import "strings"

// RowsMarker stands in a statement where the source has {{rows}}. A table's name could spell that, and none has a NUL.
const RowsMarker = "\x00"

// Parts has the text for each {{name}} of a statement.
type Parts map[string]string

// Fill replaces a statement's {{names}}. It does not look for names in the text that it has put in.
func Fill(statement string, parts Parts) string {
	pairs := make([]string, 0, 2*len(parts))
	for name, text := range parts {
		pairs = append(pairs, "{{"+name+"}}", text)
	}
	return strings.NewReplacer(pairs...).Replace(statement)
}
