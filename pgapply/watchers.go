package pgapply

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
)

// Watcher is one open stream.
//
// Only syncgate's own packages need it and its methods.
type Watcher struct {
	Caller Caller
	Subset *syncgatev1.Subset
	// DeviceID is set before an engine sees the watcher.
	DeviceID int64
	// Notes is the engine's, and is touched by Poll alone.
	//
	// Deprecated: Keep what Poll knows of each Watcher in the Catalogue; see [Polling.Resume].
	Notes any

	site  payload.SiteID
	poke  chan struct{}
	among *watchers
	// isPolled is set once a poll has had the watcher. Only the loop that polls uses it.
	isPolled bool
	// inDoubt is set while the watcher is in among.doubts, and is guarded by among.mu.
	inDoubt bool
	// isTold is set from Tell until the stream has passed that on.
	isTold, surprised atomic.Bool
}

// Poke makes the stream check whether a pull would bring anything. Several pokes during one check count as one.
func (w *Watcher) Poke() { signal(w.poke) }

// signal leaves a notice on a channel with room for one, unless one is there already.
func signal(notices chan<- struct{}) {
	select {
	case notices <- struct{}{}:
	default:
	}
}

// Tell makes the stream say that there is a change, without a check. It is for an engine that has made that check itself.
func (w *Watcher) Tell() {
	w.isTold.Store(true)
	w.Poke()
}

// PokeLater is Poke for a change that probably does not concern the stream. Such checks take turns, beside the others.
func (w *Watcher) PokeLater() {
	h := w.among
	h.mu.Lock()
	defer h.mu.Unlock()
	if !w.inDoubt {
		w.inDoubt, h.doubts = true, append(h.doubts, w)
	}
	signal(h.hasDoubts)
}

// WasSurprised reports whether a check after PokeLater has found a change, since the last call.
func (w *Watcher) WasSurprised() bool { return w.surprised.Load() && w.surprised.Swap(false) }

// watchers is the open streams of this replica.
type watchers struct {
	mu     sync.Mutex
	all    map[*Watcher]bool
	perKey map[string]int
	// doubts has the watchers that were given PokeLater, oldest first. hasDoubts wakes the loop that checks them.
	doubts    []*Watcher
	hasDoubts chan struct{}
	// wakesPoll wakes the loop that polls, after a push on this replica and for the first stream. hasNew is set while that loop
	// has not had every watcher.
	wakesPoll chan struct{}
	hasNew    bool
}

func (h *watchers) add(w *Watcher, limit int) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.perKey[w.Caller.QuotaKey()] >= limit {
		return Errorf(KindTooMany, "this caller has %d open streams, which is the limit", limit)
	}
	if h.all[w], h.hasNew = true, true; len(h.all) == 1 {
		signal(h.wakesPoll)
	}
	h.perKey[w.Caller.QuotaKey()]++
	return nil
}

func (h *watchers) remove(w *Watcher) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.all, w)
	if key := w.Caller.QuotaKey(); h.perKey[key] == 1 {
		delete(h.perKey, key)
	} else {
		h.perKey[key]--
	}
}

func (h *watchers) list() []*Watcher {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.all))
}

func (h *watchers) census() (count int, hasNew bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.all), h.hasNew
}

func (h *watchers) listForPoll() []*Watcher {
	h.mu.Lock()
	h.hasNew = false
	h.mu.Unlock()
	return h.list()
}

// nextDoubt returns nil if no open stream waits for a check.
func (h *watchers) nextDoubt() *Watcher {
	h.mu.Lock()
	defer h.mu.Unlock()
	for len(h.doubts) > 0 {
		w := h.doubts[0]
		h.doubts[0] = nil
		if w.inDoubt, h.doubts = false, h.doubts[1:]; h.all[w] {
			return w
		}
	}
	return nil
}
