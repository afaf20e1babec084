package policy

import (
	"regexp"
	"slices"
	"strings"
)

// Condition is an outline of a policy. Every row that the policy shows a caller passes it, and others may too.
// The zero Condition lets all rows pass.
type Condition struct {
	// One of Any must hold, or else all of All.
	Any, All []*Condition
	// Otherwise Query is SQL that does not depend on the row. The row's Column must be among its values. Without a Column, it
	// must return a row.
	Column, Query string
}

// Table says how a policy's text names a row's columns.
type Table struct {
	Name string
	// Columns has the names of all of them. Comparable has those whose equal values have equal texts, and Flags the booleans.
	Columns, Comparable, Flags []string
}

var (
	literal = regexp.MustCompile(`'[^']*'`)
	word    = regexp.MustCompile(`"(?:[^"]|"")*"|[\pL\d_$]+`)
	// qualifier is the table's name before a column, which may be in the brackets of a cast.
	qualifier = regexp.MustCompile(`^(\(?)(?:` + word.String() + `)\.`)
	// plainSelect has no brackets before FROM, and so no aggregate, which would give a row for no rows.
	plainSelect = regexp.MustCompile(`(?s)^SELECT[^()'"]*?\sFROM (.*)$`)
)

// Outline reads a policy as pg_get_expr prints it, which is with brackets around every operation. A Query may still turn out
// to depend on the row. It then fails when it is run alone.
func (t Table) Outline(text string) *Condition {
	text = withoutBrackets(text)
	c := &Condition{}
	if parts := split(text, " OR "); len(parts) > 1 {
		for _, part := range parts {
			c.Any = append(c.Any, t.Outline(part))
		}
	} else if parts := split(text, " AND "); len(parts) > 1 {
		for _, part := range parts {
			c.All = append(c.All, t.Outline(part))
		}
	} else if text != "" {
		c.Column, c.Query = t.comparison(text)
	}
	return c
}

func (t Table) comparison(text string) (column, query string) {
	if flag := columnNamed(text, t.Flags); flag != "" {
		return flag, "SELECT true"
	}
	if !t.readsRow(text) {
		return "", "SELECT true WHERE " + text
	}
	if subquery, isExists := strings.CutPrefix(text, "EXISTS "); isExists {
		return t.turnedAround(withoutBrackets(subquery))
	}
	if sides := split(text, " IN "); len(sides) == 2 && !t.readsRow(sides[1]) {
		column, query = columnNamed(sides[0], t.Comparable), withoutBrackets(sides[1])
	} else if sides := split(text, " = "); len(sides) == 2 {
		if t.readsRow(sides[1]) {
			slices.Reverse(sides)
		}
		column, query = columnNamed(sides[0], t.Comparable), "SELECT "+sides[1]
		if array, isAny := strings.CutPrefix(sides[1], "ANY "); isAny {
			query = "SELECT pg_catalog.unnest" + array
		}
		if t.readsRow(sides[1]) || strings.HasPrefix(sides[1], "ALL ") {
			column = ""
		}
	}
	if column == "" {
		return "", ""
	}
	return column, query
}

// turnedAround reads "EXISTS (SELECT FROM members m WHERE m.team = tasks.team AND …)" as "team IN (SELECT m.team FROM …)".
func (t Table) turnedAround(subquery string) (column, query string) {
	parts := plainSelect.FindStringSubmatch(subquery)
	if parts == nil {
		return "", ""
	}
	clauses := split(parts[1], "WHERE ")
	if len(clauses) != 2 || len(outerPositions(clauses[1])) != 1 || t.namesTable(clauses[0]) || len(split(clauses[0], "SELECT")) > 1 {
		return "", ""
	}
	// A condition that reads the row in another way is left out, which only lets more rows pass.
	value, conditions := "", []string{"true"}
	for _, condition := range split(withoutBrackets(clauses[1]), " AND ") {
		sides := split(withoutBrackets(condition), " = ")
		if !t.namesTable(condition) {
			conditions = append(conditions, condition)
		} else if len(sides) == 2 && column == "" {
			if t.namesTable(sides[1]) {
				slices.Reverse(sides)
			}
			if !t.namesTable(sides[1]) && !strings.HasPrefix(sides[1], "ANY ") && !strings.HasPrefix(sides[1], "ALL ") {
				column, value = columnNamed(qualifier.ReplaceAllString(sides[0], "$1"), t.Comparable), sides[1]
			}
		}
	}
	if column == "" {
		return "", ""
	}
	return column, "SELECT " + value + " FROM " + clauses[0] + "WHERE " + strings.Join(conditions, " AND ")
}

// namesTable is readsRow for a part of a subquery.
func (t Table) namesTable(text string) bool { return t.readsRow("SELECT " + text) }

// readsRow reports whether an expression seems to name a column of the row. Inside a subquery, such a name has the table's too.
func (t Table) readsRow(text string) bool {
	text = literal.ReplaceAllString(text, "")
	outer, _, _ := strings.Cut(text, "SELECT")
	for _, at := range word.FindAllStringIndex(text, -1) {
		name, before, after := unquote(text[at[0]:at[1]]), text[:at[0]], text[at[1]:]
		isQualifier := strings.HasPrefix(after, ".")
		isColumn := at[0] < len(outer) && !isQualifier && !strings.HasPrefix(after, "(") && !strings.HasSuffix(before, "::")
		if isQualifier && name == t.Name || isColumn && slices.Contains(t.Columns, name) {
			return true
		}
	}
	return false
}

// columnNamed returns the one of some columns that an expression is, as it is or cast to text. It returns "" for none.
func columnNamed(text string, columns []string) string {
	if inner, isCast := strings.CutSuffix(text, "::text"); isCast {
		text = withoutBrackets(inner)
	}
	if name := unquote(text); word.FindString(text) == text && slices.Contains(columns, name) {
		return name
	}
	return ""
}

func unquote(name string) string {
	if len(name) < 2 || name[0] != '"' {
		return name
	}
	return strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
}

// withoutBrackets takes off a pair of brackets that is around all of a text.
func withoutBrackets(text string) string {
	text = strings.TrimSpace(text)
	if strings.HasPrefix(text, "(") && strings.HasSuffix(text, ")") && len(outerPositions(text)) == 1 {
		return strings.TrimSpace(text[1 : len(text)-1])
	}
	return text
}

// split cuts a text at each separator that is outside all brackets and quotes.
func split(text, separator string) (parts []string) {
	start := 0
	for _, at := range outerPositions(text) {
		if at >= start && strings.HasPrefix(text[at:], separator) {
			parts, start = append(parts, text[start:at]), at+len(separator)
		}
	}
	return append(parts, text[start:])
}

// outerPositions returns those of the bytes that are outside all brackets and quotes, or that open one.
func outerPositions(text string) (positions []int) {
	depth, quote := 0, byte(0)
	for at := range len(text) {
		if depth == 0 && quote == 0 {
			positions = append(positions, at)
		}
		switch b := text[at]; {
		case quote != 0:
			if b == quote {
				quote = 0
			}
		case b == '\'' || b == '"':
			quote = b
		case b == '(' || b == '[':
			depth++
		case b == ')' || b == ']':
			depth--
		}
	}
	return positions
}
