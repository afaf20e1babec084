package dev

import (
	"regexp"
	"strings"
)

// The lines of pg_dump's output that are left out. Each becomes an empty one, so that errors have the file's line numbers.
var (
	// restrictLine is a command for psql, with a key that differs in every dump.
	restrictLine = regexp.MustCompile(`(?m)^\\(un)?restrict [[:alnum:]]+\r?$`)
	// foreignLine names an owner that this cluster lacks, or a setting that an older PostgreSQL does.
	foreignLine = regexp.MustCompile(`(?m)^(ALTER [A-Z ]+ .* OWNER TO .*|SET transaction_timeout = 0);\r?$`)
	copyLine    = regexp.MustCompile(`(?m)^COPY .* FROM stdin;\r?$`)
)

func isDump(sql string) bool { return strings.Contains(sql, "-- PostgreSQL database dump") }

// withoutRestrictLines returns the part of a file that says whether it has been loaded before.
func withoutRestrictLines(sql string) string { return restrictLine.ReplaceAllString(sql, "") }

// runnable returns the schema as the owner can run it here.
func (s schema) runnable() string {
	if !isDump(s.sql) {
		return s.sql
	}
	return foreignLine.ReplaceAllString(s.sql, "")
}
