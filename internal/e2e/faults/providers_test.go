package faults

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/migrations"
)

var ownersCommands = []string{
	"migrate", "tables enable notes", "tables list", "tables repair notes", "devices list", "rejections list", "prune --older-than 0s", "doctor",
}

func runAll(t *testing.T, env testkit.Env, commands ...string) {
	t.Helper()
	for _, command := range commands {
		if output, err := testkit.Command(t, env, strings.Fields(command)...).CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", command, err, output)
		}
	}
}

// expectSyncs sends a row each way, and returns the device.
func expectSyncs(g *testkit.Gateway, key string) *testkit.Model {
	g.DB.Exec("INSERT INTO items VALUES ($1, 'alice', 0, 1)", "down "+key)
	phone := g.Model(alice, testkit.OverStockRoutes)
	phone.Put("items", "up "+key, item(alice, 1))
	testkit.Settle(phone)
	g.DB.Expect("SELECT count(*) FROM items WHERE id = 'up "+key+"'", "1")
	return phone
}

func TestParametersOfPgxAndPrismaWorkInEveryCommand(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	db.Exec(testkit.NotesSchema)
	for _, parameters := range []string{
		"default_query_exec_mode=exec", "default_query_exec_mode=describe_exec", "statement_cache_capacity=0&description_cache_capacity=0", "pgbouncer=true",
		"default_query_exec_mode=simple_protocol&pool_max_conns=2&pool_max_conn_idle_time=1m",
	} {
		expectSyncs(db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator) + "&" + parameters}), parameters)
	}
	runAll(t, testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner) + "&default_query_exec_mode=simple_protocol&pool_max_conns=2"}, ownersCommands...)
}

func TestAPoolerThatIsNotDetectedAtLogin(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	// To lose its prepared statements is all that a connection notices of such a pooler.
	db.Exec(`CREATE FUNCTION lose_statements() RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE 'DEALLOCATE ALL'; END $$;
		CREATE FUNCTION refuse_statements() RETURNS void LANGUAGE plpgsql AS $$ BEGIN ASSERT NOT EXISTS (TABLE pg_prepared_statements); END $$`)
	serve := func(function, prepared string) *testkit.Gateway {
		return db.Serve(testkit.Env{"SYNCGATE_PRE_REQUEST": "public." + function, "SYNCGATE_PREPARED_STATEMENTS": prepared})
	}
	expectSyncs(serve("lose_statements", "auto"), "auto")
	expectSyncs(serve("refuse_statements", "off"), "off")

	phone := expectSyncs(db.Serve(), "on")
	phone.Gateway = serve("lose_statements", "on")
	if _, err := phone.TryPullPage(); err == nil || !strings.Contains(phone.Gateway.Log(), "26000") {
		t.Errorf("with prepared statements forced on, a pull gave %v", err)
	}
}

// startProjectProxy stands in for Supavisor and Neon's proxy. It takes logins of the form user.project, and makes up the process id.
func startProjectProxy(t *testing.T, target string) string {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	relay := func(near net.Conn) error {
		defer near.Close()
		first, err := pgproto3.NewBackend(near, near).ReceiveStartupMessage()
		startup, isLogin := first.(*pgproto3.StartupMessage)
		if !isLogin || !strings.HasSuffix(startup.Parameters["user"], ".project") {
			return errors.Join(err, errors.New("no project is named"))
		}
		startup.Parameters["user"] = strings.TrimSuffix(startup.Parameters["user"], ".project")
		far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
		if err != nil {
			return err
		}
		login, _ := startup.Encode(nil)
		go func() { _, _ = io.Copy(far, io.MultiReader(bytes.NewReader(login), near)); _ = far.Close() }()
		for header := make([]byte, 5); header[0] != 'K'; {
			if _, err := io.ReadFull(far, header); err != nil {
				return err
			}
			body := make([]byte, binary.BigEndian.Uint32(header[1:])-4)
			if _, _ = io.ReadFull(far, body); header[0] == 'K' {
				body[0] = 0xff
			}
			_, _ = near.Write(slices.Concat(header, body))
		}
		_, err = io.Copy(near, far)
		return err
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go func() { _ = relay(near) }()
		}
	}()
	return listener.Addr().String()
}

// This follows the steps of docs/deploying.md, and then restores the database from dumps.
func TestManagedServerWithProjectLoginsAndWithoutControlSystem(t *testing.T) {
	t.Parallel()
	cluster := testkit.NewCluster(t)
	newManaged := func() *testkit.Database {
		db := cluster.NewEmptyDatabase(t)
		db.Login(testkit.Superuser).Exec("REVOKE EXECUTE ON FUNCTION pg_control_system() FROM PUBLIC")
		return db
	}
	db := newManaged()
	proxy := startProjectProxy(t, hostOf(db.URL(testkit.Owner)))
	as := func(login string) testkit.Env {
		return testkit.Env{"SYNCGATE_DATABASE_URL": strings.NewReplacer(hostOf(db.URL(login)), proxy, login, login+".project").Replace(db.URL(login))}
	}
	runAll(t, as(testkit.Owner), "migrate --bootstrap")
	db.Exec("ALTER ROLE syncgate_authenticator PASSWORD 'test'; " + testkit.NotesSchema)
	runAll(t, as(testkit.Owner), "tables enable notes")
	runAll(t, as(testkit.Authenticator), "doctor")
	phone := db.Serve(as(testkit.Authenticator)).Model(alice, testkit.OverConnect)
	phone.Put("notes", "n1", testkit.Cells{"owner": "alice"})
	testkit.Settle(phone)

	const epoch = "SELECT epoch FROM syncgate.cluster"
	before := db.Query(epoch)[0][0].Integer()
	db.Login(testkit.Superuser).Exec("SELECT syncgate.reconcile()")
	db.Exec("VACUUM FULL syncgate.clocks, syncgate.restore_mark")
	testkit.Settle(phone)
	if now := db.Query(epoch)[0][0].Integer(); now != before {
		t.Errorf("without a restore, the epoch has gone from %d to %d", before, now)
	}
	// A whole dump would have the REVOKE too, which only a superuser can run.
	flags := []string{"--schema=public", "--schema=auth", "--schema=syncgate"}
	for _, parts := range [][][]string{{flags}, {append(flags, "--schema-only"), append(flags, "--data-only")}, {flags}} {
		moved := newManaged()
		moved.Exec("DROP SCHEMA public")
		for _, part := range parts {
			moved.Exec(db.DumpAsSQL(part...))
			moved.Close()
		}
		moved.Exec("GRANT USAGE ON SCHEMA public TO PUBLIC")
		db, phone.Gateway = moved, moved.Serve()
		db.Exec("UPDATE notes SET body = current_database()")
		testkit.Settle(phone)
		if before++; db.Query(epoch)[0][0].Integer() != before {
			t.Errorf("a restore in %d parts was not noticed once", len(parts))
		}
	}

	var printed strings.Builder
	testkit.Check(t, migrations.Print(&printed, migrations.Options{}))
	newManaged().Exec(printed.String())
}

func TestAStandbyIsUnreadyAndDoctorSaysWhy(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.NewClusterWith(t, map[string]string{"wal_level": "replica"}))
	g := db.Serve()
	expectSyncs(g, "primary")
	db.Cluster.BecomeStandby(t)
	testkit.Eventually(t, "the gateway is unready, with the cause", func() bool {
		status, body := readiness(g)
		return status == http.StatusServiceUnavailable && strings.Contains(body, "read-only, as a standby is; name the primary")
	})
	output, err := testkit.Command(t, testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator)}, "doctor").CombinedOutput()
	if err == nil || !strings.Contains(string(output), "fault [read-only]: the database is a read-only standby") {
		t.Errorf("doctor ended with %v and said: %s", err, output)
	}
}
