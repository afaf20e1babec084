package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/syncgate/syncgate/internal/childproc"
)

// goProcess is a process that has a file open with the Go client.
type goProcess struct {
	*childproc.Process
	file string
	// opening is how many milliseconds that took.
	opening float64
}

// goClient measures the Go client, which is also what `syncgate replica` runs.
func (b *bench) goClient() {
	s := b.newStage("builtin", ownerPolicy)
	defer s.close()
	s.goFirstSync(b.count(100_000), b.runs, true, 0)
	s.goLocalWrites()
	s.goLiveQuery()
	s.goBacklog(b.count(100_000))
	// This takes minutes, and its memory varies little.
	s.goFirstSync(b.count(1_000_000), 1, false, 150)
}

// openWithGo opens a file in a new process, so that its peak of memory is its own. An empty name is for a new file.
func (s *stage) openWithGo(user, file string, isLive bool) goProcess {
	if file == "" {
		file = filepath.Join(must(os.MkdirTemp(s.dir, "device-")), "bench.db")
	}
	d, p := s.newDevice(user), goProcess{Process: must(childproc.Start(s.ctx, goDeviceRole, nil, os.Stderr)), file: file}
	task := goTask{Name: "open", File: file, URL: s.gateway.URL, Token: d.token, IsLive: isLive}
	check(json.Unmarshal([]byte(d.schema().JSON()), &task.Schema))
	p.opening = p.run(task).Milliseconds
	return p
}

func (p goProcess) run(task goTask) (result goResult) {
	if check(p.Call(task, &result)); result.Error != "" {
		check(fmt.Errorf("the Go client: %s", result.Error))
	}
	return result
}

func (p goProcess) peakMiB() float64 { return p.Memory("VmHWM") / (1 << 20) }

func (p goProcess) close() {
	p.Stop()
	check(os.RemoveAll(filepath.Dir(p.file)))
}

func (s *stage) goFirstSync(rows, runs int, hasYardstick bool, memoryTarget float64) {
	user, sql := s.newUser(), s.newSession()
	defer sql.close()
	if s.fill("items", user, rows, 1); hasYardstick {
		s.fill("plain_items", user, rows, 1)
	}
	s.exec("VACUUM ANALYZE")
	var measured, against, memory samples
	for range runs {
		p := s.openWithGo(user, "", false)
		result := p.run(goTask{Name: "sync"})
		expect("rows synced", result.Rows, rows)
		if measured, memory = append(measured, p.opening+result.Milliseconds), append(memory, p.peakMiB()); hasYardstick {
			against = append(against, milliseconds(func() { sql.selectAll(user, rows) })+p.run(goTask{Name: "bareInserts"}).Milliseconds)
		}
		p.close()
	}
	if name := fmt.Sprintf("Go client: first sync of %d rows", rows); hasYardstick {
		s.compare(name+", against SELECT * and bare inserts", measured, against, 1.5)
	} else {
		s.row(name, figure(measured.median())+" ms", "", "", "")
	}
	s.state("Go client: memory for that", memory.median(), memoryTarget, " MiB")
}

func (s *stage) goLocalWrites() {
	user, writes := s.newUser(), s.count(1000)
	s.fill("items", user, s.count(10_000), 1)
	p := s.openWithGo(user, "", false)
	defer p.close()
	p.run(goTask{Name: "sync"})
	p.run(goTask{Name: "bareInserts"})
	measured, against := s.alternate(func() float64 {
		defer p.run(goTask{Name: "sync"})
		return p.run(goTask{Name: "localWrites", Rows: writes}).Milliseconds
	}, func() float64 { return p.run(goTask{Name: "bareWrites", Rows: writes}).Milliseconds })
	s.compare("Go client: a local write, against bare SQLite", measured, against, 2)
}

func (s *stage) goLiveQuery() {
	user, commits := s.newUser(), s.count(200)
	s.fill("items", user, 1, 1)
	p := s.openWithGo(user, "", true)
	defer p.close()
	p.run(goTask{Name: "watch"})
	s.commitTimes(user, commits, commitGap, "items")
	s.reportDelays("Go client", s.delaysOf(p.run(goTask{Name: "delays"}).Delays, commits))
}

// goBacklog uploads rows that were written offline: first a tenth as many, to show how memory grows, then all of them,
// and then all again with a kill halfway.
func (s *stage) goBacklog(rows int) {
	writeOffline := func(rows int) (user string, p goProcess) {
		user = s.newUser()
		writer := s.openWithGo(user, "", false)
		writer.run(goTask{Name: "write", Owner: user, Rows: rows})
		writer.Stop()
		return user, s.openWithGo(user, writer.file, false)
	}
	for _, rows := range []int{max(rows/10, 1), rows} {
		user, p := writeOffline(rows)
		result := p.run(goTask{Name: "sync"})
		expect("rows uploaded", s.countItems(user), rows)
		s.row(fmt.Sprintf("Go client: upload of a backlog of %d rows", rows), figure(result.Milliseconds)+" ms", "", "", "")
		s.state("Go client: memory for that", p.peakMiB(), 0, " MiB")
		p.close()
	}

	user, p := writeOffline(rows)
	var syncing sync.WaitGroup
	// The kill ends this call with an error.
	syncing.Go(func() { _ = p.Call(goTask{Name: "sync"}, &goResult{}) })
	for deadline := time.Now().Add(10 * time.Minute); s.countItems(user) < rows/2 && time.Now().Before(deadline); {
		time.Sleep(100 * time.Millisecond)
	}
	p.Kill()
	syncing.Wait()
	landed := s.countItems(user)
	p = s.openWithGo(user, p.file, false)
	defer p.close()
	left := p.run(goTask{Name: "sync"}).PendingBefore
	expect("rows uploaded", s.countItems(user), rows)
	s.row(fmt.Sprintf("Go client: that upload, killed after %d rows had landed", landed), fmt.Sprintf("%d rows sent twice", landed+left-rows), "", "", "")
}

func (s *stage) countItems(owner string) (count int) {
	check(s.admin.QueryRow(s.ctx, "SELECT count(*) FROM items WHERE owner = $1", owner).Scan(&count))
	return count
}
