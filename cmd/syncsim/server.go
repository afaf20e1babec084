package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
	"github.com/syncgate/syncgate/internal/childproc"
)

// sqlWriters is how many transactions of plain SQL can be open at once.
const sqlWriters = 3

// server is a history's database, with its gateways and its writers of plain SQL.
type server struct {
	*history
	database string
	gateways [2]atomic.Pointer[childproc.Gateway]
	pool     *pgxpool.Pool
	// writing counts the transactions of plain SQL, and turns limits them.
	writing sync.WaitGroup
	turns   chan struct{}
	// names has the present name of each table, and migrations the statements that have changed the schema.
	names      map[string]string
	migrations []string
	backup     *serverBackup
}

// start is for a database that is new or restored.
func (s *server) start(loaded oracle.Loaded) {
	s.pool, s.turns = must(pgxpool.New(s.ctx, s.cluster.SuperuserURL(s.database))), make(chan struct{}, sqlWriters)
	s.cluster.with(s.database, func(conn *pgx.Conn) {
		s.startLog(conn)
		loaded.Rows = s.selectAll(conn)
	})
	s.record("", loaded)
	for i := range s.gateways {
		s.startGateway(i)
	}
}

func (s *server) startGateway(i int) {
	s.gateways[i].Store(must(childproc.StartGateway(s.ctx, s.cluster.URL(login, childproc.Secret, s.database), "", gatewayLog{s.history})))
}

func (s *server) stop() {
	for i := range s.gateways {
		if g := s.gateways[i].Load(); g != nil {
			g.Kill()
		}
	}
	if s.writing.Wait(); s.pool != nil {
		s.pool.Close()
	}
}

// anyGateway is a load balancer that knows nothing of their health.
func (s *server) anyGateway() *url.URL {
	address, _ := url.Parse(s.gateways[rand.N(len(s.gateways))].Load().URL)
	return address
}

// gatewayLog puts the gateways' errors in the history. Most are only the faults that were made.
type gatewayLog struct{ *history }

func (l gatewayLog) Write(lines []byte) (int, error) {
	for line := range bytes.Lines(lines) {
		var entry struct{ Msg, Error, Reason string }
		if json.Unmarshal(line, &entry) != nil {
			l.fail(fmt.Errorf("a gateway has printed:\n%s", lines))
			break
		}
		l.record("", oracle.Note(fmt.Sprintf("logs the error %.300q", cmp.Or(entry.Reason, entry.Error, entry.Msg))))
	}
	return len(lines), nil
}

// table returns a table's present name.
func (s *server) table(firstName string) string {
	if name := s.names[firstName]; name != "" {
		return name
	}
	return firstName
}

// selectAll reads every synced table, under the connection's role.
func (s *server) selectAll(conn *pgx.Conn) oracle.Rows {
	all := oracle.Rows{}
	for table := range oracle.KeyColumns {
		rows, _ := conn.Query(s.ctx, "SELECT * FROM "+s.table(table), pgx.QueryExecModeExec)
		for _, values := range must(pgx.CollectRows(rows, pgx.RowToMap)) {
			row := rowOf(values)
			all[oracle.IDOf(table, row)] = row
		}
	}
	return all
}

// selectAs reads what a user may read.
func (s *server) selectAs(user string) (rows oracle.Rows) {
	conn := must(pgx.Connect(s.ctx, s.cluster.URL(login, childproc.Secret, s.database)))
	defer conn.Close(s.ctx)
	must(conn.Exec(s.ctx, "SELECT set_config('role', 'authenticated', false), set_config('request.jwt.claims', $1, false)", fmt.Sprintf(`{"sub": %q}`, user)))
	return s.selectAll(conn)
}

// columns returns the present names of a table's columns.
func (s *server) columns(table string) (names []string) {
	rows := must(s.pool.Query(s.ctx, "SELECT * FROM "+s.table(table)+" LIMIT 0", pgx.QueryExecModeExec))
	defer rows.Close()
	rows.Next()
	for _, field := range rows.FieldDescriptions() {
		names = append(names, field.Name)
	}
	check(rows.Err())
	return names
}

// rowOf takes values by the present names of their columns.
func rowOf(values map[string]any) oracle.Row {
	row := oracle.Row{}
	for name, value := range values {
		if value != nil {
			row[oracle.FirstName(name)] = fmt.Sprint(value)
		}
	}
	return row
}
