package clients

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func (st *stage) serverStep(s step) (testkit.Rows, error) {
	words := strings.Fields(s.argument)
	switch s.verb {
	case "builtin":
	case "sql":
		return nil, st.db.TryExec(s.argument)
	case "query":
		return st.db.Query(s.argument), nil
	case "enable":
		st.db.Enable(words...)
	case "schema":
		st.schemas[s.argument] = st.schema()
	case "run":
		st.db.Run(words...)
	case "set":
		name, value, _ := strings.Cut(s.argument, "=")
		st.env[name] = value
		st.serve()
	case "backup":
		st.dump = st.db.Dump()
	case "restore":
		st.restoreServer()
	default:
		return nil, errors.New("the server has no such step")
	}
	return nil, nil
}

func (st *stage) device(name string) *device {
	if st.devices[name] == nil {
		user, _, _ := strings.Cut(name, "/")
		st.devices[name] = st.newDevice(name, testkit.NewUser(user), st.kind)
	}
	return st.devices[name]
}

func (st *stage) deviceStep(s step) (testkit.Rows, error) {
	d := st.device(s.who)
	switch s.verb {
	case "open":
		return nil, st.open(d, strings.Fields(s.argument))
	case "close":
		d.close()
	case "kill":
		d.kill()
	case "backup":
		d.backup = d.readFiles()
	case "restore":
		d.replaceFiles(d.backup)
	case "copy":
		st.device(s.argument).replaceFiles(d.readFiles())
	case "has-file":
		_, err := os.Stat(d.file)
		return row(err == nil), nil
	case "network":
		return nil, d.network.set(strings.Fields(s.argument))
	case "traffic":
		return d.network.traffic(s.argument), nil
	default:
		if !d.isOpen {
			if err := d.open(); err != nil {
				return nil, err
			}
		}
		return st.clientStep(d, s)
	}
	return nil, nil
}

func (st *stage) open(d *device, options []string) error {
	d.live = false
	for _, option := range options {
		switch {
		case option == "live":
			d.live = true
		case option == "follow":
			d.schema = nil
		case st.schemas[option] != nil:
			d.schema = st.schemas[option]
		default:
			return fmt.Errorf("there is no schema %s", option)
		}
	}
	return d.open()
}

// clientStep is a step that needs the file open.
func (st *stage) clientStep(d *device, s step) (testkit.Rows, error) {
	switch s.verb {
	case "sql", "query", "watch", "transaction":
		return d.try(command{"op": s.verb, "sql": s.argument})
	case "subset":
		return d.try(command{"op": "subset", "subset": json.RawMessage(s.argument)})
	case "token":
		return d.try(command{"op": "token", "tokens": d.tokens(strings.Fields(s.argument))})
	case "erase":
		_, err := d.try(command{"op": "erase", "force": s.argument == "force"})
		d.isOpen = err != nil
		return nil, err
	case "start-sync":
		st.started[d] = d.start(command{"op": "sync"})
		return nil, d.network.awaitHold()
	case "next-hold":
		d.network.released <- struct{}{}
		return nil, d.network.awaitHold()
	case "finish-sync":
		d.network.released <- struct{}{}
		return st.started[d]()
	case "converges":
		if _, err := d.try(command{"op": "sync"}); err != nil {
			return nil, err
		}
		return nil, d.differences()
	}
	return d.try(command{"op": s.verb})
}

// tokens returns what the token function is to answer, call by call. A user's name becomes the device's user.
func (d *device) tokens(kinds []string) (tokens []string) {
	for _, kind := range kinds {
		switch name, issuer, _ := strings.Cut(kind, "@"); kind {
		case "throws", "hangs":
			tokens = append(tokens, kind)
		case "expired":
			tokens = append(tokens, testkit.User{Subject: d.user.Subject, Role: d.user.Role, Claims: map[string]any{"exp": 1}}.Token())
		default:
			if d.user = testkit.NewUser(name); issuer != "" {
				d.user.Claims = map[string]any{"iss": issuer}
			}
			tokens = append(tokens, d.user.Token())
		}
	}
	return tokens
}

func (n *network) set(words []string) (err error) {
	n.change(func() {
		switch words[0] {
		case "up", "down", "portal", "redirect", "empty", "no-streams", "no-read-ahead":
			n.mode = words[0]
		case "page-bytes":
			n.pageBytes, err = strconv.ParseInt(words[1], 10, 64)
		case "body-limit":
			n.bodyLimit, err = strconv.ParseInt(words[1], 10, 64)
		case "next":
			n.faults = words[1:]
		case "deliver-copies":
		default:
			err = errors.New("the network has no such step")
		}
	})
	if words[0] == "deliver-copies" {
		n.deliverDelayed()
	}
	return err
}

func (n *network) awaitHold() error {
	select {
	case <-n.held:
		return nil
	case <-time.After(patience):
		return errors.New("no exchange was held")
	}
}

// traffic returns a count since it was last asked for.
func (n *network) traffic(what string) (rows testkit.Rows) {
	n.change(func() {
		count := map[string]*int{
			"pulled": &n.pulledRows, "uploaded": &n.uploadedRows, "read-ahead": &n.readAhead, "starts-over": &n.startsOver,
		}[what]
		rows, *count = row(*count), 0
	})
	return rows
}

func row(value any) testkit.Rows { return testkit.Rows{{testkit.Value(value)}} }
