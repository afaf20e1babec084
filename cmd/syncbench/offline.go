package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/clientschema"
	"github.com/syncgate/syncgate/internal/nodejs"
)

// platform is where the TypeScript client runs: under Node.js, or in the browser at a path.
type platform struct {
	*stage
	name, browser string
	node          nodejs.Node
	dir           string
}

// offlineClient measures the TypeScript client, under Node.js and in Chromium.
func (b *bench) offlineClient() {
	node := must(nodejs.Find(b.ctx))
	s := b.newStage("builtin", ownerPolicy)
	defer s.close()
	platforms := []platform{{s, "Node.js", "", node, must(node.BuildClient(b.ctx))}}
	if browser, err := exec.LookPath("chromium"); err == nil {
		platforms = append(platforms, platform{s, "Chromium", browser, node, platforms[0].dir})
	} else {
		b.row("Client in Chromium", "skipped: chromium is not on PATH", "", "", "")
	}
	for _, rows := range []int{b.count(10_000), b.count(100_000), b.count(300_000)} {
		user := s.newUser()
		s.fill("items", user, rows, 1)
		s.fill("plain_items", user, rows, 1)
		s.exec("VACUUM ANALYZE")
		for _, p := range platforms {
			p.firstSync(user, rows)
		}
	}
	for _, p := range platforms {
		p.localWrites()
		p.liveQuery()
	}
}

// firstSync takes each measurement in a new process, so that its peak of memory is its own.
func (p platform) firstSync(user string, rows int) {
	var measured, against, memory samples
	sql := p.newSession()
	defer sql.close()
	for range p.runs {
		c := p.start()
		result := c.run("firstSync", p.options(user))
		expect("rows synced", int(result[1]), rows)
		measured, memory = append(measured, result[0]), append(memory, c.run("memory", nil)[0]/(1<<20))
		if p.browser == "" {
			against = append(against, milliseconds(func() { sql.selectAll(user, rows) })+c.run("bareInserts", nil)[0])
		}
		c.stop()
	}
	target := 0.0
	if rows == p.count(100_000) {
		target = 1.5
	}
	p.report(fmt.Sprintf("first sync of %d rows", rows), "SELECT * and bare inserts", measured, against, target)
	p.state(fmt.Sprintf("Client, %s: memory for that", p.name), memory.median(), 0, " MiB")
}

func (p platform) localWrites() {
	user, rows, writes := p.newUser(), p.count(10_000), p.count(1000)
	p.fill("items", user, rows, 1)
	c := p.start()
	defer c.stop()
	c.run("firstSync", p.options(user))
	var measured, against, uploads samples
	if p.browser == "" {
		c.run("bareInserts", nil)
	}
	for range p.runs {
		if measured = append(measured, c.run("localWrites", writes)[0]); p.browser == "" {
			against = append(against, c.run("bareWrites", writes)[0])
		}
		uploaded := c.run("upload", nil)
		expect("rows left to upload", int(uploaded[1]), 0)
		uploads = append(uploads, uploaded[0])
	}
	p.report("a local write", "bare SQLite", measured, against, 2)
	p.report(fmt.Sprintf("upload of %d edited rows", writes), "", uploads, nil, 0)
	if p.browser != "" {
		sizes := c.run("size", nil)
		p.state("Client: our JavaScript for a browser, gzipped", sizes[0]/1000, 50, " KB")
		p.state("Client: the same with Connect and protobuf, still without SQLite", sizes[1]/1000, 0, " KB")
	}
}

func (p platform) liveQuery() {
	user, commits := p.newUser(), p.count(200)
	p.fill("items", user, 1, 1)
	c := p.start()
	defer c.stop()
	c.run("watch", p.options(user))
	p.commitTimes(user, commits, commitGap, "items")
	p.reportDelays("Client, "+p.name, p.delaysOf(c.run("delays", nil), commits))
}

func (p platform) report(work, yardstick string, measured, against samples, target float64) {
	if name := fmt.Sprintf("Client, %s: %s", p.name, work); against == nil {
		p.row(name, measured.String(), "", "", "")
	} else {
		p.compare(name+", against "+yardstick, measured, against, target)
	}
}

// options returns what the client opens a new file of a user with.
func (p platform) options(user string) map[string]any {
	d := p.newDevice(user)
	return map[string]any{"file": "bench.db", "url": p.gateway.URL, "token": d.token, "schema": d.schema()}
}

func (d *device) schema() clientschema.Schema {
	tables := must(d.client.ListTables(d.ctx, connect.NewRequest(&syncgatev1.ListTablesRequest{})))
	schema, _ := clientschema.FromTables(tables.Msg.GetTables())
	return schema
}

// clientProcess is a program of clients/typescript/bench, running.
type clientProcess struct {
	cmd    *exec.Cmd
	input  io.WriteCloser
	output *json.Decoder
}

func (p platform) start() clientProcess { return p.startScript("main.mjs", p.browser) }

func (p platform) startScript(name, argument string) clientProcess {
	cmd := p.node.Command(p.ctx, p.dir, "node", "--no-warnings", filepath.Join("bench", name), argument)
	cmd.Stderr = os.Stderr
	c := clientProcess{cmd, must(cmd.StdinPipe()), json.NewDecoder(must(cmd.StdoutPipe()))}
	// At the end of its input the program closes its browser, which a kill would leave running.
	cmd.Cancel, cmd.WaitDelay = c.input.Close, time.Minute
	check(cmd.Start())
	return c
}

func (c clientProcess) run(task string, argument any) (numbers []float64) {
	check(json.NewEncoder(c.input).Encode([]any{task, argument}))
	check(c.output.Decode(&numbers))
	return numbers
}

func (c clientProcess) stop() {
	c.run("close", nil)
	check(c.input.Close())
	check(c.cmd.Wait())
}
