package testkit

import (
	"fmt"
	"strings"

	"connectrpc.com/connect"
	"github.com/jackc/pgx/v5"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
)

// maxPages stops a pull that never ends.
const maxPages = 2000

// Device is an offline replica: a [Model] or a [StockClient]. It starts with the tables that ListTables gives its user.
type Device interface {
	// Put inserts a row, or updates these cells of it if the device has it.
	Put(table string, key any, cells Cells)
	// Delete deletes a row if the device has it.
	Delete(table string, key any)
	// Sync sends the device's changes, then receives until there is nothing more.
	Sync()
	// Rows returns a table's content.
	Rows(table string) Rows
	// Expect checks that a table has these rows, in any order, written as by [Rows.Lines].
	Expect(table string, want ...string)
	// ExpectInSync checks that each table has exactly what SELECT returns under the user's role.
	ExpectInSync()
}

// Settle syncs the devices until each can have heard from every other, then checks that they are in sync.
func Settle(devices ...Device) {
	for range 2 {
		for _, d := range devices {
			d.Sync()
		}
	}
	for _, d := range devices {
		d.ExpectInSync()
	}
}

// replica is what every kind of Device has.
type replica struct {
	// Gateway and User may be changed between requests, to reach another gateway or to carry other claims.
	Gateway *Gateway
	User    User

	kind   string
	tables []*syncgatev1.Table
	read   func(table string) Rows
}

func (r *replica) String() string { return fmt.Sprintf("%s's %s", r.User.Subject, r.kind) }

func (r *replica) loadTables() {
	t := r.Gateway.t
	t.Helper()
	reply, err := r.Gateway.Client(r.User).ListTables(t.Context(), connect.NewRequest(&syncgatev1.ListTablesRequest{}))
	Check(t, err)
	r.tables = reply.Msg.GetTables()
}

// findTable returns nil for a table that the device does not have.
func (r *replica) findTable(name string) *syncgatev1.Table {
	for _, table := range r.tables {
		if payload.FoldName(table.GetName()) == payload.FoldName(name) {
			return table
		}
	}
	return nil
}

func (r *replica) table(name string) *syncgatev1.Table {
	r.Gateway.t.Helper()
	table := r.findTable(name)
	if table == nil {
		r.Gateway.t.Fatalf("%s has no table %s", r, name)
	}
	return table
}

// Expect implements [Device].
func (r *replica) Expect(table string, want ...string) {
	r.Gateway.t.Helper()
	expectLines(r.Gateway.t, fmt.Sprintf("%s on %s", table, r), r.read(table).Lines(), want)
}

// ExpectInSync implements [Device].
func (r *replica) ExpectInSync() {
	t := r.Gateway.t
	t.Helper()
	if len(r.tables) == 0 {
		t.Fatalf("%s has no tables to compare", r)
	}
	for _, table := range r.tables {
		var columns []string
		for _, column := range table.GetColumns() {
			columns = append(columns, quote(column.GetName()))
		}
		sql := "SELECT " + strings.Join(columns, ", ") + " FROM " + quote(table.GetSchema(), table.GetName())
		expectLines(t, fmt.Sprintf("%s on %s, against SELECT", table.GetName(), r),
			r.read(table.GetName()).format(payload.Value.String), r.Gateway.DB.QueryAs(r.User, sql).format(payload.Value.String))
	}
}

// quote quotes a name for PostgreSQL or SQLite.
func quote(parts ...string) string { return pgx.Identifier(parts).Sanitize() }

// columnNames returns the names of a table's key columns, or those of its others.
func columnNames(table *syncgatev1.Table, inKey bool) (names []string) {
	for _, column := range table.GetColumns() {
		if column.GetPrimaryKey() == inKey {
			names = append(names, column.GetName())
		}
	}
	return names
}
