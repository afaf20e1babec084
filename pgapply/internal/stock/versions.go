package stock

import "github.com/syncgate/syncgate/internal/ledger"

// The stock client numbers its changes, and pushes those above the version that the server last told it. It believes that
// answer whatever it is. So an answer that is too high makes it skip changes for good, and a lower one makes it push again.
//
// The danger is a backup. A phone pushes up to version 50, is restored to version 30, and writes 31. Told "50", it would
// never send that write.

// AllowsGap reports whether a push may start above the acknowledged version. Copies of one file each count for
// themselves, so their versions cannot be compared.
func (Routes) AllowsGap(device *ledger.Continuity) bool { return device.Copied }

// Acknowledge returns the acknowledged version after a push. It goes down too, since a backup counts on from a lower one.
func (Routes) Acknowledge(_, pushed int64) int64 { return pushed }

// VersionToReport returns the version to tell the device after a push. It is lower than the acknowledged one while the
// server wants changes pushed again.
func (Routes) VersionToReport(acknowledged int64, device *ledger.Continuity) int64 {
	if device.ResendFrom > 0 {
		return min(acknowledged, device.ResendFrom-1)
	}
	return acknowledged
}

// WasAskedForEverything reports whether the server has asked a restored device to push all of its changes again.
func (Routes) WasAskedForEverything(device *ledger.Continuity) bool {
	return device.ResendFrom == 1 && !device.Copied
}

// AnswerStatus returns the version for the status route, which the client calls when it has nothing to push.
func (r Routes) AnswerStatus(acknowledged int64, device *ledger.Continuity) int64 {
	// A backup from before the last push has nothing to push either, and this answer would make it skip its next changes.
	device.MayBeBackup = device.MayBeBackup || device.Pushed
	if device.Copied {
		// Nothing says which copy asks, and another copy's version may be above its own.
		return 0
	}
	return r.VersionToReport(acknowledged, device)
}

// StartPage asks a device that may be a backup to push again what it may have skipped.
func (Routes) StartPage(l *ledger.Ledger, visit ledger.Visit, resumed ledger.Resumed) {
	if from := resumed.DoubtfulFrom; from > 0 && (visit.ResendFrom == 0 || from < visit.ResendFrom) {
		visit.ResendFrom = from
	}
	if resumed.StartedOver {
		// Applying a page raises the client's own version to the page's number. With a number above the acknowledged
		// version, its later writes are above everything that it has pushed before.
		l.SkipPageNumbers(visit.Acknowledged)
	}
}
