package client_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"

	_ "modernc.org/sqlite"

	"github.com/syncgate/syncgate/client"
)

// A file opens, and takes writes, with no network. examples/go syncs two files through a gateway.
func Example() {
	ctx := context.Background()
	// An app would name a file, such as "app.db?_pragma=busy_timeout(10000)".
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		log.Fatal(err)
	}
	db.SetMaxOpenConns(1)

	// `syncgate schema --lang go` writes this.
	schema := &client.Schema{Tables: []client.Table{
		{Name: "notes", Columns: []client.Column{{Name: "id", Type: "TEXT", Key: true}, {Name: "body", Type: "TEXT"}}},
	}}
	c, err := client.Open(ctx, db, client.Options{
		URL: "https://sync.example.com", Schema: schema, Manual: true,
		TokenFunc: func(context.Context) (string, error) { return "", errors.New("nobody has signed in") },
	})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := db.ExecContext(ctx, "INSERT INTO notes VALUES ('n1', 'milk')"); err != nil {
		log.Fatal(err)
	}
	if err := c.Sync(ctx); errors.Is(err, client.ErrUnauthenticated) {
		fmt.Println(err)
	}
	status, err := c.Status(ctx)
	fmt.Println(status.State, status.Pending, errors.Join(err, c.Close(), db.Close()))
	// Output:
	// no token could be had: nobody has signed in
	// needs-auth 1 <nil>
}
