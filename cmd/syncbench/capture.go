package main

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"strconv"

	"github.com/syncgate/syncgate/internal/tables"
)

// capture measures what syncing costs the application's own SQL.
func (b *bench) capture() {
	s := b.newStage("builtin", ownerPolicy)
	defer s.close()
	sql, rows := s.newSession(), b.count(10_000)
	defer sql.close()
	last := map[string]items{}
	insert := func(table string) func() float64 {
		return func() float64 {
			last[table] = newItems(s.newUser(), rows)
			return milliseconds(func() { sql.insert(table, last[table]) })
		}
	}
	measured, against := b.alternate(insert("items"), insert("plain_items"))
	b.compare("Bulk insert by SQL, against an unsynced table", measured, against, 2.5)
	b.state("Metadata for each row", s.metadataPerRow(), 170, " bytes")

	// This is an app's backend: the tables' owner, whose statements are prepared and commit by themselves.
	s.exec("SET synchronous_commit = off")
	writing := func(statement string, key func(table string) string) (measured, against samples) {
		on := func(table string) func() float64 {
			return func() float64 {
				return each(b.count(5000), func() {
					tag := must(s.admin.Exec(s.ctx, fmt.Sprintf(statement, table), key(table), rand.Int64()))
					expect("rows written", int(tag.RowsAffected()), 1)
				})
			}
		}
		return b.alternate(on("items"), on("plain_items"))
	}
	measured, against = writing("UPDATE %s SET count = $2 WHERE id = $1", func(table string) string { return last[table].ids[rand.N(rows)] })
	b.compare("One-row UPDATE by SQL, against an unsynced table", measured, against, 2.5)
	measured, against = writing("INSERT INTO %s (id, count) VALUES ($1, $2)", func(string) string { return digest(rand.Int64()) })
	b.compare("One-row INSERT by SQL, against an unsynced table", measured, against, 0)
}

func (s *stage) metadataPerRow() (bytes float64) {
	check(s.admin.QueryRow(s.ctx, "SELECT pg_total_relation_size('syncgate.clocks')::float8 / count(*) FROM items").Scan(&bytes))
	return bytes
}

var pgbenchRate = regexp.MustCompile(`tps = ([\d.]+)`)

// pgbench runs that program's default script on two databases, in one of which the three tables that have keys are synced.
func (b *bench) pgbench() {
	program, err := exec.LookPath("pgbench")
	if err != nil {
		b.row("pgbench", "skipped: pgbench is not on PATH", "", "", "")
		return
	}
	run := func(s *stage, args ...string) []byte {
		output, err := exec.CommandContext(b.ctx, program, append(args, s.admin.Config().ConnString())...).CombinedOutput()
		if err != nil {
			check(fmt.Errorf("pgbench: %w: %s", err, output))
		}
		return output
	}
	synced, unsynced := b.newStage("builtin", ownerPolicy), b.newStage("builtin", ownerPolicy)
	defer synced.close()
	defer unsynced.close()
	for _, s := range []*stage{synced, unsynced} {
		run(s, "--initialize", "--scale", strconv.Itoa(b.count(10)))
	}
	for _, table := range []string{"pgbench_accounts", "pgbench_branches", "pgbench_tellers"} {
		must(tables.Enable(b.ctx, synced.admin, "builtin", table, func(_, _ int64) {}))
	}
	synced.exec("VACUUM ANALYZE")
	synced.exec("CHECKPOINT")
	for _, clients := range []string{"1", "8"} {
		timing := func(s *stage) func() float64 {
			return func() float64 {
				found := pgbenchRate.FindSubmatch(run(s, "--client", clients, "--time", strconv.Itoa(b.count(5))))
				if found == nil {
					check(fmt.Errorf("%s has printed no rate", program))
				}
				return 1000 / must(strconv.ParseFloat(string(found[1]), 64))
			}
		}
		measured, against := b.alternate(timing(synced), timing(unsynced))
		b.compare("pgbench with --client "+clients+", against unsynced tables", measured, against, 1/0.7)
	}
}
