package clients

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path"
	"sync"
	"testing"

	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/packed"
)

// network stands between one device and the gateway, and fails on request.
type network struct {
	url     string
	gateway func() string

	mu sync.Mutex
	// mode lasts until it is set again, and faults has what is to happen to each of the next exchanges.
	mode   string
	faults []string
	// pageBytes replaces the page size that the client asks for, and bodyLimit is a proxy's limit on requests.
	pageBytes, bodyLimit int64
	// held is sent on when a fault has stopped a request or a reply, and released lets that go on.
	held, released chan struct{}
	// delayed has the requests that are to reach the gateway a second time.
	delayed                  []func()
	pulledRows, uploadedRows int
	startsOver, readAhead    int
}

func newNetwork(t testing.TB, gateway func() string) *network {
	n := &network{gateway: gateway, held: make(chan struct{}, 1), released: make(chan struct{}, 1)}
	server := httptest.NewServer(n)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	n.url = server.URL
	return n
}

// change runs a function that reads or changes the network's fields.
func (n *network) change(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
}

func (n *network) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	method := path.Base(r.URL.Path)
	n.mu.Lock()
	mode, limit := n.mode, n.bodyLimit
	n.mu.Unlock()
	switch {
	case mode == "down":
		panic(http.ErrAbortHandler)
	case mode == "portal":
		w.Header().Set("Content-Type", "text/html")
		_, _ = io.WriteString(w, "<h1>Welcome to the hotel's Wi-Fi</h1>")
	case mode == "redirect":
		http.Redirect(w, r, "/login", http.StatusTemporaryRedirect)
	case mode == "empty":
		w.Header().Set("Content-Type", "application/proto")
	case mode == "no-streams" && method == "Watch":
		<-r.Context().Done()
	case limit > 0 && int64(len(body)) > limit:
		http.Error(w, "Request Entity Too Large", http.StatusRequestEntityTooLarge)
	case mode == "no-read-ahead" && method == "Exchange" && readsAhead(body):
		panic(http.ErrAbortHandler)
	case method == "Exchange":
		n.exchange(w, r, body)
	default:
		n.forward(w, r, body)
	}
}

func readsAhead(body []byte) bool {
	var request syncgatev1.ExchangeRequest
	return proto.Unmarshal(body, &request) == nil && request.GetReadsAhead()
}

func (n *network) forward(w http.ResponseWriter, r *http.Request, body []byte) {
	target, _ := url.Parse(n.gateway())
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	proxy.ServeHTTP(w, r)
}

func (n *network) exchange(w http.ResponseWriter, r *http.Request, body []byte) {
	var request syncgatev1.ExchangeRequest
	_ = proto.Unmarshal(body, &request)
	var fault string
	n.change(func() {
		if len(n.faults) > 0 {
			fault, n.faults = n.faults[0], n.faults[1:]
		}
		if n.pageBytes > 0 {
			request.MaxBytes = n.pageBytes
		}
		n.uploadedRows += countRows(request.GetUpload().GetRows())
		if request.GetReadsAhead() {
			n.readAhead++
		}
	})
	body, _ = proto.Marshal(&request)
	send := func() *httptest.ResponseRecorder {
		answer, again := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, r.URL.Path, nil)
		again.Header = r.Header.Clone()
		again.Header.Del("Accept-Encoding")
		n.forward(answer, again, body)
		return answer
	}
	switch fault {
	case "lose-request":
		panic(http.ErrAbortHandler)
	case "hold-request":
		n.hold(r)
	case "repeat-request":
		send()
	case "delay-copy":
		n.change(func() { n.delayed = append(n.delayed, func() { send() }) })
	}
	answer := send()
	reply := answer.Body.Bytes()
	n.count(reply)
	switch fault {
	case "lose-reply":
		panic(http.ErrAbortHandler)
	case "hold-reply":
		n.hold(r)
	case "damage-reply":
		reply[len(reply)/2] ^= 1
	}
	for name, values := range answer.Header() {
		w.Header()[name] = values
	}
	w.WriteHeader(answer.Code)
	_, _ = w.Write(reply)
}

func (n *network) hold(r *http.Request) {
	n.held <- struct{}{}
	select {
	case <-n.released:
	case <-r.Context().Done():
		panic(http.ErrAbortHandler)
	}
}

// deliverDelayed lets the copies of earlier requests arrive. Nobody hears their replies.
func (n *network) deliverDelayed() {
	var delayed []func()
	n.change(func() { delayed, n.delayed = n.delayed, nil })
	for _, send := range delayed {
		send()
	}
}

func (n *network) count(reply []byte) {
	var response syncgatev1.ExchangeResponse
	var result syncgatev1.ExchangeResult
	if proto.Unmarshal(reply, &response) != nil || proto.Unmarshal(response.GetResult(), &result) != nil {
		return
	}
	n.change(func() {
		if n.pulledRows += countRows(result.GetRows()); result.GetStartOver() != nil {
			n.startsOver++
		}
	})
}

func countRows(runs []*syncgatev1.Rows) (count int) {
	for _, run := range runs {
		_ = packed.Read(run, func(packed.Row) error {
			count++
			return nil
		})
	}
	return count
}
