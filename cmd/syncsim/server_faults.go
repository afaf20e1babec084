package main

import (
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
	"github.com/syncgate/syncgate/internal/upkeep"
)

type serverBackup struct {
	file string
	// at is just after its snapshot was taken.
	at time.Time
	// migrations counts those that it has.
	migrations int
}

// midRequest starts a sync, and waits a little, so that the fault which follows has something to hit.
func (h *history) midRequest(d *device) {
	d.startSync()
	time.Sleep(time.Duration(h.IntN(40)) * time.Millisecond)
}

func (h *history) killGateway(d *device) {
	h.midRequest(d)
	i := h.IntN(len(h.server.gateways))
	h.server.gateways[i].Load().Kill()
	h.record("", oracle.Note("has a gateway killed"))
	h.server.startGateway(i)
}

func (h *history) crashDatabase(d *device) {
	h.midRequest(d)
	h.record("", oracle.Note("crashes"))
	check(h.cluster.Crash())
	check(h.cluster.Restart(h.cluster.ctx))
	h.server.writing.Wait()
	h.server.pool.Reset()
}

func (h *history) prune(*device) {
	options, note := upkeep.PruneOptions{}, "is pruned"
	if h.percent(25) {
		options.DevicesUnseen = time.Duration(1+h.IntN(1000)) * time.Millisecond
		note += ", and forgets the devices unseen for " + options.DevicesUnseen.String()
	}
	h.record("", oracle.Note(note))
	h.asOwner(func(conn *pgx.Conn) error {
		_, err := upkeep.Prune(h.ctx, conn, options)
		return err
	})
}

func (h *history) forgetUser(d *device) {
	h.record("", oracle.Note("forgets the devices of "+d.user))
	h.asOwner(func(conn *pgx.Conn) error {
		_, _, err := upkeep.ForgetSubject(h.ctx, conn, d.user, true)
		return err
	})
}

func (h *history) asOwner(work func(*pgx.Conn) error) {
	h.cluster.with(h.server.database, func(conn *pgx.Conn) { check(untilNoDeadlock(func() error { return work(conn) })) })
}

// reconcile records renames, as any request does. One that a restore finds unrecorded counts as a drop, and the app could no
// longer tell which of two columns it has written.
func (h *history) reconcile(conn *pgx.Conn) error {
	_, err := conn.Exec(h.ctx, "SELECT syncgate.reconcile()")
	return err
}

// backUpServer dumps the database while the syncs go on. It takes the snapshot itself, to know when that was.
func (h *history) backUpServer(*device) {
	s := h.server
	s.backup = &serverBackup{file: filepath.Join(h.dir, "server.dump"), migrations: len(s.migrations)}
	h.asOwner(h.reconcile)
	h.cluster.with(s.database, func(conn *pgx.Conn) {
		var snapshot string
		must(conn.Exec(h.ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ"))
		check(conn.QueryRow(h.ctx, "SELECT pg_export_snapshot(), clock_timestamp()").Scan(&snapshot, &s.backup.at))
		h.recordAt(s.backup.at, "", oracle.Note("is backed up"))
		check(h.cluster.runTool("pg_dump", "--format=custom", "--compress=0", "--snapshot", snapshot, "--file", s.backup.file, "--dbname", h.cluster.SuperuserURL(s.database)))
	})
}

// restoreServer follows the manual: it stops the gateways, restores into an empty database, and runs the later migrations again.
func (h *history) restoreServer(*device) {
	s := h.server
	s.stop()
	// The oracle must know what the files hold, so no reply of the old server may still be on its way.
	files := map[string]oracle.Rows{}
	for _, d := range h.devices {
		d.kill()
		files[d.name] = d.readFile(nil)
	}
	h.cluster.exec(s.database, "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE usename = '"+login+"'")
	s.recordCommits()
	h.cluster.dropDatabase(s.database)
	s.database = h.cluster.newDatabase("template0")
	check(h.cluster.runTool("pg_restore", "--single-transaction", "--dbname", h.cluster.SuperuserURL(s.database), s.backup.file))
	h.asOwner(h.reconcile)
	for _, statement := range s.migrations[s.backup.migrations:] {
		h.cluster.exec(s.database, statement)
		h.asOwner(h.reconcile)
	}
	s.start(oracle.Loaded{BackupAt: s.backup.at, Files: files})
	for _, d := range h.devices {
		d.start()
	}
}
