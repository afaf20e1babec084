package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	_ "modernc.org/sqlite"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/internal/childproc"
)

const (
	goDeviceRole = "go-device"
	insertItem   = "INSERT INTO items VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
)

// goTask is what the benchmark asks of a device with the Go client.
type goTask struct {
	Name                    string
	File, URL, Token, Owner string
	Schema                  *client.Schema
	Rows                    int
}

type goResult struct {
	Milliseconds        float64
	Rows, PendingBefore int
	Error               string
}

type goDevice struct {
	ctx    context.Context
	file   string
	db     *sql.DB
	client *client.Client
}

func serveGoDevice(ctx context.Context) error {
	d := &goDevice{ctx: ctx}
	return childproc.Serve(func(task goTask) (result goResult) {
		defer func() {
			if cause := recover(); cause != nil {
				result.Error = fmt.Sprint(cause)
			}
		}()
		switch task.Name {
		case "open":
			d.file, d.db = task.File, openDurable(task.File)
			d.client = must(client.Open(ctx, d.db, client.Options{URL: task.URL, Token: task.Token, Schema: task.Schema, Manual: true}))
		case "sync":
			result.PendingBefore = must(d.client.Status(ctx)).Pending
			result.Milliseconds = milliseconds(func() { check(d.client.Sync(ctx)) })
			check(d.db.QueryRow("SELECT count(*) FROM items").Scan(&result.Rows))
		case "write":
			r := newItems(task.Owner, task.Rows)
			insertAll(d.db, task.Rows, func(n int) []any {
				return []any{r.ids[n], r.owners[n], r.titles[n], r.notes[n], r.counts[n], r.scores[n], r.done[n], r.updated[n].Format("2006-01-02T15:04:05.000Z")}
			})
		case "bareInserts":
			result.Milliseconds = d.bareInserts()
		}
		return result
	})
}

func openDurable(file string) *sql.DB {
	return must(sql.Open("sqlite", file+"?_busy_timeout=10000&_journal_mode=WAL&_synchronous=FULL"))
}

func insertAll(db *sql.DB, count int, row func(int) []any) {
	tx := must(db.Begin())
	insert := must(tx.Prepare(insertItem))
	for n := range count {
		must(insert.Exec(row(n)...))
	}
	check(tx.Commit())
}

// bareInserts times the same rows going into a file that has the same table and indexes, and no triggers.
func (d *goDevice) bareInserts() float64 {
	var definitions string
	check(d.db.QueryRow("SELECT group_concat(sql, ';') FROM sqlite_master WHERE tbl_name = 'items' AND type <> 'trigger'").Scan(&definitions))
	bare := openDurable(d.file + ".bare")
	must(bare.Exec(definitions))
	var items [][]any
	rows := must(d.db.Query("SELECT * FROM items ORDER BY rowid"))
	for rows.Next() {
		v := make([]any, 1+cellsPerRow)
		check(rows.Scan(&v[0], &v[1], &v[2], &v[3], &v[4], &v[5], &v[6], &v[7]))
		items = append(items, v)
	}
	elapsed := milliseconds(func() { insertAll(bare, len(items), func(n int) []any { return items[n] }) })
	check(errors.Join(rows.Err(), bare.Close()))
	return elapsed
}
