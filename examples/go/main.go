// This program syncs two files through a gateway. Set SYNCGATE_URL and SYNCGATE_TOKEN to what `syncgate dev` prints.
package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"log"
	"os"

	_ "modernc.org/sqlite" // or any other SQLite driver

	"github.com/syncgate/syncgate/client"
)

func main() {
	ctx := context.Background()
	phoneDB, phone := open(ctx, "go-phone.db")
	defer phone.Close()
	_, laptop := open(ctx, "go-laptop.db")
	defer laptop.Close()

	id := rand.Text()
	_, err := phoneDB.ExecContext(ctx, "INSERT INTO notes (id, title) VALUES (?, ?)", id, "Wind the clock")
	check(err)

	for notes, err := range laptop.Watch(ctx, "SELECT title FROM notes WHERE id = ?", id) {
		if check(err); len(notes) > 0 {
			fmt.Println("The laptop shows:", notes[0]["title"])
			break
		}
	}
}

func open(ctx context.Context, file string) (*sql.DB, *client.Client) {
	db, err := sql.Open("sqlite", file+"?_pragma=busy_timeout(10000)")
	check(err)
	c, err := client.Open(ctx, db, client.Options{URL: os.Getenv("SYNCGATE_URL"), Token: os.Getenv("SYNCGATE_TOKEN")})
	check(err)
	// Without Options.Schema, the first sync creates the tables.
	check(c.Sync(ctx))
	return db, c
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
