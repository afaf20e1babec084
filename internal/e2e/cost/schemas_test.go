package cost

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// These tests are of what a schema can have besides its key: shared parents, further indexes and triggers.

func TestAParentThatComesBackDoesNotReadOtherUsersChildren(t *testing.T) {
	for name, c := range map[string]struct {
		kind   keyKind
		script string
	}{
		"text": {kind: textKey}, "numeric": {kind: numericKey}, "text, forced": {textKey, forced},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, c.kind, fresh, c.script)
			s.Exec("UPDATE items SET list1 = (SELECT key1 FROM lists WHERE " + s.row(1) + ") WHERE owner <> 'caller'")
			s.Exec("VACUUM ANALYZE")
			s.pull()
			s.childPasses = 2
			s.checkReturningParent()
		})
	}
}

func TestAPolicyOnAPartOfTheKeyDoesNotLeadToAnotherIndex(t *testing.T) {
	// Each user has a row for each day. The statistics are from when there was one user, and so one row for a day.
	const diary = `
		CREATE TABLE diary (owner text, day date, body text, PRIMARY KEY (owner, day));
		CREATE INDEX ON diary (day);
		CREATE POLICY own ON diary USING (owner = auth.user_id());
		GRANT ALL ON diary TO authenticated;
		INSERT INTO diary SELECT 'caller', date '2026-01-01' + n, 'first' FROM generate_series(1, 400) n;
		ANALYZE diary;
		INSERT INTO diary SELECT 'user' || u, day, body FROM diary, generate_series(1, 40) u;
		UPDATE diary SET body = 'last in the index' WHERE owner = 'caller';
		ALTER TABLE diary ENABLE ROW LEVEL SECURITY`
	s := newScene(t, textKey, statistics{arrange: func(s *scene) {
		s.Exec(diary)
		s.Enable("diary")
		s.gateway.Model(testkit.NewUser("nobody"), testkit.OverConnect).Pull()
	}})
	s.expectWarningOf("diary", "")
	s.expectCost("a first pull", ownRows, s.pull)
	for _, row := range s.phone.Rows("diary") {
		s.phone.Put("diary", testkit.Key{row[0], row[1]}, testkit.Cells{"body": "pushed"})
	}
	s.push("edits", ownRows, 0)

	s.Exec("ALTER TABLE diary FORCE ROW LEVEL SECURITY")
	s.expectWarningOf("diary", "in the index public.diary_day_idx")
}

func TestAnIndexThatSkipsTheMiddleOfTheKey(t *testing.T) {
	// The caller's rows differ in the middle column only, and other users' in the first too.
	kind := keyKind{parts: []keyPart{{"text", "'t' || greatest(n, 400)"}, {"integer", "n"}, {"text", "'same'"}}}
	s := newScene(t, kind, misleading, "CREATE INDEX skipping ON items (key1, key3)")
	if s.Major() < 17 {
		s.expectWarningOf("items", "in the index public.skipping")
		s.Exec("DROP INDEX skipping; CREATE INDEX ON items (key1, key3, key2)")
	}
	s.expectWarningOf("items", "")
	s.checkEveryRequest()
}

func TestRowsThatATriggerHasMovedAreFoundAgainCheaply(t *testing.T) {
	const touchAll = `
		CREATE FUNCTION touch_all() RETURNS trigger LANGUAGE plpgsql AS $$
			BEGIN UPDATE lists SET owner = owner WHERE owner = 'caller'; RETURN NULL; END $$;
		CREATE TRIGGER touch_all AFTER INSERT ON lists WHEN (current_user = 'authenticated') EXECUTE FUNCTION touch_all()`
	for name, c := range map[string]struct {
		kind   keyKind
		script string
		passes int
	}{
		"text": {kind: textKey}, "numeric": {kind: numericKey}, "text, forced": {textKey, forced, 0}, "numeric, forced": {numericKey, forced, 18},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, c.kind, misleading, c.script, touchAll)
			s.pull()
			for _, key := range s.keys(s.phone, "lists") {
				s.phone.Put("lists", key, testkit.Cells{"body": "edited"})
			}
			s.phone.Put("lists", "0", testkit.Cells{"owner": "caller", "body": "edited"})
			s.expectCostWithin("a push of an insert and edits", ownRows+1, c.passes, func() { s.phone.Push() })
			s.expectBodies("lists", "edited", ownRows+1)
		})
	}
}
