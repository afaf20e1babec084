package recovery

import (
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestChangeBetweenSpellingsThatAreStoredAlikeSparesOtherOfflineEdits(t *testing.T) {
	t.Parallel()
	for _, key := range []struct{ sqlType, first, second string }{
		{"uuid", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11"},
		{"char(2)", "ab", "ab "},
		{"timestamptz", "2026-01-01 00:00:00+00", "2026-01-01 01:00:00+01:00"},
	} {
		for _, c := range []struct {
			title         string
			laptopIsFirst bool
		}{{"old", false}, {"edited", false}, {"edited", true}} {
			t.Run(fmt.Sprint(key.sqlType, c), func(t *testing.T) {
				db, g := serveNotes(t, titleColumn, fmt.Sprintf("ALTER TABLE notes ALTER id TYPE %[1]s USING id::%[1]s", key.sqlType))
				phone, laptop := g.Model(alice, testkit.OverConnect), g.StockClient(alice)
				phone.Put("notes", key.first, cells{"owner": "a", "body": "old", "title": "old"})
				testkit.Settle(phone, laptop)
				laptop.Put("notes", key.first, cells{"body": "laptop"})
				phone.Delete("notes", key.first)
				phone.Put("notes", key.second, cells{"owner": "a", "body": "old", "title": c.title})
				repeat := phone.CopyPush()
				if c.laptopIsFirst {
					laptop.Sync()
				}
				repeat()
				testkit.Settle(phone, laptop)
				db.Expect("SELECT body, title FROM notes", "laptop|"+c.title)

				phone.Put("notes", key.first, cells{"title": "again"})
				phone.Sync()
				repeat()
				testkit.Settle(phone, laptop)
				db.Expect("SELECT body, title FROM notes", "laptop|again")
				phone.Delete("notes", key.first)
				testkit.Settle(phone, laptop)
				db.Expect("TABLE notes")
			})
		}
	}
}
