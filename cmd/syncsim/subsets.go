package main

import (
	"encoding/json"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
)

// changeSubset gives a file a new subset from this process, whatever its client is doing just then.
func (h *history) changeSubset(d *device) {
	d.subset = h.drawSubset()
	subset := client.Subset{}
	for table, part := range d.subset {
		subset[table] = client.TableSubset{None: part.None, Where: whereOf(part), Via: part.Via, Columns: part.Columns}
	}
	h.record(d.name, oracle.Note("takes the subset "+string(must(json.Marshal(subset)))))
	check(must(client.Open(h.ctx, d.db, client.Options{URL: d.network.server.URL, Subset: subset, Manual: true})).Close())
}

// drawSubset names tables as they were at first, and only the columns that no schema change touches.
func (h *history) drawSubset() oracle.Subset {
	if h.percent(25) {
		return nil
	}
	someTeams := []string{h.anyTeam(), h.anyTeam(), h.anyTeam()}
	someProjects := []string{sharedToken('p', h.IntN(sharedProjects)), sharedToken('p', h.IntN(sharedProjects))}
	// A title starts with a letter and "#", and so compares with a lone letter alike in any collation.
	letter := string(rune('a' + h.IntN(16)))
	return oracle.Subset{
		"teams":    pick(h, []oracle.Part{{}, {}, {Column: "id", Values: someTeams}}),
		"projects": pick(h, []oracle.Part{{}, {Via: "team"}, {Column: "team", Values: someTeams}, {Via: "team", Column: "title", From: letter}}),
		"tasks": pick(h, []oracle.Part{
			{Via: "project"}, {Via: "project", Columns: []string{"project", "title"}}, {Via: "project", Column: "title", From: letter},
			{Column: "project", Values: someProjects, Except: true}, {Column: "slug", Values: []string{""}},
		}),
		"notes": pick(h, []oracle.Part{{}, {None: true}, {Columns: []string{"title"}}, {Column: "title", From: letter}}),
	}
}

// whereOf takes "" for NULL, as the oracle does.
func whereOf(part oracle.Part) client.Where {
	var values []any
	for _, value := range part.Values {
		if values = append(values, value); value == "" {
			values[len(values)-1] = nil
		}
	}
	switch {
	case part.Column == "":
		return nil
	case part.From != "":
		return client.Where{part.Column: client.Compare{"gte": part.From}}
	case part.Except:
		return client.Where{part.Column: client.Compare{"ne": values}}
	}
	return client.Where{part.Column: values}
}
