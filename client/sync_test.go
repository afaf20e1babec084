package client_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestAServiceKeySyncsEveryUsersRows(t *testing.T) {
	t.Parallel()
	server, _ := serveNotes(t)
	env := server.ServiceEnv()
	server.Exec("GRANT ALL ON notes TO service_role")
	g := server.Serve(env)
	options := client.Options{URL: g.ServiceURL, Token: testkit.ServiceKey("sql-write")}
	worker := newFile(t).open(options).sync()
	worker.expect("SELECT id FROM notes", "n1", "n2", "b1")
	worker.exec("UPDATE notes SET body = 'checked' WHERE id IN ('n1', 'b1')").sync()
	server.Expect("SELECT id FROM notes WHERE body = 'checked'", "b1", "n1")

	next := results(t, worker.Watch(t.Context(), "SELECT count(*) AS n FROM notes"))
	next()
	if server.Exec("INSERT INTO notes VALUES ('c1', 'carol', '')"); next() != "[map[n:4]]" {
		t.Error("the worker has not heard of the new row")
	}

	options.Token = testkit.ServiceKey("sql-read")
	expectError(t, worker.open(options).Sync(t.Context()), client.ErrWrongUser, "a file for each user")
	options.URL = g.URL
	expectError(t, newFile(t).open(options).Sync(t.Context()), client.ErrUnauthenticated, "")
}

func TestWritesFromAnyConnectionGoUpByThemselves(t *testing.T) {
	t.Parallel()
	server, options := serveNotes(t)
	options.Manual = false
	d := newFile(t).open(options)
	var writers sync.WaitGroup
	for i, db := range []*sql.DB{d.db, d.db, openFile(t, d.file).db} {
		writers.Go(func() {
			for n := range 50 {
				if _, err := db.Exec("INSERT INTO notes VALUES (?, 'ann', 'new')", fmt.Sprint(i, "-", n)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	for status := range d.Statuses(t.Context()) {
		if status.State == client.Synced {
			break
		}
	}
	server.Expect("SELECT count(*) FROM notes WHERE body = 'new'", "150")
}

func TestALiveQueryFollowsLocalTablesSurvivesAnErrorAndEnds(t *testing.T) {
	t.Parallel()
	d := newFile(t).open(nowhere)
	ctx, cancel := context.WithCancel(t.Context())
	drafts := results(t, d.Watch(ctx, "SELECT body FROM drafts WHERE body <> ?", "hidden"))
	count := results(t, client.WatchFunc(t.Context(), d.Client, func(ctx context.Context) (n int, err error) {
		return n, d.db.QueryRowContext(ctx, "SELECT count(*) FROM notes").Scan(&n)
	}))
	got := []string{drafts(), count()}
	d.exec("CREATE TABLE drafts (body)")
	got = append(got, drafts())
	openFile(t, d.file).exec("INSERT INTO drafts VALUES ('hidden'); INSERT INTO notes (id) VALUES ('n1')")
	got = append(got, count())
	d.exec("INSERT INTO drafts VALUES ('milk')")
	got = append(got, drafts())
	cancel()
	got = append(got, drafts())
	testkit.Check(t, d.Close())
	if got, want := strings.Join(append(got, count()), " "), "sql 0 [] 1 [map[body:milk]] ended ended"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestATransactionThatFailsOrPanicsLeavesNothing(t *testing.T) {
	t.Parallel()
	d, errChangedMind := newFile(t).open(nowhere), errors.New("not after all")
	insertAnd := func(end func() error) (err error) {
		defer func() {
			if cause := recover(); cause != nil {
				err = errChangedMind
			}
		}()
		return d.Transaction(t.Context(), func(tx *sql.Tx) error {
			_, err := tx.Exec("INSERT INTO notes (id) VALUES ('n1')")
			return errors.Join(err, end())
		})
	}
	expectError(t, insertAnd(func() error { return errChangedMind }), errChangedMind, "")
	expectError(t, insertAnd(func() error { panic("oh") }), errChangedMind, "")
	d.expect("SELECT key FROM syncgate_pending")
	testkit.Check(t, insertAnd(func() error { return nil }))
	d.expect("SELECT key FROM syncgate_pending", "n1")
}

func TestAContextOrCloseEndsASyncThatHangs(t *testing.T) {
	t.Parallel()
	asked := make(chan struct{})
	hanging := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		asked <- struct{}{}
		<-t.Context().Done()
	}))
	t.Cleanup(hanging.Close)
	d := newFile(t).open(client.Options{URL: hanging.URL, Manual: true})
	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-asked; cancel(); <-asked; _ = d.Close() }()
	expectError(t, d.Sync(ctx), context.Canceled, "")
	if status, err := d.Status(t.Context()); status.State != client.Offline || status.Err != nil || err != nil {
		t.Errorf("the status is %+v, %v", status, err)
	}
	expectError(t, d.Sync(t.Context()), client.ErrClosed, "")
}

func TestAProxysAnswerIsToldFromTheGateways(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		status     int
		body       string
		retryAfter string
		kind       error
		requests   int64
	}{
		{http.StatusBadGateway, "<h1>Bad gateway</h1>", "", client.ErrUnavailable, 2},
		{http.StatusTooManyRequests, `{"code":"resource_exhausted","message":"slow down"}`, "60", client.ErrUnavailable, 1},
		{http.StatusUnauthorized, "", "", client.ErrUnauthenticated, 4},
		{http.StatusNotFound, `{"error":"no such route"}`, "", client.ErrBadResponse, 2},
		{http.StatusForbidden, `{"code":"permission_denied","message":"not this role"}`, "", client.ErrPermissionDenied, 2},
	} {
		var requests atomic.Int64
		proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			requests.Add(1)
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Retry-After", c.retryAfter)
			w.WriteHeader(c.status)
			_, _ = fmt.Fprint(w, c.body)
		}))
		d := newFile(t).open(client.Options{URL: proxy.URL, Token: "t", Manual: true})
		for range 2 {
			expectError(t, d.Sync(t.Context()), c.kind, "")
		}
		if proxy.Close(); requests.Load() != c.requests {
			t.Errorf("status %d: %d requests, want %d", c.status, requests.Load(), c.requests)
		}
	}
}

func TestTwoClientsOnOneFileBothFinishALongDownload(t *testing.T) {
	t.Parallel()
	server, options := serveNotes(t)
	server.Exec("INSERT INTO notes SELECT 'm' || n, 'ann', repeat(md5(n::text), 300) FROM generate_series(1, 500) AS n")
	first := newFile(t).open(options).exec("INSERT INTO notes VALUES ('own', 'ann', '')")
	second := openFile(t, first.file).open(options)
	failed := make(chan error)
	for _, d := range []*device{first, second} {
		go func() { failed <- d.Sync(t.Context()) }()
	}
	testkit.Check(t, errors.Join(<-failed, <-failed))
	first.expect("SELECT count(*) FROM notes", "503")
	first.expect("SELECT id FROM syncgate_conflicts")
	server.Expect("SELECT (SELECT count(*) FROM syncgate.devices), count(*) FROM notes WHERE id = 'own'", "1|1")
}

func TestLiveQueriesRestWhileNothingIsCommitted(t *testing.T) {
	t.Parallel()
	for _, limit := range []int{0, 2} {
		d := newFile(t)
		d.db.SetMaxOpenConns(limit)
		d.open(nowhere)
		var reads atomic.Int64
		for range 10 {
			go func() {
				for _, err := range client.WatchFunc(t.Context(), d.Client, func(ctx context.Context) (int64, error) {
					_, err := d.db.ExecContext(ctx, "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50000) SELECT max(i) FROM n")
					return reads.Add(1), err
				}) {
					if err != nil {
						reads.Store(math.MinInt64)
					}
				}
			}()
		}
		testkit.Eventually(t, "the queries have come to rest", func() bool {
			before := reads.Load()
			time.Sleep(500 * time.Millisecond)
			return before >= 10 && reads.Load() == before
		})
	}
}

func TestAContextEndsTheWaitForTheWriteLock(t *testing.T) {
	t.Parallel()
	d := newFile(t).open(nowhere)
	// The lock is held until the test ends, so only the context can end the call.
	d.db.SetMaxOpenConns(1)
	d.exec("PRAGMA busy_timeout = 3600000")
	holder := openFile(t, d.file)
	holder.db.SetMaxOpenConns(1)
	holder.exec("BEGIN IMMEDIATE")
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	expectError(t, d.DismissConflicts(ctx), context.DeadlineExceeded, "")
	holder.exec("COMMIT")
	testkit.Check(t, d.DismissConflicts(t.Context()))
}
