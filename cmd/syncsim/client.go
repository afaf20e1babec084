package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	_ "modernc.org/sqlite"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
	"github.com/syncgate/syncgate/internal/childproc"
)

// Each device's client runs in a process of its own, so that it can be killed at any moment.
const (
	clientRole = "client"
	// syncTimeout is far more than any sync needs. One that takes it is going round in circles.
	syncTimeout = 2 * time.Minute
)

// clientCall opens the file if it has one, and otherwise syncs or dismisses all rejections.
type clientCall struct {
	File, URL, Token string
	Schema           *client.Schema
	IsLive, Dismiss  bool
}

type clientReply struct {
	// Code and Error are those of a call that has failed.
	Code, Error string
	// Reported has the rejections that wait, and the other reports that this process has not sent before.
	Reported oracle.Reported
}

type clientProcess struct {
	*client.Client
	lastRejection, lastConflict int64
}

// openSQLite does not wait for the disk. A killed process loses nothing by that, and no machine crashes here.
func openSQLite(file string) (*sql.DB, error) {
	return sql.Open("sqlite", file+"?_pragma=busy_timeout(30000)&_pragma=synchronous(OFF)&_txlock=immediate")
}

func serveClient(ctx context.Context) error {
	var p clientProcess
	return childproc.Serve(func(call clientCall) (reply clientReply) {
		ctx, cancel := context.WithTimeout(ctx, syncTimeout)
		defer cancel()
		var err error
		switch {
		case call.File != "":
			err = p.open(ctx, call)
		case call.Dismiss:
			reply.Reported, err = p.report(ctx, true)
		default:
			if err = p.Sync(ctx); err == nil {
				reply.Reported, err = p.report(ctx, false)
			}
		}
		if err != nil {
			reply.Code, reply.Error = client.Code(err), err.Error()
		}
		return reply
	})
}

func (p *clientProcess) open(ctx context.Context, call clientCall) error {
	db, err := openSQLite(call.File)
	if err == nil {
		p.Client, err = client.Open(ctx, db, client.Options{URL: call.URL, Token: call.Token, Schema: call.Schema, Manual: !call.IsLive})
	}
	return err
}

// report lists the rejections first, since a row that waits can go on to lose a merge.
func (p *clientProcess) report(ctx context.Context, dismisses bool) (oracle.Reported, error) {
	reported := oracle.Reported{Dismissed: dismisses}
	rejections, err := p.Rejections(ctx)
	for _, r := range rejections {
		if r.WillRetry || r.ID > p.lastRejection {
			reported.Rejections = append(reported.Rejections, oracle.Rejection{
				Row: idOf(r.Table, r.Key), Reason: r.Reason, Values: rowOf(r.Values), Deleted: r.Deleted, WillRetry: r.WillRetry,
			})
		}
		if p.lastRejection = max(p.lastRejection, r.ID); dismisses {
			err = errors.Join(err, p.Dismiss(ctx, r.ID))
		}
	}
	conflicts, conflictsErr := p.Conflicts(ctx)
	for _, c := range conflicts {
		if c.ID > p.lastConflict {
			values := rowOf(map[string]any{"lost": c.Lost, "kept": c.Kept})
			p.lastConflict, reported.Conflicts = c.ID, append(reported.Conflicts, oracle.Conflict{
				Row: idOf(c.Table, c.Key), Column: oracle.FirstName(c.Column), Lost: values["lost"], Kept: values["kept"], LocalWon: c.LocalWon, Deleted: c.Deleted,
			})
		}
	}
	return reported, errors.Join(err, conflictsErr)
}

func idOf(table string, key []any) oracle.RowID {
	parts := make([]string, len(key))
	for i, value := range key {
		parts[i] = fmt.Sprint(value)
	}
	return oracle.RowID{Table: oracle.FirstName(table), Key: strings.Join(parts, "/")}
}
