package schemachanges

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestARealClientGetsANewColumnOnceItHasUpgraded(t *testing.T) {
	s := notesScene(t)
	c := s.gateway.StockClient(alice)
	c.Sync()
	c.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("ALTER TABLE notes ADD color text DEFAULT 'blue'; UPDATE notes SET color = NULL WHERE id = 'n2'")
	s.Exec("INSERT INTO notes VALUES ('n3', 'a', 'three', 3, NULL)")
	c.Sync()
	alter(c, "notes", "ALTER TABLE notes ADD color TEXT DEFAULT 'yellow'")
	c.Sync()
	want := []string{"n1|a|offline|1|blue", "n2|a|two|2|NULL", "n3|a|three|3|NULL"}
	s.Expect("SELECT * FROM notes", want...)
	c.Expect("notes", want...)
}

func TestARealClientKeepsAnUnsentEditThroughItsOwnRename(t *testing.T) {
	s := notesScene(t)
	c := s.gateway.StockClient(alice)
	c.Sync()
	c.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("ALTER TABLE notes RENAME body TO content")
	alter(c, "notes", "ALTER TABLE notes RENAME body TO content")
	c.Sync()
	s.sync()
	c.Expect("notes", s.Query("SELECT * FROM notes").Lines()...)
	if s.Query("SELECT content FROM notes WHERE id = 'n1'").Lines()[0] != "offline" && len(s.Query("SELECT FROM syncgate.rejections")) == 0 {
		t.Fatal("the edit neither landed nor was kept as a rejection")
	}
}

func TestAnAppUpgradedBeforeTheServerLosesNothing(t *testing.T) {
	s := notesScene(t)
	c := s.gateway.StockClient(alice)
	c.Sync()
	alter(c, "notes", "ALTER TABLE notes ADD color TEXT")
	c.Put("notes", "n1", cells{"color": "green"})
	c.Sync()
	s.Exec("ALTER TABLE notes ADD color text")
	testkit.Eventually(t, "the waiting write lands", func() bool {
		c.Sync()
		return len(s.Query("SELECT FROM syncgate.rejections WHERE will_retry")) == 0
	})
	s.Expect("SELECT * FROM notes", "n1|a|one|1|green", "n2|a|two|2|NULL")
	c.Expect("notes", "n1|a|one|1|green", "n2|a|two|2|NULL")
}

func TestEditsAfterAnUpgradeAreSent(t *testing.T) {
	for name, script := range map[string]string{
		"add":    "ALTER TABLE notes ADD color text",
		"rename": "ALTER TABLE notes RENAME body TO content",
		"drop":   "ALTER TABLE notes DROP body",
	} {
		t.Run(name, func(t *testing.T) {
			s := notesScene(t)
			c := s.gateway.StockClient(alice)
			c.Sync()
			c.Put("notes", "n1", cells{"body": "the newest cell"})
			c.Sync()
			s.Exec(script)
			alter(c, "notes", script)
			c.Sync()
			for _, stars := range []string{"5", "4", "3"} {
				c.Exec("UPDATE notes SET stars = " + stars + " WHERE id = 'n2'")
				c.Exec(releaseVersion)
				c.Sync()
				s.Expect("SELECT stars FROM notes WHERE id = 'n2'", stars)
			}
		})
	}
}

func TestARenameOnTheDeviceDoesNotUndoAConversion(t *testing.T) {
	s := notesScene(t)
	c := s.gateway.StockClient(alice)
	c.Sync()
	c.Put("notes", "n1", cells{"body": "sent"})
	c.Sync()
	s.Exec("ALTER TABLE notes RENAME stars TO score; ALTER TABLE notes ALTER score TYPE bigint USING score * 100")
	alter(c, "notes", "ALTER TABLE notes RENAME stars TO score")
	c.Sync()
	s.Expect("SELECT * FROM notes", "n1|a|sent|100", "n2|a|two|200")
	c.Expect("notes", "n1|a|sent|100", "n2|a|two|200")
}
