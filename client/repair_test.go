package client_test

import (
	"testing"

	"github.com/syncgate/syncgate/client"
)

func TestDamageByAnotherProgramStopsTheSyncUntilItIsRepaired(t *testing.T) {
	t.Parallel()
	const rebuild = "DROP TABLE notes; ALTER TABLE next RENAME TO notes"
	for _, c := range []struct {
		damage, cause string
		// An edit of n1 was unsent before the damage, and n2 is edited after it. These say where their values end up.
		onServer string
		setAside []string
	}{
		{"DROP TRIGGER syncgate_0_update", "lost syncgate's triggers", "unsent", []string{"unseen"}},
		{"UPDATE syncgate_capture SET paused = 1", "paused", "unsent", []string{"unseen"}},
		{"DROP TRIGGER syncgate_0_update; DROP TRIGGER syncgate_0_delete; DELETE FROM notes WHERE id = 'n1'", "lost syncgate's triggers", "milk", []string{"unseen"}},
		{"CREATE TABLE next (id TEXT PRIMARY KEY, owner TEXT, body TEXT); INSERT INTO next SELECT * FROM notes;" + rebuild, "rebuilt", "unsent", []string{"unseen"}},
		{"CREATE TABLE next AS SELECT * FROM notes;" + rebuild, "another primary key", "milk", []string{"unsent", "unseen"}},
		{"CREATE TABLE next (id TEXT PRIMARY KEY, body TEXT); INSERT INTO next SELECT id, body FROM notes;" + rebuild, "lost its column owner", "milk", []string{"unsent", "unseen"}},
		{"CREATE TABLE next (id TEXT PRIMARY KEY, owner TEXT, body INT); INSERT INTO next SELECT * FROM notes;" + rebuild, "another type", "milk", []string{"unsent", "unseen"}},
		{"CREATE TABLE next (id TEXT COLLATE NOCASE PRIMARY KEY, owner TEXT, body TEXT); INSERT INTO next SELECT * FROM notes;" + rebuild, "collation", "milk", []string{"unsent", "unseen"}},
		{"ALTER TABLE notes RENAME body TO x; ALTER TABLE notes RENAME owner TO body; ALTER TABLE notes RENAME x TO owner", "swap names", "milk", []string{"ann", "unseen"}},
		{"ALTER TABLE notes RENAME TO old", "dropped or renamed", "milk", nil},
		{"DROP TABLE notes", "dropped or renamed", "milk", nil},
	} {
		t.Run(c.cause, func(t *testing.T) {
			t.Parallel()
			server, options := serveNotes(t)
			d := newFile(t).open(options).sync().exec("UPDATE notes SET body = 'unsent' WHERE id = 'n1'")
			if openFile(t, d.file).exec(c.damage); c.setAside != nil {
				d.exec("UPDATE notes SET body = 'unseen' WHERE id = 'n2'")
			}
			expectError(t, d.Sync(t.Context()), client.ErrDamagedFile, c.cause)
			expectError(t, d.Erase(t.Context(), client.EraseOptions{}), client.ErrDamagedFile, c.cause)
			expectError(t, d.tryOpen(options), client.ErrDamagedFile, "--repair")
			server.Expect("SELECT body FROM notes WHERE owner = 'ann'", "milk", "tea")

			options.Repair = true
			d.open(options).sync()
			d.expect("SELECT value FROM syncgate_set_aside WHERE column_name = 'body'", c.setAside...)
			if c.onServer != "unsent" {
				d.expect("SELECT reason || ':' || will_retry FROM syncgate_rejections WHERE key = 'n1'", "failed:0")
			}
			d.expect("SELECT owner || ':' || body FROM notes", "ann:"+c.onServer, "ann:tea")
			d.exec("UPDATE notes SET body = 'seen' WHERE id = 'n2'").sync()
			server.Expect("SELECT id, body FROM notes WHERE owner = 'ann'", "n1|"+c.onServer, "n2|seen")
		})
	}
}

func TestWhatCannotBeRepairedIsNamedAndLeftAsItIs(t *testing.T) {
	t.Parallel()
	options := nowhere
	options.Repair = true
	for damage, cause := range map[string]string{
		"DROP TABLE syncgate_unsent": "dropped syncgate_unsent",
		"DROP TABLE syncgate_state":  "dropped syncgate_state",
		"CREATE TABLE next (name, body); INSERT INTO next SELECT id, body FROM notes; DROP TABLE notes; ALTER TABLE next RENAME TO notes": "give it another name",
	} {
		d := newFile(t).open(nowhere).exec("INSERT INTO notes VALUES ('n1', 'ann', 'milk');" + damage)
		expectError(t, d.tryOpen(options), client.ErrDamagedFile, cause)
		d.expect("SELECT body FROM notes", "milk")
	}
}

func TestAFileThatHasLostItsViewsOrItsIDKeepsItsUnsentWrites(t *testing.T) {
	t.Parallel()
	d := newFile(t).open(nowhere).exec("INSERT INTO notes (id) VALUES ('n1'); DROP VIEW syncgate_pending; DROP VIEW syncgate_rejections")
	d.open(nowhere).expect("SELECT key FROM syncgate_pending UNION ALL SELECT key FROM syncgate_rejections", "n1")

	expectError(t, d.exec("PRAGMA application_id = 0").tryOpen(nowhere), client.ErrDamagedFile, "dump")
	options := nowhere
	options.Repair = true
	d.open(options).expect("SELECT key FROM syncgate_pending", "n1")
}
