package main

import (
	"fmt"
	"time"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
)

// maxRounds bounds the syncs with which all devices must come to rest. Each may land a row that another was waiting for.
const maxRounds = 20

// settle ends the faults, and shows the oracle each file: first beside its refused writes, and then without them.
func (h *history) settle() {
	h.server.writing.Wait()
	for _, d := range h.devices {
		d.network.isCalm.Store(true)
		d.kill()
		// A gateway's first request after a crash may still meet a dead connection.
		for attempt := 0; d.schema != nil && !d.takeNewSchema(); attempt++ {
			h.checkAttempts(attempt, "no gateway lists the tables")
		}
		d.start()
	}
	for _, d := range h.devices {
		d.network.late.Wait()
	}
	h.syncUntilStill()
	h.recordFiles()
	for _, d := range h.devices {
		d.dismiss()
	}
	h.syncUntilStill()
	h.recordFiles()
}

func (h *history) checkAttempts(attempt int, problem string) {
	if h.checkOthers(); attempt == maxRounds {
		check(fmt.Errorf("without any fault, %s after %d tries", problem, maxRounds))
	}
	time.Sleep(time.Duration(attempt) * 10 * time.Millisecond)
}

// syncUntilStill goes on until all have synced without changing a row on the server.
func (h *history) syncUntilStill() {
	for attempt, last := 0, ""; ; attempt++ {
		problem := ""
		for _, d := range h.devices {
			d.startSync()
		}
		for _, d := range h.devices {
			if d.syncing.Wait(); d.lastError != "" {
				problem = fmt.Sprintf("%s cannot sync (%s)", d.name, d.lastError)
			}
		}
		now := h.server.rowVersions()
		if now == last && problem == "" {
			return
		} else if problem == "" {
			problem = "the server's rows are still changing"
		}
		last = now
		h.checkAttempts(attempt, problem)
	}
}

// rowVersions differs after any write to a synced table.
func (s *server) rowVersions() (all string) {
	for _, table := range []string{"projects", "tasks", "notes", "tallies"} {
		var versions string
		check(s.pool.QueryRow(s.ctx, "SELECT coalesce(string_agg(xmin::text, ',' ORDER BY ctid), '') FROM "+s.table(table)).Scan(&versions))
		all += versions + ";"
	}
	return all
}

func (h *history) recordFiles() {
	for _, d := range h.devices {
		settled := oracle.Settled{File: d.readFile(h.server.columns), Selected: d.subset.Narrow(h.server.selectAs(d.user))}
		for _, id := range d.waiting {
			delete(settled.File, id)
			delete(settled.Selected, id)
		}
		h.record(d.name, settled)
		h.count("files compared with SELECT")
	}
}
