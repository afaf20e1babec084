package doctor

import (
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/migrations"
)

//go:embed sql
var files embed.FS

func read(name string) string {
	// Every name is that of an embedded file.
	sql, _ := files.ReadFile(name)
	return string(sql)
}

// scope is what the checks are about. They get it as JSON, through sql/scope.sql.
type scope struct {
	Login           string          `json:"login"`
	Roles           []string        `json:"roles"`
	AnonRole        string          `json:"anon_role"`
	Trusted         bool            `json:"trusted"`
	PreRequest      string          `json:"pre_request"`
	SearchPath      string          `json:"search_path"`
	ExtraSearchPath []string        `json:"extra_search_path"`
	Engine          string          `json:"engine"`
	Tables          json.RawMessage `json:"tables,omitempty"`
}

// visit examines the database through one listener's login.
type visit struct {
	setting, url string
	serving      bool
	scope        scope
	report       *Report
	conn         *pgx.Conn
}

func (v *visit) run(ctx context.Context) {
	if err := v.connect(ctx); err != nil {
		v.report.add(Finding{
			Check: "connection", Severity: Fault, Message: fmt.Sprintf("%s%s: %v", settings.Prefix, v.setting, err),
			Advice: "Check that PostgreSQL is up, and the host, database, login and password in " + settings.Prefix + v.setting + ".",
		})
		return
	}
	defer v.conn.Close(ctx)
	usable, err := v.survey(ctx)
	v.failed("the schema syncgate", err)
	if !usable {
		return
	}
	// The pattern is constant and valid.
	checks, _ := fs.Glob(files, "sql/checks/*.sql")
	for _, name := range checks {
		findings, err := query[Finding](ctx, v, name)
		v.report.add(findings...)
		v.failed(strings.TrimSuffix(path.Base(name), ".sql"), err)
	}
	if !v.serving && !v.scope.Trusted {
		v.checkIndexes(ctx)
	}
}

// failed records a check that could not run, so that silence always means health.
func (v *visit) failed(what string, err error) {
	if err != nil {
		v.report.add(Finding{
			Check: "unchecked", Severity: Fault, Message: fmt.Sprintf("cannot check %s: %v", what, err),
			Advice: "Remove the cause of that error, and run doctor again.",
		})
	}
}

func (v *visit) connect(ctx context.Context) error {
	// The pool's parser, because the address may hold its parameters.
	pool, err := pgxpool.ParseConfig(v.url)
	if err != nil {
		return err
	}
	config := pool.ConnConfig
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 10*time.Second)
	config.RuntimeParams["application_name"] = "syncgate doctor"
	config.RuntimeParams["client_encoding"] = "UTF8"
	// No prepared statements, which a pooler would lose.
	config.DefaultQueryExecMode = pgx.QueryExecModeExec
	v.conn, err = pgx.ConnectConfig(ctx, config)
	return err
}

// survey completes the scope, and says whether the schema is one that the checks understand.
func (v *visit) survey(ctx context.Context) (usable bool, err error) {
	var installed, owner, gateway bool
	if err := v.conn.QueryRow(ctx, read("sql/session.sql")).Scan(&v.scope.Login, &v.scope.SearchPath, &installed, &owner, &gateway); err != nil {
		return false, err
	}
	if owner && !v.serving && !v.scope.Trusted {
		v.scope.Login = "syncgate_authenticator"
	}
	v.report.Logins = append(v.report.Logins, v.scope.Login)
	if !installed {
		v.report.add(schemaFinding("the schema syncgate is not installed", "syncgate migrate --bootstrap"))
		return false, nil
	}
	if !gateway {
		// Only a gateway may list the tables. The check of the login says so, and those of the roles still run.
		return true, nil
	}
	var version int
	if err := v.conn.QueryRow(ctx, "SELECT coalesce(syncgate.installed_version(), 0)").Scan(&version); err != nil {
		return false, err
	}
	if err := migrations.CheckVersion(version); err != nil {
		finding := schemaFinding(err.Error(), "syncgate migrate")
		if version > migrations.Version() {
			finding.Advice, finding.Command = "Install the release of syncgate that migrated this database, or a later one.", ""
		}
		v.report.add(finding)
		return false, nil
	}
	err = v.conn.QueryRow(ctx, read("sql/tables.sql"), v.scope.Engine).Scan(&v.scope.Engine, &v.scope.Tables)
	return err == nil, err
}

func schemaFinding(message, command string) Finding {
	return Finding{Check: "schema", Severity: Fault, Message: message, Advice: "Migrate, as the database's owner.", Command: command}
}

// readOnly runs work in a transaction that can change nothing and cannot wait long behind a lock.
func (v *visit) readOnly(ctx context.Context, work func(pgx.Tx) error) error {
	const begin = "BEGIN READ ONLY; SET LOCAL statement_timeout = '20s'; SET LOCAL jit = off"
	return pgx.BeginTxFunc(ctx, v.conn, pgx.TxOptions{BeginQuery: begin}, work)
}

// query runs a file that continues sql/scope.sql.
func query[T any](ctx context.Context, v *visit, name string) (found []T, err error) {
	argument, err := json.Marshal(v.scope)
	if err != nil {
		return nil, err
	}
	err = v.readOnly(ctx, func(tx pgx.Tx) error {
		// With this path every name prints with its schema, so that a fix works in any session.
		if _, err := tx.Exec(ctx, "SET LOCAL search_path = pg_catalog, pg_temp"); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, read("sql/scope.sql")+read(name), string(argument))
		found, err = pgx.CollectRows(rows, pgx.RowToStructByNameLax[T])
		return err
	})
	return found, err
}
