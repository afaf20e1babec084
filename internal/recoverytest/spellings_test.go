package recoverytest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/testkit"
)

func TestChangeBetweenSpellingsThatAreStoredAlikeSparesOtherOfflineEdits(t *testing.T) {
	t.Parallel()
	const key = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
	for _, title := range []string{"old", "edited"} {
		for _, phoneIsFirst := range []bool{true, false} {
			t.Run(fmt.Sprint("title: ", title, ", phone first: ", phoneIsFirst), func(t *testing.T) {
				db, g := serveNotes(t, titleColumn, "ALTER TABLE notes ALTER id TYPE uuid USING id::uuid")
				db.Exec("INSERT INTO notes VALUES ($1, 'a', 'old', 'old')", key)
				phone, laptop := g.Model(alice, testkit.OverConnect), g.StockClient(alice)
				testkit.Settle(phone, laptop)
				laptop.Put("notes", key, cells{"body": "laptop"})
				phone.Delete("notes", key)
				phone.Put("notes", strings.ToUpper(key), cells{"owner": "a", "body": "old", "title": title})
				repeat := phone.CopyPush()
				if !phoneIsFirst {
					laptop.Sync()
				}
				repeat()
				testkit.Settle(phone, laptop)
				db.Expect("SELECT body, title FROM notes", "laptop|"+title)

				phone.Put("notes", key, cells{"title": "again"})
				phone.Sync()
				repeat()
				testkit.Settle(phone, laptop)
				db.Expect("SELECT body, title FROM notes", "laptop|again")
				phone.Delete("notes", key)
				testkit.Settle(phone, laptop)
				db.Expect("TABLE notes")
			})
		}
	}
}
