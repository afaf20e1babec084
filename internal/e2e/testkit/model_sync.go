package testkit

import (
	"errors"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
)

// Transport is the way that a Model reaches the gateway.
type Transport int

// The transports.
const (
	// OverConnect sends and receives payload bytes.
	OverConnect Transport = iota
	// OverGRPC sends and receives typed changes.
	OverGRPC
	// OverStockRoutes makes the stock client's requests.
	OverStockRoutes
)

// Transports lists them all.
var Transports = []Transport{OverConnect, OverGRPC, OverStockRoutes}

func (t Transport) String() string { return [...]string{"Connect", "gRPC", "stock routes"}[t] }

// link carries one device's requests over one Transport.
type link interface {
	// push sends the changes of the versions after sent, up to version, and returns the new value of sent.
	push(changes []payload.Change, sent, version int64) (int64, *syncgatev1.PushResponse, error)
	pull(cursor string) (Page, error)
}

// Page is the reply to one pull.
type Page struct {
	Changes []payload.Change
	Cursor  string
	More    bool
	// Acknowledged is the device's version as the server has it. The stock routes leave it 0.
	Acknowledged int64
}

func (m *Model) link() link {
	switch m.transport {
	case OverStockRoutes:
		return m.Gateway.StockRoutes(m.User, m.Site)
	case OverGRPC:
		return rpcLink{m.Gateway.t.Context(), m.Gateway.GRPCClient(m.User), m.Site, m.MaxBytes, true, m.DetectsGaps, m.Subset}
	default:
		return rpcLink{m.Gateway.t.Context(), m.Gateway.Client(m.User), m.Site, m.MaxBytes, false, m.DetectsGaps, m.Subset}
	}
}

// TryPush sends the unsent changes. The reply is nil if there were none, and over the stock routes, which have none.
func (m *Model) TryPush() (*syncgatev1.PushResponse, error) {
	sent, reply, err := m.link().push(m.Unsent(), m.sent, m.version)
	if err == nil {
		m.sent = sent
	}
	return reply, err
}

// Push is TryPush for a push that must succeed.
func (m *Model) Push() *syncgatev1.PushResponse {
	m.Gateway.t.Helper()
	reply, err := m.TryPush()
	Check(m.Gateway.t, err)
	return reply
}

// Rewind makes the next push send again what the device wrote after version.
func (m *Model) Rewind(version int64) { m.sent = min(m.sent, version) }

// CountOnFrom puts the device's next writes above a version, as a restored RPC client must.
func (m *Model) CountOnFrom(version int64) { m.version = max(m.version, version) }

// HasSent reports whether the device has had a change acknowledged. Only then does a stock client ask for its status.
func (m *Model) HasSent() bool { return m.sent > 0 }

// ForgetCursor makes the next pull start again.
func (m *Model) ForgetCursor() { m.cursor = "" }

// TryPullPage receives and merges one page.
func (m *Model) TryPullPage() (Page, error) {
	page, err := m.link().pull(m.cursor)
	if err != nil {
		return page, err
	}
	lastWritten := true
	for _, c := range page.Changes {
		lastWritten = m.receive(c)
	}
	if !lastWritten && m.transport == OverStockRoutes {
		return page, errors.New("the page ends in a change that the device cannot write, which stalls a stock client")
	}
	m.cursor = page.Cursor
	return page, nil
}

// PullPage is TryPullPage for a pull that must succeed.
func (m *Model) PullPage() Page {
	m.Gateway.t.Helper()
	page, err := m.TryPullPage()
	Check(m.Gateway.t, err)
	return page
}

// Pull receives until there is nothing more, and returns what came.
func (m *Model) Pull() []payload.Change {
	m.Gateway.t.Helper()
	before := len(m.Received)
	for pages := 0; m.PullPage().More; pages++ {
		if pages == maxPages {
			m.Gateway.t.Fatalf("%s is still pulling after %d pages", m, maxPages)
		}
	}
	return m.Received[before:]
}

// Sync implements [Device].
func (m *Model) Sync() {
	m.Gateway.t.Helper()
	m.Push()
	m.Pull()
}

// CopyPush returns a function that sends the push which the device would send now, and drops the reply.
// Called at once it is a lost reply; called after Push, a repeat; called later still, a request that was held up.
func (m *Model) CopyPush() (send func()) {
	link, changes, sent, version := m.link(), m.Unsent(), m.sent, m.version
	return func() {
		m.Gateway.t.Helper()
		_, _, err := link.push(changes, sent, version)
		Check(m.Gateway.t, err)
	}
}

// CopyPull is CopyPush for the request for the next page.
func (m *Model) CopyPull() (send func()) {
	link, cursor := m.link(), m.cursor
	return func() {
		m.Gateway.t.Helper()
		_, err := link.pull(cursor)
		Check(m.Gateway.t, err)
	}
}

// decodePage returns the changes of a payload from the gateway; there are none in zero bytes.
func decodePage(data []byte) (changes []payload.Change, err error) {
	if len(data) == 0 {
		return nil, nil
	}
	decoded, err := payload.Decode(data, 1<<30)
	if err != nil {
		return nil, err
	}
	for _, c := range decoded.All() {
		changes = append(changes, c)
	}
	return changes, nil
}
