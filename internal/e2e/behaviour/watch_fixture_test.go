package behaviour

import (
	"context"
	"testing"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const (
	// quietSpell is how long a stream must say nothing to count as asleep. A slow machine can only hide a fault.
	quietSpell   = 600 * time.Millisecond
	wakePatience = 20 * time.Second
)

var quickRecheck = testkit.Env{"SYNCGATE_WATCH_RECHECK": "100ms"}

// watch is a device's open stream.
type watch struct {
	t      *testing.T
	device *testkit.Model
	// changed is closed when the stream ends, after err is set.
	changed chan struct{}
	err     error
}

// openStream syncs the device, opens its stream, and reads the first heartbeat.
func openStream(t *testing.T, device *testkit.Model) *connect.ServerStreamForClient[syncgatev1.WatchResponse] {
	t.Helper()
	device.Sync()
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	request := &syncgatev1.WatchRequest{SiteId: device.Site[:], Cursor: device.PullPage().Cursor}
	stream, err := device.Gateway.GRPCClient(device.User).Watch(ctx, connect.NewRequest(request))
	testkit.Check(t, err)
	if !stream.Receive() || stream.Msg().GetChanged() {
		t.Fatalf("the stream began with {%v} and the error %v, want a heartbeat", stream.Msg(), stream.Err())
	}
	return stream
}

func startWatch(t *testing.T, device *testkit.Model) *watch {
	t.Helper()
	stream, w := openStream(t, device), &watch{t: t, device: device, changed: make(chan struct{}, 1000)}
	go func() {
		defer close(w.changed)
		for stream.Receive() {
			if stream.Msg().GetChanged() {
				w.changed <- struct{}{}
			}
		}
		w.err = stream.Err()
	}()
	return w
}

// expectWake waits for changed, and checks that the pull which follows brings something.
func (w *watch) expectWake(cause string) {
	w.t.Helper()
	select {
	case _, open := <-w.changed:
		if !open {
			w.t.Fatalf("after %s the stream ended: %v", cause, w.err)
		}
	case <-time.After(wakePatience):
		w.t.Fatalf("%s did not wake the stream", cause)
	}
	if len(w.device.Pull()) == 0 {
		w.t.Fatalf("after %s the stream woke, and the pull brought nothing", cause)
	}
	w.device.ExpectInSync()
	// The stream may have said it twice before the pull.
	for len(w.changed) > 0 {
		<-w.changed
	}
}

func (w *watch) expectQuiet(cause string) {
	w.t.Helper()
	select {
	case <-w.changed:
		w.t.Fatalf("%s woke or ended the stream", cause)
	case <-time.After(quietSpell):
	}
}
