package dev

import (
	"errors"
	"regexp"
	"strings"
)

// The lines of pg_dump's output that are left out. Each becomes an empty one, so that errors have the file's line numbers.
var (
	// restrictLine is a command for psql, with a key that differs in every dump.
	restrictLine = regexp.MustCompile(`(?m)^\\(un)?restrict [[:alnum:]]+\r?$`)
	// foreignLine names an owner that this cluster lacks, a setting that an older PostgreSQL lacks, or a schema that is there.
	foreignLine   = regexp.MustCompile(`(?m)^(ALTER [A-Z ]+ .* OWNER TO .*|SET transaction_timeout = 0|CREATE SCHEMA public);\r?$`)
	copyLine      = regexp.MustCompile(`(?m)^COPY .* FROM stdin;\r?$`)
	ourSchemaLine = regexp.MustCompile(`(?m)^CREATE SCHEMA (auth|syncgate);\r?$`)
)

func isDump(sql string) bool { return strings.Contains(sql, "-- PostgreSQL database dump") }

// checkDump says how to make a dump again that cannot be loaded.
func checkDump(sql string) error {
	switch {
	case isDump(sql) && copyLine.MatchString(sql):
		return errors.New("it has rows as COPY, which only psql can load; dump with --schema-only or --inserts")
	case isDump(sql) && ourSchemaLine.MatchString(sql):
		return errors.New("it has the schema auth or syncgate, which dev makes itself; dump with -N auth -N syncgate")
	}
	return nil
}

// withoutRestrictLines returns the part of a file that says whether it has been loaded before.
func withoutRestrictLines(sql string) string { return restrictLine.ReplaceAllString(sql, "") }

// runnable returns the schema as the owner can run it here.
func (s schema) runnable() string {
	if !isDump(s.sql) {
		return s.sql
	}
	return foreignLine.ReplaceAllString(s.sql, "")
}
