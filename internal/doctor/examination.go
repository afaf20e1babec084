package doctor

import (
	"context"
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/connections"
	"github.com/syncgate/syncgate/internal/schemaversion"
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

// examination checks the database through one listener's login.
type examination struct {
	setting, url string
	serving      bool
	scope        scope
	report       *Report
	conn         *pgx.Conn
}

func (e *examination) run(ctx context.Context) {
	var err error
	if e.conn, err = connections.Open(ctx, e.url); err != nil {
		e.report.Add(Finding{
			Check: "connection", Severity: Fault, Message: fmt.Sprintf("%s: %v", e.setting, err),
			Advice: "Check that PostgreSQL is up, and the host, database, login and password in " + e.setting + ".",
		})
		return
	}
	defer e.conn.Close(ctx)
	usable, err := e.completeScope(ctx)
	e.failed("the schema syncgate", err)
	if !usable {
		return
	}
	// The pattern is constant and valid.
	checks, _ := fs.Glob(files, "sql/checks/*.sql")
	for _, name := range checks {
		findings, err := query[Finding](ctx, e, name)
		e.report.Add(findings...)
		e.failed(strings.TrimSuffix(path.Base(name), ".sql"), err)
	}
	if !e.serving && !e.scope.Trusted {
		e.checkIndexes(ctx)
	}
}

// failed records a check that could not run, so that silence always means health.
func (e *examination) failed(what string, err error) {
	if err != nil {
		e.report.Add(Finding{
			Check: "unchecked", Severity: Fault, Message: fmt.Sprintf("cannot check %s: %v", what, err),
			Advice: "Remove the cause of that error, and run doctor again.",
		})
	}
}

// completeScope fills in what only the database knows, and says whether the schema is one that the checks understand.
func (e *examination) completeScope(ctx context.Context) (usable bool, err error) {
	var installed, owner, gateway bool
	if err := e.conn.QueryRow(ctx, read("sql/session.sql")).Scan(&e.scope.Login, &e.scope.SearchPath, &installed, &owner, &gateway); err != nil {
		return false, err
	}
	if owner && !e.serving && !e.scope.Trusted {
		e.scope.Login = "syncgate_authenticator"
	}
	e.report.Logins = append(e.report.Logins, e.scope.Login)
	if !installed {
		e.report.Add(schemaFinding("the schema syncgate is not installed", "syncgate migrate --bootstrap"))
		return false, nil
	}
	if !gateway {
		// Only a gateway may list the tables. The check of the login says so, and those of the roles still run.
		return true, nil
	}
	var version int
	if err := e.conn.QueryRow(ctx, "SELECT coalesce(syncgate.installed_version(), 0)").Scan(&version); err != nil {
		return false, err
	}
	if err := schemaversion.Check(ctx, e.conn, version, migrations.Version()); err != nil {
		finding := schemaFinding(err.Error(), "syncgate migrate")
		if version > migrations.Version() {
			finding.Advice, finding.Command = "Install the release of syncgate that migrated this database, or a later one.", ""
		}
		e.report.Add(finding)
		return false, nil
	}
	err = e.conn.QueryRow(ctx, read("sql/tables.sql"), e.scope.Engine).Scan(&e.scope.Engine, &e.scope.Tables)
	return err == nil, err
}

func schemaFinding(message, command string) Finding {
	return Finding{Check: "schema", Severity: Fault, Message: message, Advice: "Migrate, as the database's owner.", Command: command}
}

// readOnly runs work in a transaction that can change nothing and cannot wait long behind a lock.
func (e *examination) readOnly(ctx context.Context, work func(pgx.Tx) error) error {
	const begin = "BEGIN READ ONLY; SET LOCAL statement_timeout = '20s'; SET LOCAL jit = off"
	return pgx.BeginTxFunc(ctx, e.conn, pgx.TxOptions{BeginQuery: begin}, work)
}

// query runs a file that continues sql/scope.sql.
func query[T any](ctx context.Context, e *examination, name string) (found []T, err error) {
	argument, err := json.Marshal(e.scope)
	if err != nil {
		return nil, err
	}
	err = e.readOnly(ctx, func(tx pgx.Tx) error {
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
