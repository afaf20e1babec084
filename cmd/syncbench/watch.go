package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// watch opens a stream for each of many users, and times the notices of inserts made at a steady rate.
func (b *bench) watch() {
	s := b.newStage("builtin", ownerPolicy)
	defer s.close()
	ctx, stop := context.WithCancel(b.ctx)
	defer stop()
	users, inserts := b.count(2000), b.count(1000)
	s.newDevice("warm").pull(0)
	before := s.gateway.Memory("VmRSS")
	notices := make([]chan time.Time, users)
	for i := range notices {
		d := s.newDevice(fmt.Sprint("watcher", i))
		stream := must(d.client.Watch(ctx, connect.NewRequest(&syncgatev1.WatchRequest{SiteId: d.site})))
		if !stream.Receive() {
			check(errors.Join(errors.New("a stream ended at once"), stream.Err()))
		}
		notices[i] = make(chan time.Time, 1)
		go func() {
			defer func() { _ = stream.Close() }()
			for stream.Receive() {
				if stream.Msg().GetChanged() && len(notices[i]) == 0 {
					notices[i] <- time.Now()
				}
			}
		}()
	}
	// Each user gets one insert at most, so that a notice can belong to no other.
	committed, tick := make([]time.Time, inserts), time.NewTicker(10*time.Millisecond)
	defer tick.Stop()
	for i := range committed {
		<-tick.C
		s.fill("items", fmt.Sprint("watcher", i), 1, 1)
		committed[i] = time.Now()
	}
	rate := float64(inserts-1) / committed[inserts-1].Sub(committed[0]).Seconds()
	var delays samples
	for i, at := range committed {
		select {
		case noticed := <-notices[i]:
			delays = append(delays, float64(noticed.Sub(at))/float64(time.Millisecond))
		case <-time.After(time.Minute):
			check(errors.New("an insert was never noticed"))
		}
	}
	b.state(fmt.Sprintf("Watch, %d users, %.0f inserts a second: commit to notice at p95", users, rate), delays.quantile(0.95), 250, " ms")
	b.state("Memory for each stream", (s.gateway.Memory("VmRSS")-before)/1000/float64(users), 100, " KB")

	// The gateway polls more often for some seconds after a write.
	quiet := 15 * time.Second / time.Duration(b.scale)
	time.Sleep(quiet)
	used := s.gateway.ProcessorTime()
	time.Sleep(quiet)
	b.state("The gateway's use of one core while those streams are idle", 100*(s.gateway.ProcessorTime()-used).Seconds()/quiet.Seconds(), 0, "%")
}
