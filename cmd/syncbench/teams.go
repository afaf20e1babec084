package main

import (
	_ "embed"
	"fmt"
	"time"

	"github.com/syncgate/syncgate/payload"
)

//go:embed forced.sql
var forcedSQL string

const (
	teamUsers    = 2000
	teamTarget   = 250
	declareTeams = "SELECT syncgate.declare_dependencies('tasks', '{team_members}'), syncgate.declare_member('team_members', 'member')"
	myTeams      = "team = ANY (ARRAY(SELECT my_teams(false)))"
	sharedTasks  = ownerPolicy + " OR id = ANY (ARRAY(SELECT task FROM shares WHERE guest = auth.user_id()))"
	ownTeams     = "SELECT team FROM team_members m WHERE member = auth.user_id()"
)

var (
	ownerPattern = pattern{name: "owner", policy: ownerPolicy, readers: 1}
	teamPattern  = pattern{name: "team function", policy: myTeams, setup: declareTeams, readers: teamSize}
	// patterns has those of docs/policies.md.
	patterns = []pattern{
		teamPattern,
		{name: "team function, forced", policy: myTeams, setup: declareTeams + ";\n" + forcedSQL, readers: teamSize},
		{name: "team function, not declared", policy: myTeams, readers: teamSize},
		{name: "team function, large teams", policy: myTeams, setup: declareTeams, readers: teamSize, tasks: 500},
		{name: "shares, edits", policy: sharedTasks, readers: teamSize, isShared: true, onlyEdits: true},
		{name: "shares, new documents too", policy: sharedTasks, readers: teamSize, isShared: true},
		{name: "ANY of a subquery", policy: "team = ANY (ARRAY(" + ownTeams + "))", setup: declareTeams, readers: teamSize},
		{name: "IN", policy: "team IN (" + ownTeams + ")", setup: declareTeams, readers: teamSize},
		{name: "EXISTS", policy: "EXISTS (" + ownTeams + " AND m.team = tasks.team)", setup: declareTeams, readers: teamSize},
		{name: "is_member", policy: "is_member(team)", setup: declareTeams, readers: teamSize},
	}
)

// teams times writes from their commit to the devices of their team, under each pattern of policy.
func (b *bench) teams() {
	for _, p := range patterns {
		if !b.patterns.MatchString(p.name) {
			continue
		}
		s := b.newTeamStage(p, teamUsers)
		for _, phase := range []string{"first", "second"} {
			delays, rate := s.write(20, 30)
			name := fmt.Sprintf("Teams, %s: %d users, %.0f writes a second, %s half minute: commit to device at p95", p.name, len(s.devices), rate, phase)
			b.state(name, delays.quantile(0.95), teamTarget, " ms")
		}
		s.close()
	}
}

// ceiling raises the rate of writes until they no longer arrive in time, or the writers cannot keep it.
func (b *bench) ceiling() {
	for _, p := range []pattern{ownerPattern, teamPattern} {
		s := b.newTeamStage(p, teamUsers)
		// Each step is 50 more pulls a second. The last is far beyond two cores.
		for pulls := 200; pulls <= 5000/b.scale; pulls += 50 {
			delays, rate := s.write(pulls/p.readers, 15)
			b.state(fmt.Sprintf("Ceiling, %s: %.0f writes a second: commit to device at p95", p.name, rate), delays.quantile(0.95), teamTarget, " ms")
			if delays.quantile(0.95) > teamTarget || rate < 0.95*float64(pulls/p.readers) {
				break
			}
		}
		s.close()
	}
}

// restart times pushes while every device reconnects at once to a new gateway.
func (b *bench) restart() {
	s := b.newTeamStage(teamPattern, teamUsers)
	defer s.close()
	s.disconnect()
	s.restartGateway(s.loginURL)
	pusher := s.newDevice("pusher")
	push := func(n int) error {
		row := payload.New()
		row.Append(cell(fmt.Sprint("pushed", n), "owner", payload.Text("pusher"), 1))
		return pusher.tryPush(row.Encode(), 1)
	}
	check(push(0))
	var pushes samples
	allAreBack, failed := make(chan struct{}), make(chan error)
	go func() {
		for n := 1; ; n++ {
			var err error
			pushes = append(pushes, milliseconds(func() { err = push(n) }))
			select {
			case <-allAreBack:
			case <-time.After(50 * time.Millisecond):
				if err == nil {
					continue
				}
			}
			failed <- err
			return
		}
	}()
	took := milliseconds(func() { s.connectAll(len(s.devices)) })
	close(allAreBack)
	check(<-failed)
	b.state(fmt.Sprintf("After a restart, until %d devices have synced and have a stream", len(s.devices)), took/1000, 0, " s")
	b.state("A push meanwhile, at p95", pushes.quantile(0.95), 0, " ms")
	b.state("A push meanwhile, at worst", pushes.quantile(1), 0, " ms")
}
