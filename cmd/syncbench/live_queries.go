package main

import (
	"fmt"
	"math/rand/v2"
	"time"
)

// A client's live query reads all of its user's rows. SQL writes the time into one of them, and the client notes how old the
// newest time is in each result.

const commitGap = 150 * time.Millisecond

// commitTimes writes to each of some tables in turn, and to each once in a gap.
func (s *stage) commitTimes(user string, commits int, gap time.Duration, tables ...string) {
	for range commits {
		for _, table := range tables {
			// The random part keeps the commits from falling in step with the gateway's poll.
			time.Sleep((gap + rand.N(50*time.Millisecond)) / time.Duration(len(tables)))
			s.exec("UPDATE "+table+" SET count = $1 WHERE id = md5($2 || 1)", time.Now().UnixMicro(), user)
		}
	}
	time.Sleep(time.Second)
}

// delaysOf checks what a client has noted. A slow client may have had two in one result, and then lacks a few.
func (s *stage) delaysOf(noted []float64, commits int) samples {
	if len(noted) < (commits+1)/2 {
		check(fmt.Errorf("a live query has shown %d of %d commits", len(noted), commits))
	}
	if len(noted) < commits {
		s.row("The next live query has skipped", fmt.Sprintf("%d of %d commits", commits-len(noted), commits), "", "", "")
	}
	return noted
}

func (s *stage) reportDelays(client string, delays samples) {
	s.row(client+": commit in SQL to a live query",
		fmt.Sprintf("%s ms at p50, %s ms at p95", figure(delays.median()), figure(delays.quantile(0.95))), "", "", "")
}
