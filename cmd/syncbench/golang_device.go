package main

import (
	"context"
	"database/sql"
	"fmt"
	"time"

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
	IsLive                  bool
}

type goResult struct {
	Milliseconds        float64
	Rows, PendingBefore int
	Delays              []float64
	Error               string
}

type goDevice struct {
	ctx    context.Context
	file   string
	db     *sql.DB
	client *client.Client
	// bare is the yardstick's file.
	bare *sql.DB
	// delays has room for all that a live query notes.
	delays chan float64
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
			result.Milliseconds = milliseconds(func() {
				d.file, d.db = task.File, openDurable(task.File)
				d.client = must(client.Open(ctx, d.db, client.Options{URL: task.URL, Token: task.Token, Schema: task.Schema, Manual: !task.IsLive}))
			})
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
		case "localWrites":
			result.Milliseconds = editEach(d.db, task.Rows)
		case "bareWrites":
			result.Milliseconds = editEach(d.bare, task.Rows)
		case "watch":
			d.watch()
		case "delays":
			for len(d.delays) > 0 {
				result.Delays = append(result.Delays, <-d.delays)
			}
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
	d.bare = openDurable(d.file + ".bare")
	must(d.bare.Exec(definitions))
	var items [][]any
	rows := must(d.db.Query("SELECT * FROM items ORDER BY count"))
	for rows.Next() {
		v := make([]any, 1+cellsPerRow)
		check(rows.Scan(&v[0], &v[1], &v[2], &v[3], &v[4], &v[5], &v[6], &v[7]))
		items = append(items, v)
	}
	elapsed := milliseconds(func() { insertAll(d.bare, len(items), func(n int) []any { return items[n] }) })
	check(rows.Err())
	return elapsed
}

// editEach returns the mean time of an edit of one cell, each of another row, by a prepared statement.
func editEach(db *sql.DB, count int) float64 {
	var ids []string
	rows := must(db.Query("SELECT id FROM items LIMIT ?", count))
	for id := ""; rows.Next(); ids = append(ids, id) {
		check(rows.Scan(&id))
	}
	check(rows.Err())
	update := must(db.Prepare("UPDATE items SET count = count + 1 WHERE id = ?"))
	defer update.Close()
	return each(len(ids), func() {
		must(update.Exec(ids[0]))
		ids = ids[1:]
	})
}

// watch starts a live query on a row whose count is the time of its commit, in microseconds.
func (d *goDevice) watch() {
	check(d.client.Sync(d.ctx))
	d.delays = make(chan float64, 1000)
	go func() {
		for rows, err := range d.client.Watch(d.ctx, "SELECT count FROM items WHERE count > 1e15") {
			if err == nil && len(rows) > 0 {
				d.delays <- float64(time.Now().UnixMicro()-rows[0]["count"].(int64)) / 1000
			}
		}
	}()
}
