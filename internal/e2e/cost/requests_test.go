package cost

import (
	"fmt"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// checkEveryRequest goes through each kind of request, small and large, and checks its cost and its result.
func (s *scene) checkEveryRequest() {
	s.checkPulls()
	s.checkSmallPushes()
	s.checkReturningParent()
	s.checkLargePushes()
	// This comes last, because the gateway goes on reading for a stream until it notices that the stream has closed.
	s.checkWatch(20, 0)
}

func (s *scene) pull() { s.phone.Pull() }

func (s *scene) checkPulls() {
	s.expectCost("a first pull", 2*ownRows, s.pull)
	s.expectBodies("items", "first", ownRows)

	s.Exec("UPDATE items SET body = 'one' WHERE " + s.row(ownRows/2))
	s.expectCost("a pull of one change", 1, s.pull)
	s.expectBodies("items", "one", 1)

	s.Exec("UPDATE items SET body = 'all' WHERE owner = 'caller'")
	s.expectCost("a pull of changes", ownRows, s.pull)
	s.expectBodies("items", "all", ownRows)
}

// push checks the cost of a push, and then of the pull that follows it.
func (s *scene) push(what string, applied, refused int) {
	s.t.Helper()
	s.expectCostWithin("a push of "+what, applied+refused, s.pushPasses+s.halvingPasses(applied+refused, refused), func() {
		if reply := s.phone.Push(); int(reply.GetAppliedRows()) != applied || len(reply.GetRejections()) != refused {
			s.t.Fatalf("%s: got the reply {%.500v}, want %d applied and %d refused", what, reply, applied, refused)
		}
	})
	passes := s.pullPasses
	if refused > 0 {
		// The pull tries them again.
		passes = max(s.pullPasses, s.pushPasses) + s.halvingPasses(refused, refused)
	}
	s.expectCostWithin("the pull after "+what, applied+refused, passes, s.pull)
}

// halvingPasses is the most passes that it takes to find the refused rows of a write. One that fails is tried again as
// two halves, each a statement, until the rows at fault stand alone.
func (s *scene) halvingPasses(rows, refused int) (passes int) {
	for parts := 1; s.writesScan && parts < rows; parts *= 2 {
		passes += 2 * min(parts, refused)
	}
	return passes
}

func (s *scene) putItem(key, list testkit.Key, body string) {
	cells := testkit.Cells{"owner": "caller", "body": body}
	for i, v := range list {
		cells[fmt.Sprint("list", i+1)] = v
	}
	s.phone.Put("items", key, cells)
}

func (s *scene) checkSmallPushes() {
	s.phone.Put("items", s.keys(s.phone, "items")[0], testkit.Cells{"body": "edited"})
	s.push("one edit", 1, 0)
	s.expectBodies("items", "edited", 1)

	key := s.unusedKeys(firstFree, 1)[0]
	s.putItem(key, s.keys(s.phone, "lists")[0], "new")
	s.push("one insert", 1, 0)
	s.expectBodies("items", "new", 1)

	s.phone.Delete("items", key)
	s.push("one delete", 1, 0)
	s.expectBodies("items", "new", 0)
}

// checkReturningParent covers the search for children, which follows a parent that the device had lost sight of.
func (s *scene) checkReturningParent() {
	s.Exec("UPDATE lists SET owner = 'another' WHERE " + s.row(1))
	s.expectCost("a pull of one lost row", 1, s.pull)
	s.Exec("UPDATE lists SET owner = 'caller', body = 'back' WHERE " + s.row(1))
	s.expectCostWithin("a pull of a parent and its child", 2, s.pullPasses+s.childPasses, func() {
		tables := map[string]bool{}
		for _, change := range s.phone.Pull() {
			tables[change.Table] = true
		}
		if !tables["items"] {
			s.t.Error("the parent came back without its child")
		}
	})
	s.expectBodies("lists", "back", 1)
}

func (s *scene) checkLargePushes() {
	items, lists := s.keys(s.phone, "items"), s.keys(s.phone, "lists")
	for _, key := range items {
		s.phone.Put("items", key, testkit.Cells{"body": "pushed"})
	}
	s.push("edits", ownRows, 0)
	s.expectBodies("items", "pushed", ownRows)

	for i, key := range s.unusedKeys(firstFree+10, ownRows) {
		s.putItem(key, lists[i], "added")
	}
	s.push("inserts", ownRows, 0)
	s.expectBodies("items", "added", ownRows)

	for _, key := range items {
		s.phone.Delete("items", key)
	}
	s.push("deletes", ownRows, 0)
	s.expectBodies("items", "pushed", 0)

	s.Exec("DELETE FROM items WHERE owner = 'caller'")
	s.expectCost("a pull of deletes", ownRows, s.pull)
	s.expectBodies("items", "added", 0)

	// The keys are in the order in which the gateway writes them, so each refusal is in another part of the write.
	const edited, refused = 40, 4
	for i, key := range lists[:edited] {
		s.phone.Put("lists", key, testkit.Cells{"body": map[bool]string{true: "bad", false: "good"}[i%(edited/refused) == 0]})
	}
	s.push("edits of which some are refused", edited-refused, refused)
	s.expectBodies("lists", "good", edited-refused)
}
