package schemachanges

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const chooseMerges = "SELECT syncgate.merge_column('notes', 'stars', 'counter'), syncgate.merge_column('notes', 'body', 'text')"

func TestMergeColumnNamesWhatItRefuses(t *testing.T) {
	s := newScene(t, notesScript+`
		ALTER TABLE notes ADD weight real, ADD twice int GENERATED ALWAYS AS (stars * 2) STORED`, "notes")
	for arguments, words := range map[string]string{
		"'notes', 'body', 'counter'":   "notes.body has the type text, and the kind 'counter' takes smallint",
		"'notes', 'weight', 'counter'": "has the type real",
		"'notes', 'stars', 'text'":     "the kind 'text' takes text",
		"'notes', 'body', 'json'":      "the kind 'json' takes json",
		"'notes', 'stars', 'set'":      "the kind 'set' takes an array",
		"'notes', 'body', 'Text'":      "'Text' is no kind of merge; choose counter",
		"'notes', 'id', 'text'":        "part of the key",
		"'notes', 'twice', 'counter'":  "is generated",
		"NULL, 'body', 'text'":         "the table is NULL",
		"'notes', 'missing', NULL":     "has no column 'missing'",
	} {
		if err := s.TryExec("SELECT syncgate.merge_column(" + arguments + ")"); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got %v, want %q", arguments, err, words)
		}
	}
	if err := s.Login(testkit.Authenticator).TryExec(chooseMerges); err == nil || !strings.Contains(err.Error(), "permission denied") {
		t.Errorf("the gateway's login got %v", err)
	}
	s.gateway.ExpectMerges(alice)
}

func TestChoiceOfAMergeFollowsItsColumn(t *testing.T) {
	s := notesScene(t)
	s.Login(testkit.Superuser).Exec(chooseMerges)
	for _, step := range []struct {
		script string
		want   []string
	}{
		{"ANALYZE notes", []string{"notes.body text", "notes.stars counter"}},
		{`ALTER TABLE notes RENAME stars TO "Star's count"; ALTER TABLE notes RENAME TO memos`, []string{"memos.body text", "memos.Star's count counter"}},
		{`ALTER TABLE memos RENAME "Star's count" TO stars; ALTER TABLE memos ALTER stars TYPE numeric`, []string{"memos.body text", "memos.stars counter"}},
		{"ALTER TABLE memos RENAME body TO old; ALTER TABLE memos ADD body text", []string{"memos.old text", "memos.stars counter"}},
		// The column that has taken the name inherits the choice once the other is gone.
		{"ALTER TABLE memos DROP old", []string{"memos.stars counter", "memos.body text"}},
		{"SELECT syncgate.merge_column('memos', 'body', NULL), syncgate.merge_column('memos', 'stars', 'latest')", []string{"memos.stars latest"}},
		{"SELECT syncgate.merge_column('memos', 'stars', 'counter'); SELECT syncgate.cloudsync_cleanup('memos'); SELECT syncgate.cloudsync_init('memos')", []string{"memos.stars counter"}},
		{"CREATE TABLE copy (LIKE memos INCLUDING ALL); DROP TABLE memos; ALTER TABLE copy RENAME TO memos" + private("memos") +
			"SELECT syncgate.cloudsync_init('memos')", []string{"memos.stars counter"}},
	} {
		s.Exec(step.script)
		s.gateway.ExpectMerges(alice, step.want...)
	}
	if listed := s.Run("tables", "list"); !strings.Contains(listed, "stars (counter)") {
		t.Errorf("got the list\n%s", listed)
	}
	s.Exec("ALTER TABLE memos ALTER stars TYPE text")
	s.gateway.ExpectMerges(alice)
	if listed := s.Run("tables", "list"); !strings.Contains(listed, "memos.stars follows the default rule") {
		t.Errorf("got the list\n%s", listed)
	}
}
