package clients

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	_ "modernc.org/sqlite"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/messages"
)

// The tests' own program runs again as a device with the Go client, so that it can be killed like any other.
const goDeviceVariable = "SYNCGATE_TEST_GO_DEVICE"

func goDeviceCommand(t testing.TB) *exec.Cmd {
	program, err := os.Executable()
	testkit.Check(t, err)
	cmd := exec.CommandContext(t.Context(), program)
	cmd.Env = append(os.Environ(), goDeviceVariable+"=1")
	return cmd
}

type goCommand struct {
	ID                        int
	Op, File, URL, Token, SQL string
	Tokens                    []string
	Schema                    *client.Schema
	Subset                    json.RawMessage
	Live, Force               bool
}

type goDevice struct {
	file   string
	db     *sql.DB
	client *client.Client

	mu     sync.Mutex
	tokens []string
	// isTokenSpent makes the next request look as if its token had expired, so that the client asks for another.
	isTokenSpent bool
	watchedSQL   string
	watched      []string
}

func serveGoDevice() {
	var d goDevice
	for commands := json.NewDecoder(os.Stdin); ; {
		var c goCommand
		if commands.Decode(&c) != nil {
			return
		}
		go func() {
			rows, err := d.run(context.Background(), c)
			answer := reply{ID: c.ID}
			if err != nil {
				answer.Error = &clientError{client.Code(err), err.Error()}
			}
			for _, row := range rows {
				var encoded []json.RawMessage
				for _, value := range row {
					text, _ := protojson.Marshal(messages.Value(testkit.Value(value)))
					encoded = append(encoded, text)
				}
				answer.Rows = append(answer.Rows, encoded)
			}
			d.awaitLiveQuery()
			_ = json.NewEncoder(os.Stdout).Encode(answer)
		}()
	}
}

func (d *goDevice) run(ctx context.Context, c goCommand) (rows [][]any, err error) {
	switch c.Op {
	case "open":
		return nil, d.open(ctx, c)
	case "token":
		d.mu.Lock()
		defer d.mu.Unlock()
		d.tokens, d.isTokenSpent = c.Tokens, true
		return nil, nil
	case "close":
		return nil, errors.Join(d.client.Close(), d.db.Close())
	case "erase":
		if err := d.client.Erase(ctx, client.EraseOptions{Force: c.Force}); err != nil {
			return nil, err
		}
		return nil, errors.Join(d.db.Close(), os.Remove(d.file))
	case "sync":
		return nil, d.client.Sync(ctx)
	case "subset":
		var subset client.Subset
		if err := json.Unmarshal(c.Subset, &subset); err != nil {
			return nil, err
		}
		return nil, d.client.SetSubset(ctx, subset)
	case "sql", "transaction":
		return nil, d.exec(ctx, c.SQL)
	case "query":
		return queryRows(d.db, c.SQL)
	case "watch":
		d.watch(ctx, c.SQL)
		return nil, nil
	case "watched":
		d.awaitLiveQuery()
		d.mu.Lock()
		defer d.mu.Unlock()
		return [][]any{{strings.Join(d.watched, " > ")}}, nil
	case "dismiss-conflicts":
		return nil, d.client.DismissConflicts(ctx)
	}
	return d.report(ctx, c.Op)
}

func (d *goDevice) open(ctx context.Context, c goCommand) (err error) {
	d.mu.Lock()
	d.file, d.tokens, d.watchedSQL = c.File, []string{c.Token}, ""
	d.mu.Unlock()
	if d.db, err = sql.Open("sqlite", c.File); err != nil {
		return err
	}
	// A scenario's pragma must hold for all that follows. This also shows that the client can share a single connection.
	d.db.SetMaxOpenConns(1)
	d.client, err = client.Open(ctx, d.db, client.Options{
		URL: c.URL, TokenFunc: d.token, Schema: c.Schema, Manual: !c.Live, HTTPClient: &http.Client{Transport: d},
	})
	if err != nil {
		return errors.Join(err, d.db.Close())
	}
	return nil
}

func (d *goDevice) token(context.Context) (string, error) {
	d.mu.Lock()
	next := d.tokens[0]
	if d.isTokenSpent = false; len(d.tokens) > 1 {
		d.tokens = d.tokens[1:]
	}
	d.mu.Unlock()
	switch next {
	case "throws":
		return "", errors.New("the identity provider is down")
	case "hangs":
		select {}
	}
	return next, nil
}

func (d *goDevice) RoundTrip(request *http.Request) (*http.Response, error) {
	d.mu.Lock()
	if d.isTokenSpent {
		request.Header.Set("Authorization", "Bearer spent")
	}
	d.mu.Unlock()
	return http.DefaultTransport.RoundTrip(request)
}

// exec gives the driver's errors the code that the scenarios have for them. The client passes them on as they are.
func (d *goDevice) exec(ctx context.Context, script string) (err error) {
	if strings.HasPrefix(script, "PRAGMA") {
		_, err = d.db.ExecContext(ctx, script)
		return err
	}
	return d.client.Transaction(ctx, func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, script); err != nil {
			return errors.Join(client.ErrSQL, err)
		}
		return nil
	})
}

func (d *goDevice) report(ctx context.Context, what string) (rows [][]any, err error) {
	status, statusErr := d.client.Status(ctx)
	rejections, rejectionsErr := d.client.Rejections(ctx)
	conflicts, conflictsErr := d.client.Conflicts(ctx)
	err = errors.Join(statusErr, rejectionsErr, conflictsErr)
	switch what {
	case "status":
		rows = [][]any{{string(status.State), status.Pending}}
	case "progress":
		if status.Progress.Total > 0 {
			rows = [][]any{{status.Progress.Done, status.Progress.Total}}
		}
	case "rejections":
		for _, r := range rejections {
			rows = append(rows, []any{r.Table, joined(r.Key, ","), r.Reason, either(r.WillRetry, "waits", "final"), either(r.Deleted, "delete", pairs(r.Values))})
		}
	case "dismiss":
		for _, r := range rejections {
			rows, err = append(rows, []any{pairs(r.Values)}), errors.Join(err, d.client.Dismiss(ctx, r.ID))
		}
	case "conflicts":
		for _, c := range conflicts {
			rows = append(rows, []any{
				c.Table, joined(c.Key, ","), either(c.Column == "", nil, c.Column), c.Lost, either(c.Deleted, "delete", c.Kept), either(c.LocalWon, "local", "remote"),
			})
		}
	default:
		err = fmt.Errorf("there is no command %q", what)
	}
	return rows, err
}

func (d *goDevice) watch(ctx context.Context, query string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.watchedSQL, d.watched = query, nil
	results := client.WatchFunc(ctx, d.client, func(context.Context) (string, error) { return d.result(query) })
	go func() {
		for result, err := range results {
			if err != nil {
				result = err.Error()
			}
			d.mu.Lock()
			d.watched = append(d.watched, result)
			d.mu.Unlock()
		}
	}()
}

func (d *goDevice) result(query string) (string, error) {
	rows, err := queryRows(d.db, query)
	var lines []string
	for _, row := range rows {
		lines = append(lines, joined(row, ":"))
	}
	return strings.Join(lines, ","), err
}

// awaitLiveQuery lets the live query catch up. It runs beside the app, so the next step could otherwise overtake it.
func (d *goDevice) awaitLiveQuery() {
	for deadline := time.Now().Add(patience / 2); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		d.mu.Lock()
		query, watched := d.watchedSQL, d.watched
		d.mu.Unlock()
		if query == "" {
			return
		}
		if now, err := d.result(query); err != nil || len(watched) > 0 && watched[len(watched)-1] == now {
			return
		}
	}
}

func queryRows(db *sql.DB, query string) (results [][]any, err error) {
	rows, err := db.Query(query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	columns, _ := rows.Columns()
	for rows.Next() {
		row, targets := make([]any, len(columns)), make([]any, len(columns))
		for i := range row {
			targets[i] = &row[i]
		}
		results, err = append(results, row), errors.Join(err, rows.Scan(targets...))
	}
	return results, errors.Join(err, rows.Err())
}

func either(isFirst bool, first, second any) any {
	if isFirst {
		return first
	}
	return second
}

func joined(values []any, separator string) string {
	var parts []string
	for _, value := range values {
		parts = append(parts, fmt.Sprint(value))
	}
	return strings.Join(parts, separator)
}

func pairs(values map[string]any) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		parts = append(parts, fmt.Sprintf("%s=%.40s", name, fmt.Sprint(either(values[name] == nil, "null", values[name]))))
	}
	return strings.Join(parts, ",")
}
