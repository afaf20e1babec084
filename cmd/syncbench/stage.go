package main

import (
	"context"
	_ "embed"
	"fmt"
	"io"
	"os"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/childproc"
	"github.com/syncgate/syncgate/internal/localpg"
	"github.com/syncgate/syncgate/internal/tables"
	"github.com/syncgate/syncgate/migrations"
)

//go:embed schema.sql
var schemaSQL string

const (
	ownerPolicy      = "owner = auth.user_id()"
	membershipPolicy = "owner = ANY (ARRAY(SELECT team FROM members WHERE member = auth.user_id()))"
	login            = "syncgate_authenticator"
)

type bench struct {
	options
	ctx       context.Context
	dir       string
	postgres  *localpg.Server
	out       io.Writer
	ratios    []ratio
	databases int
}

// count scales a number of rows or users down for a quick run.
func (b *bench) count(full int) int { return max(full/b.scale, 1) }

// stage is a fresh database with a gateway in front of it.
type stage struct {
	*bench
	admin    *pgx.Conn
	loginURL string
	gateway  *childproc.Gateway
	users    int
}

func (b *bench) newStage(engine, policy string) *stage {
	b.databases++
	name := fmt.Sprint("bench", b.databases)
	cluster := must(pgx.Connect(b.ctx, b.postgres.SuperuserURL("postgres")))
	defer cluster.Close(b.ctx)
	must(cluster.Exec(b.ctx, "CREATE DATABASE "+name))
	s := &stage{bench: b, admin: must(pgx.Connect(b.ctx, b.postgres.SuperuserURL(name))), loginURL: b.postgres.URL(login, childproc.Secret, name)}
	must(migrations.Migrate(b.ctx, s.admin, migrations.Options{Bootstrap: true}))
	must(s.admin.Exec(b.ctx, "ALTER ROLE "+login+" PASSWORD $1", pgx.QueryExecModeSimpleProtocol, childproc.Secret))
	s.exec("SELECT set_config('bench.policy', $1, false)", policy)
	s.exec(schemaSQL)
	if engine == "extension" {
		s.exec("CREATE EXTENSION cloudsync")
	}
	must(tables.Enable(b.ctx, s.admin, engine, "items", func(_, _ int64) {}))
	if policy == membershipPolicy {
		s.exec("SELECT syncgate.declare_dependencies('items', '{members}')")
	}
	s.gateway = b.startGateway(s.loginURL)
	return s
}

func (b *bench) startGateway(databaseURL string) *childproc.Gateway {
	return must(childproc.StartGateway(b.ctx, databaseURL, b.profile, os.Stderr))
}

func (s *stage) exec(sql string, args ...any) { must(s.admin.Exec(s.ctx, sql, args...)) }

func (s *stage) restartGateway(databaseURL string) {
	s.gateway.Stop()
	s.gateway = s.startGateway(databaseURL)
}

// close empties the tables, so that their vacuum does not disturb the next stage.
func (s *stage) close() {
	s.gateway.Stop()
	if s.statements {
		s.printStatements()
	}
	_, _ = s.admin.Exec(s.ctx, "DROP TABLE items, plain_items, syncgate.clocks CASCADE")
	_ = s.admin.Close(s.ctx)
}

func (s *stage) printStatements() {
	s.exec("CREATE EXTENSION pg_stat_statements")
	rows, _ := s.admin.Query(s.ctx, `
		SELECT format('%7s ms %7s calls %9s ms each  %s', round(total), calls, round((total / calls)::numeric, 3), left(regexp_replace(query, '\s+', ' ', 'g'), 110))
		FROM pg_stat_statements, LATERAL (SELECT total_exec_time + total_plan_time) AS t (total)
		WHERE calls > 0 AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database()) ORDER BY total DESC LIMIT 40`)
	for _, line := range must(pgx.CollectRows(rows, pgx.RowTo[string])) {
		must(fmt.Fprintln(s.out, line))
	}
}

// newUser returns a user with no rows. Under the membership policy, it is the one member of a team of its name.
func (s *stage) newUser() string {
	s.users++
	user := fmt.Sprint("user", s.users)
	s.exec("INSERT INTO members VALUES ($1, $1)", user)
	return user
}

// fill adds rows by plain SQL, spread over this many owners whose names start with owner.
func (s *stage) fill(table, owner string, rows, owners int) {
	s.exec(`INSERT INTO `+table+`
		SELECT md5($1 || n), $1 || CASE WHEN $3 > 1 THEN '-' || n % $3 ELSE '' END, md5('t' || n), md5('a' || n) || md5('b' || n) || md5('c' || n), n, n / 7.0, n % 2 = 0, now()
		FROM generate_series(1, $2::int) n`, owner, rows, owners)
}
