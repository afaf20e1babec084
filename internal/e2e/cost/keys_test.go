package cost

import (
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/tables"
)

const (
	withEnum   = "CREATE TYPE kind AS ENUM ('even', 'odd')"
	evenOrOdd  = "(ARRAY['even', 'odd'])[1 + abs(n) % 2]::kind"
	withCitext = "CREATE EXTENSION citext"
)

func key(typeName, value string) []keyPart { return []keyPart{{typeName, value}} }

var (
	textKey    = keyKind{name: "text", parts: key("text", "md5(n::text)")}
	uuidKey    = keyKind{name: "uuid", parts: key("uuid", "md5(n::text)::uuid")}
	numericKey = keyKind{name: "numeric", parts: key("numeric", "n + 0.5")}
	citextKey  = keyKind{name: "citext", parts: key("citext", "('Name' || n)::citext"), needs: withCitext}
	enumKey    = keyKind{name: "enum and bigint", parts: []keyPart{{"kind", evenOrOdd}, {"bigint", "n"}}, needs: withEnum}
	// All of the caller's rows share a date, which statistics from before them take for unique.
	datedKey = keyKind{name: "date and bigint", parts: []keyPart{{"date", "date '2026-01-01' + greatest(n, 400)"}, {"bigint", "n"}}}
)

// commonKeys are tried with several states of the statistics.
var commonKeys = []keyKind{textKey, uuidKey, datedKey, numericKey, enumKey}

// otherKeys has each further way in which a type can differ: in its operators, its collation, its text or its table.
var otherKeys = []keyKind{
	citextKey,
	{name: "varchar in the collation C", parts: key(`varchar(40) COLLATE "C"`, "md5(n::text)")},
	{
		name: "text that ignores case", parts: key("text COLLATE any_case", "'Name' || n"), needsICU: true,
		needs: "CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
	},
	{name: "integer, referred to by a bigint", parts: key("integer", "n"), childType: "bigint"},
	{name: "text, referred to by a char", parts: key("text", "'key' || n"), childType: "char(12)"},
	{name: "bytea, timestamptz and boolean", parts: []keyPart{
		{"bytea", "int4send(n % 7)"}, {"timestamptz", "to_timestamp(n)"}, {"boolean", "n % 2 = 0"},
	}},
	{name: "float, interval and inet", parts: []keyPart{
		{"float8", "(n % 3 / 2.0)::float8"}, {"interval", "interval '1 day'"}, {"inet", "inet '10.1.0.0' + n"},
	}},
	{name: "domains", parts: []keyPart{{"amount", "n % 5"}, {"code", "'c' || n"}},
		needs: "CREATE DOMAIN amount AS numeric; CREATE DOMAIN code AS varchar(9)"},
	{name: "jsonb", parts: key("jsonb", "jsonb_build_object('n', n)")},
	{name: "range", parts: key("int4range", "int4range(n, n + 5)")},
	{name: "composite type", parts: key("pair", "ROW(n, 'x')::pair"), needs: "CREATE TYPE pair AS (n integer, label text)"},
	{name: "partitioned uuid", parts: uuidKey.parts, partitioning: "PARTITION BY HASH (key1)"},
	{name: "partitioned numeric", parts: numericKey.parts, partitioning: "PARTITION BY HASH (key1)"},
}

func TestEveryKindOfKeyReadsAtMostTwentyRowsForEachRowSynced(t *testing.T) {
	run := func(kind keyKind, stats statistics) {
		t.Run(kind.name+", "+stats.name, func(t *testing.T) {
			s := newScene(t, kind, stats)
			s.expectWarning("")
			s.checkEveryRequest()
		})
	}
	for _, kind := range commonKeys {
		run(kind, outgrown)
		run(kind, misleading)
	}
	if testing.Short() {
		return
	}
	for _, kind := range commonKeys {
		run(kind, fresh)
	}
	run(uuidKey, missing)
	run(enumKey, missing)
	for _, kind := range otherKeys {
		run(kind, misleading)
	}
}

func TestAMembershipPolicyCostsNoMore(t *testing.T) {
	for _, kind := range []keyKind{textKey, numericKey} {
		t.Run(kind.name, func(t *testing.T) {
			const policy = " USING (owner = ANY (ARRAY(SELECT team FROM members WHERE member = auth.user_id())));"
			s := newScene(t, kind, misleading, `
				CREATE TABLE members (member text PRIMARY KEY, team text);
				GRANT SELECT ON members TO authenticated;
				INSERT INTO members VALUES ('caller', 'caller'), ('neighbour', 'neighbour');
				ALTER POLICY own ON lists`+policy+"ALTER POLICY own ON items"+policy)
			s.Exec("SELECT syncgate.declare_dependencies(name, '{members}') FROM unnest('{lists,items}'::regclass[]) AS name")
			s.checkEveryRequest()
		})
	}
}

const forced = "ALTER TABLE lists FORCE ROW LEVEL SECURITY; ALTER TABLE items FORCE ROW LEVEL SECURITY"

// columnGrants hides a column of each table from the caller's role.
func columnGrants(k keyKind) string {
	return `ALTER TABLE lists ADD secret text; ALTER TABLE items ADD secret text;
		REVOKE SELECT ON lists, items FROM authenticated;
		GRANT SELECT (owner, body, ` + k.list("key$n") + `) ON lists TO authenticated;
		GRANT SELECT (owner, body, ` + k.list("key$n, list$n") + `) ON items TO authenticated`
}

func TestALeakproofKeyNeedsNoHelpFromTheOwner(t *testing.T) {
	s := newScene(t, uuidKey, misleading, forced)
	s.expectWarning("")
	s.childPasses = 2
	s.checkEveryRequest()
}

func TestARoleWithColumnGrantsNeedsOnlyTheGrantThatTheWarningNames(t *testing.T) {
	t.Run("without it", func(t *testing.T) {
		s := newScene(t, uuidKey, misleading, columnGrants(uuidKey))
		s.expectWarning("GRANT SELECT (ctid) ON public.lists TO authenticated;")
		s.pushPasses, s.writesScan = 8, true
		s.checkEveryRequest()
	})
	t.Run("with it", func(t *testing.T) {
		s := newScene(t, citextKey, misleading, columnGrants(citextKey))
		// The gateway is running by now, and must notice.
		s.Exec("GRANT SELECT (ctid) ON lists, items TO authenticated")
		s.expectWarning("")
		s.checkEveryRequest()
	})
}

func TestAKeyThatCannotBeLookedUpCostsTheCallersOwnRowsAndSaysSo(t *testing.T) {
	for _, c := range []struct {
		kind          keyKind
		script, cause string
		writesScan    bool
	}{
		{numericKey, forced, "cannot read every row", false},
		{enumKey, forced, "cannot read every row", false},
		{citextKey, columnGrants(citextKey), "authenticated may read only some columns", true},
	} {
		t.Run(c.kind.name, func(t *testing.T) {
			s := newScene(t, c.kind, misleading, c.script)
			s.expectWarning(c.cause)
			// Twenty passes would be as much as one over the other users' rows.
			s.pullPasses, s.pushPasses, s.writesScan = 10, 18, c.writesScan
			s.checkEveryRequest()
		})
	}
}

func TestRowsThatAreAllRefusedCostNoFurtherPasses(t *testing.T) {
	for name, c := range map[string]struct {
		kind   keyKind
		script string
		passes int
	}{
		"text": {kind: textKey}, "numeric": {kind: numericKey}, "numeric, forced": {numericKey, forced, 10},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, c.kind, misleading, c.script)
			s.pull()
			for _, key := range s.keys(s.phone, "lists") {
				s.phone.Put("lists", key, testkit.Cells{"body": "bad"})
			}
			s.pushPasses = c.passes
			s.push("edits that are all refused", 0, ownRows)
		})
	}
}

func (s *scene) expectWarning(words string) {
	s.t.Helper()
	s.expectWarningOf("lists", words)
}

// expectWarningOf checks that enabling a table warns of slow lookups with these words, or with "" that it does not.
func (s *scene) expectWarningOf(table, words string) {
	s.t.Helper()
	warnings, err := tables.Enable(s.t.Context(), s.Conn(), "auto", table, func(_, _ int64) {})
	testkit.Check(s.t, err)
	warnings = slices.DeleteFunc(warnings, func(w string) bool {
		return !strings.Contains(w, "reads all of the caller's rows") && !strings.Contains(w, "may look up rows")
	})
	if words == "" && len(warnings) > 0 || words != "" && (len(warnings) != 1 || !strings.Contains(warnings[0], words)) {
		s.t.Errorf("got the warnings %q, want %q", warnings, words)
	}
}
