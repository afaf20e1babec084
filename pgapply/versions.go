package pgapply

import (
	"cmp"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply/internal/stock"
)

// A device counts its own changes, and each push says which versions it covers. The server acknowledges the highest.
// With version 10 acknowledged:
//
//	a push of 11 to 12  is new
//	a push of 9 to 10   is a repeat, after a lost reply or from a backup
//	a push of 14 to 15  leaves a gap, so the server has lost pushes, and the device must send again from 11

// versionRules is the part of this that depends on the kind of caller.
type versionRules interface {
	// AllowsGap reports whether a push may start above the acknowledged version.
	AllowsGap(*ledger.Continuity) bool
	// Acknowledge returns the acknowledged version after a push.
	Acknowledge(acknowledged, pushed int64) int64
	// VersionToReport returns the version after which the device should go on pushing.
	VersionToReport(acknowledged int64, device *ledger.Continuity) int64
	// WasAskedForEverything reports whether the server has asked the device to push all of its changes again.
	WasAskedForEverything(*ledger.Continuity) bool
}

// rpcVersions is the rules for a caller of the RPCs, which knows by itself what it has sent.
type rpcVersions struct{}

func (rpcVersions) AllowsGap(*ledger.Continuity) bool { return false }

func (rpcVersions) Acknowledge(acknowledged, pushed int64) int64 { return max(acknowledged, pushed) }

func (rpcVersions) VersionToReport(acknowledged int64, _ *ledger.Continuity) int64 {
	return acknowledged
}

func (rpcVersions) WasAskedForEverything(*ledger.Continuity) bool { return false }

func (d *lockedDevice) versionRules() versionRules {
	if d.Stock {
		return stock.Routes{}
	}
	return rpcVersions{}
}

// leavesGap reports whether a push starts too high to be applied. Any gap shows that the device is ahead of its record.
func (d *lockedDevice) leavesGap(push *Push) bool {
	if push.FirstVersion <= d.Acknowledged+1 || d.versionRules().AllowsGap(&d.Continuity) {
		return false
	}
	d.LedgerLost = true
	d.resumeIfForgotten()
	return push.FirstVersion > d.Acknowledged+1
}

// resumeIfForgotten gives a forgotten device its old version back, once it has shown that it is ahead of its new record.
// Otherwise it would push all its changes again, and after a prune nothing says which of those rows have been deleted.
func (d *lockedDevice) resumeIfForgotten() {
	if forgotten := d.Continuity.Forgotten; d.LedgerLost && d.Acknowledged == 0 && forgotten.PrunedSince {
		d.Acknowledged = forgotten.Version
	}
}

// writesOf describes a request's push to the engine, with what its versions say about the device.
func (d *lockedDevice) writesOf(request Request) Writes {
	push, continuity := request.Push, &d.Continuity
	writes := Writes{
		Fresh:     push.Changes,
		Repeat:    push.Version > 0 && push.Version <= d.Acknowledged,
		FromStart: push.FirstVersion == 1,
		Resent:    push.FirstVersion == 1 && d.versionRules().WasAskedForEverything(continuity),
		Upgraded:  push.Changes.SchemaHash != 0 && push.Changes.SchemaHash != d.SchemaHash,
	}
	if request.Pull != nil {
		writes.Cursor = request.Pull.Cursor
	}
	from := cmp.Or(push.FirstVersion, push.Version)
	wasAsked := continuity.Copied || from == continuity.ResendFrom
	if from > 0 && from <= d.Acknowledged && !wasAsked {
		// A device sends versions again after a lost reply. So does a backup, which has used them for other changes.
		continuity.MayBeBackup = true
		// Some clients send the same version with every push. They must not download everything each time.
		if push.FirstVersion > 0 || push.Version < d.Acknowledged {
			writes.RepeatsFrom = from
		}
	}
	return writes
}

// finishPush records a push that the engine has been through, and returns the version to tell the device.
func (d *lockedDevice) finishPush(push *Push, writes Writes, result *PushResult) int64 {
	rules, continuity := d.versionRules(), &d.Continuity
	continuity.Pushed = continuity.Pushed || push.Changes.Len() > 0
	d.mustSave = result.Applied > 0 || len(result.Rejections) > 0
	if result.Acknowledged {
		d.Acknowledged, d.LedgerLost = rules.Acknowledge(d.Acknowledged, push.Version), false
		if push.FirstVersion <= continuity.ResendFrom {
			continuity.ResendFrom = 0
		}
		if writes.Upgraded {
			d.SchemaHash = push.Changes.SchemaHash
		}
	}
	return rules.VersionToReport(d.Acknowledged, continuity)
}
