// Package connections opens connections to PostgreSQL and keeps them in pools, so that a URL means the same to every command.
package connections

import (
	"cmp"
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// ConnectTimeout limits a login, unless the URL has connect_timeout.
	ConnectTimeout = 10 * time.Second
	// defaultPoolSize holds unless the URL has pool_max_conns.
	defaultPoolSize = 16
	// cachedStatements is pgx's own default.
	cachedStatements = 512
)

// Prepared says whether connections keep named prepared statements, which do not survive a pooler in transaction mode.
type Prepared string

// The values of Prepared. Auto is on until a pooler has been noticed.
const (
	Auto Prepared = "auto"
	On   Prepared = "on"
	Off  Prepared = "off"
)

var errBehindPooler = errors.New("the connection goes through a pooler and must be opened again")

// Source is one login to one database. It is safe for concurrent use.
type Source struct {
	config   *pgxpool.Config
	prepared Prepared
	// hasPooler is set once a pooler has been noticed.
	hasPooler atomic.Bool
}

// NewSource reads a URL, which may have pgxpool's parameters. One that rules prepared statements out overrides prepared.
func NewSource(url string, prepared Prepared) (*Source, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultPoolSize
	}
	config.PingTimeout = cmp.Or(config.PingTimeout, ConnectTimeout)
	conn := config.ConnConfig
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, ConnectTimeout)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "syncgate")
	conn.RuntimeParams["client_encoding"] = "UTF8"
	// pgbouncer=true is Prisma's way to say it, and is in the addresses that providers offer for copying.
	if conn.DefaultQueryExecMode != pgx.QueryExecModeCacheStatement || conn.StatementCacheCapacity <= 0 || conn.RuntimeParams["pgbouncer"] == "true" {
		prepared = Off
	}
	delete(conn.RuntimeParams, "pgbouncer")
	if conn.DescriptionCacheCapacity <= 0 {
		conn.DescriptionCacheCapacity = cachedStatements
	}
	return &Source{config: config, prepared: prepared}, nil
}

// Open makes the one connection of a command. It works through a pooler too.
func Open(ctx context.Context, url string) (*pgx.Conn, error) {
	source, err := NewSource(url, Off)
	if err != nil {
		return nil, err
	}
	return source.Connect(ctx)
}

// OpenUnder is Open for a connection that counts against a cap, unless that is nil.
func OpenUnder(ctx context.Context, url string, under *Cap) (conn *pgx.Conn, closeIt func(), err error) {
	source, err := NewSource(url, Off)
	if err != nil {
		return nil, nil, err
	}
	if under == nil {
		conn, err = source.Connect(ctx)
		return conn, func() { hangUp(conn) }, err
	}
	pool := under.NewPool(source)
	conn, release, err := pool.Acquire(ctx)
	return conn, func() { pool.Close(); release() }, err
}

// Connect opens a connection that belongs to no pool.
func (s *Source) Connect(ctx context.Context) (*pgx.Conn, error) {
	for {
		config := s.config.ConnConfig.Copy()
		s.chooseMode(config)
		conn, err := pgx.ConnectConfig(ctx, config)
		if err != nil {
			return nil, err
		}
		if err = s.detectPooler(ctx, conn); err == nil {
			return conn, nil
		}
		if hangUp(conn); !errors.Is(err, errBehindPooler) {
			return nil, err
		}
	}
}

// chooseMode takes one of the two modes of pgx in which results come in binary form, as the engines need them.
func (s *Source) chooseMode(config *pgx.ConnConfig) {
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	if s.prepared == Off || s.hasPooler.Load() {
		config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
}

// detectPooler goes by the process id that is reported at login. Most poolers make that up, so it differs from pg_backend_pid().
func (s *Source) detectPooler(ctx context.Context, conn *pgx.Conn) error {
	if s.prepared != Auto || conn.Config().DefaultQueryExecMode != pgx.QueryExecModeCacheStatement {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, s.config.ConnConfig.ConnectTimeout)
	defer cancel()
	var backend uint32
	if err := conn.QueryRow(ctx, "SELECT pg_backend_pid()", pgx.QueryExecModeSimpleProtocol).Scan(&backend); err != nil {
		return err
	}
	if backend != conn.PgConn().PID() {
		s.hasPooler.Store(true)
		return errBehindPooler
	}
	return nil
}

// RevealsPooler reports whether a failure on conn comes from a pooler that was not detected at login: a prepared statement is
// missing, or is there twice. If so, new connections do without them, and the work can be tried again on one of those.
func (s *Source) RevealsPooler(conn *pgx.Conn, err error) bool {
	const duplicateStatement, unknownStatement = "42P05", "26000"
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || pgErr.Code != duplicateStatement && pgErr.Code != unknownStatement ||
		s.prepared != Auto || conn.Config().DefaultQueryExecMode != pgx.QueryExecModeCacheStatement {
		return false
	}
	s.hasPooler.Store(true)
	return true
}

// server names the PostgreSQL server, which many databases may share.
func (s *Source) server() string {
	return net.JoinHostPort(s.config.ConnConfig.Host, strconv.Itoa(int(s.config.ConnConfig.Port)))
}
