package testkit

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/payload"
)

// StockClient is a [Device] that is the real SQLite client from npm, running under Node.
type StockClient struct {
	replica
	// LoseReply, if set, is asked about each request once the gateway has answered it.
	LoseReply func(method, url string) bool

	node nodeProcess
	// downloads counts the pages that the client has fetched.
	downloads int
}

// StockClient returns a new device. Its tables are made by the given script, or else by that of ListTables.
func (g *Gateway) StockClient(user User, schema ...string) *StockClient {
	g.t.Helper()
	c := &StockClient{node: startNode(g.t)}
	c.replica = replica{Gateway: g, User: user, kind: "stock client", read: c.Rows}
	c.loadTables()
	if len(schema) == 0 {
		for _, table := range c.tables {
			schema = append(schema, table.GetSqliteSchema())
		}
	}
	c.Exec(strings.Join(schema, ";\n"))
	c.Exec("SELECT cloudsync_network_init_custom(?, ?)", g.URL, databaseID)
	return c
}

// Put implements [Device].
func (c *StockClient) Put(table string, key any, cells Cells) {
	c.Gateway.t.Helper()
	where, keyValues := c.match(table, key)
	var names, assignments []string
	var values []any
	for _, column := range slices.Sorted(maps.Keys(cells)) {
		names, assignments, values = append(names, quote(column)), append(assignments, quote(column)+" = ?"), append(values, cells[column])
	}
	values = append(values, keyValues...)
	if len(c.Exec("SELECT 1 FROM "+quote(table)+where, keyValues...)) == 0 {
		for _, column := range columnNames(c.table(table), true) {
			names = append(names, quote(column))
		}
		c.Exec(fmt.Sprintf("INSERT INTO %s (%s) VALUES (?%s)", quote(table), strings.Join(names, ", "), strings.Repeat(", ?", len(names)-1)), values...)
	} else if len(cells) > 0 {
		c.Exec("UPDATE "+quote(table)+" SET "+strings.Join(assignments, ", ")+where, values...)
	}
}

// Delete implements [Device].
func (c *StockClient) Delete(table string, key any) {
	c.Gateway.t.Helper()
	where, keyValues := c.match(table, key)
	c.Exec("DELETE FROM "+quote(table)+where, keyValues...)
}

// match returns the WHERE clause that selects one row, and its arguments.
func (c *StockClient) match(table string, key any) (where string, args []any) {
	var conditions []string
	values := EncodeKey(key).Values()
	for i, column := range columnNames(c.table(table), true) {
		conditions, args = append(conditions, quote(column)+" = ?"), append(args, values[i])
	}
	return " WHERE " + strings.Join(conditions, " AND "), args
}

// Rows implements [Device].
func (c *StockClient) Rows(table string) Rows {
	c.Gateway.t.Helper()
	return c.Exec("SELECT * FROM " + quote(table))
}

// TrySync is Sync, returning the SQL error that an app would get.
func (c *StockClient) TrySync() error {
	if c.User.Subject != "" {
		if _, err := c.TryExec("SELECT cloudsync_network_set_token(?)", c.User.Token()); err != nil {
			return err
		}
	}
	for range maxPages {
		before := c.downloads
		if _, err := c.TryExec("SELECT cloudsync_network_sync(0, 1)"); err != nil || c.downloads == before {
			return err
		}
	}
	return fmt.Errorf("%s is still pulling after %d pages", c, maxPages)
}

// Sync implements [Device].
func (c *StockClient) Sync() {
	c.Gateway.t.Helper()
	Check(c.Gateway.t, c.TrySync())
}

// Exec is TryExec for SQL that must succeed.
func (c *StockClient) Exec(sql string, args ...any) Rows {
	c.Gateway.t.Helper()
	rows, err := c.TryExec(sql, args...)
	if err != nil {
		c.Gateway.t.Fatalf("%s: %v, in: %.300s", c, err, sql)
	}
	return rows
}

// TryExec runs one SQLite statement with arguments, or a script without any.
func (c *StockClient) TryExec(sql string, args ...any) (Rows, error) {
	var encoded []*wireValue
	for _, arg := range args {
		encoded = append(encoded, &wireValue{Value(arg)})
	}
	return c.command(map[string]any{"sql": sql, "args": encoded})
}

// Backup returns the bytes of the client's database file.
func (c *StockClient) Backup() []byte {
	c.Gateway.t.Helper()
	rows, err := c.command(map[string]any{"save": true})
	Check(c.Gateway.t, err)
	return []byte(rows[0][0].Data())
}

// Restore opens a backup, of this client or another, in place of the client's database.
func (c *StockClient) Restore(backup []byte) {
	c.Gateway.t.Helper()
	_, err := c.command(map[string]any{"load": backup})
	Check(c.Gateway.t, err)
	c.Exec("SELECT cloudsync_network_init_custom(?, ?)", c.Gateway.URL, databaseID)
}

// Site returns the client's site id.
func (c *StockClient) Site() payload.SiteID {
	c.Gateway.t.Helper()
	return payload.SiteID([]byte(c.Exec("SELECT cloudsync_siteid()")[0][0].Data()))
}

func (c *StockClient) command(message map[string]any) (Rows, error) {
	for {
		var reply struct {
			Request *relayedRequest
			Error   string
			Rows    [][]wireValue
		}
		if err := c.node.exchange(message, &reply); err != nil {
			return nil, err
		}
		if reply.Request != nil {
			message = c.relay(reply.Request)
			continue
		}
		if reply.Error != "" {
			return nil, errors.New(reply.Error)
		}
		rows := make(Rows, len(reply.Rows))
		for i, row := range reply.Rows {
			for _, v := range row {
				rows[i] = append(rows[i], v.Value)
			}
		}
		return rows, nil
	}
}

type relayedRequest struct {
	Method, URL string
	Header      map[string]string
	Body        []byte
}

// relay makes a request for the client. Status 0 tells it that the network failed.
func (c *StockClient) relay(request *relayedRequest) map[string]any {
	header := http.Header{}
	for name, value := range request.Header {
		header.Set(name, value)
	}
	status, body, err := c.Gateway.Fetch(request.Method, request.URL, header, request.Body)
	if err != nil || c.LoseReply != nil && c.LoseReply(request.Method, request.URL) {
		return map[string]any{"status": 0}
	}
	if _, err := payload.Decode(body, 1<<30); err == nil {
		c.downloads++
	}
	return map[string]any{"status": status, "body": body}
}

// wireValue travels to and from client.mjs as the API's Value does in JSON.
type wireValue struct{ payload.Value }

func (v *wireValue) MarshalJSON() ([]byte, error) { return protojson.Marshal(messages.Value(v.Value)) }

func (v *wireValue) UnmarshalJSON(data []byte) error {
	var decoded syncgatev1.Value
	err := protojson.Unmarshal(data, &decoded)
	v.Value = ValueOf(&decoded)
	return err
}
