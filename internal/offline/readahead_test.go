package offline_test

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"
)

// download is one request of a download. The rest of its fields are set once the server has seen it.
type download struct {
	cursor     string
	readsAhead bool

	isAnswered, isRefused, mayReadAhead bool
	answer                              string
}

func (s *server) download(d *download) {
	d.isAnswered = true
	r := s.load()
	if d.isRefused = d.readsAhead && !r.CanReadAhead(d.cursor); d.isRefused {
		return
	}
	if r.EndReadAhead(d.cursor); d.readsAhead {
		r.Stored = new(r.Cursor)
	}
	if d.isRefused = !r.Admit(d.cursor, nil); d.isRefused {
		return
	}
	s.issued++
	d.answer = r.Answer(s.issued)
	d.mayReadAhead = r.CanReadAhead(d.answer)
	s.stored, _ = json.Marshal(r)
}

// process is a client of a file that others use too. It has a request that it waits for, and maybe one that reads ahead.
type process struct {
	current, ahead *download
	hasReply       bool
}

func TestProcessesThatShareAFileAndReadAheadNeverStartOver(t *testing.T) {
	readAhead := 0
	for seed := range uint64(300) {
		random, s, file := rand.New(rand.NewPCG(seed, 0)), newServer(t), ""
		processes := make([]process, 1+seed%2)
		var underWay []*download
		send := func(d *download) *download { underWay = append(underWay, d); return d }
		for step := range 200 {
			p := &processes[random.IntN(len(processes))]
			switch {
			case len(underWay) > 0 && random.IntN(2) == 0:
				at := random.IntN(len(underWay))
				s.download(underWay[at])
				underWay = slices.Delete(underWay, at, at+1)
			case random.IntN(30) == 0:
				// It is killed. What it has sent may still arrive.
				*p = process{}
			case p.current == nil && p.ahead != nil && p.ahead.cursor == file:
				p.current, p.ahead = p.ahead, nil
			case p.current == nil:
				p.current, p.ahead = send(&download{cursor: file}), nil
			case p.current.isRefused:
				if !p.current.readsAhead && p.current.cursor == file {
					t.Fatalf("seed %d, step %d: the file's cursor %q was refused by %s", seed, step, file, s.stored)
				}
				p.current = nil
			case p.hasReply:
				// A reply is stored only if the file is still where the request left it.
				if p.current.cursor == file {
					file = p.current.answer
				}
				p.current, p.hasReply = nil, false
			case p.current.isAnswered:
				if p.hasReply = true; p.current.mayReadAhead {
					p.ahead = send(&download{cursor: p.current.answer, readsAhead: true})
					readAhead++
				}
			}
		}
	}
	if readAhead < 1000 {
		t.Errorf("only %d requests read ahead", readAhead)
	}
}
