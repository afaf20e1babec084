package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"path"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
)

// maxBytesField is the number of ExchangeRequest.max_bytes.
const maxBytesField = 6

// network stands between one device and the gateways. It loses, repeats and delays exchanges, and shows the oracle every reply.
type network struct {
	history *history
	device  string
	server  *httptest.Server
	proxy   *httputil.ReverseProxy
	// isCalm ends the faults.
	isCalm        atomic.Bool
	hasSmallPages atomic.Bool
	// late counts the copies of requests that are still to arrive.
	late sync.WaitGroup

	mu   sync.Mutex
	dice *rand.Rand
}

func (h *history) newNetwork(device string) *network {
	n := &network{history: h, device: device, dice: rand.New(rand.NewPCG(h.Uint64(), 0))}
	n.proxy = &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(h.server.anyGateway())
			r.Out.Header.Set("Accept-Encoding", "identity")
		},
		ErrorLog: log.New(io.Discard, "", 0),
	}
	n.server = httptest.NewServer(n)
	return n
}

func (n *network) close() {
	n.server.CloseClientConnections()
	n.server.Close()
	n.late.Wait()
}

func (n *network) roll(sides int) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.dice.IntN(sides)
}

func (n *network) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	method := path.Base(r.URL.Path)
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	if method == "Watch" {
		// A stream says only that something has changed.
		r.Body = io.NopCloser(bytes.NewReader(body))
		n.proxy.ServeHTTP(w, r)
		return
	}
	fault := ""
	if method == "Exchange" && !n.isCalm.Load() {
		fault, body = n.drawFault(body)
	}
	send := func() *httptest.ResponseRecorder { return n.send(r.URL.Path, r.Header.Clone(), body) }
	switch fault {
	case "lost requests":
		panic(http.ErrAbortHandler)
	case "repeated requests":
		send()
	case "late copies of requests":
		delay := time.Duration(n.roll(300)) * time.Millisecond
		n.late.Go(func() { time.Sleep(delay); send() })
	}
	answer := send()
	if fault == "lost replies" {
		panic(http.ErrAbortHandler)
	}
	w.Header().Set("Content-Type", answer.Header().Get("Content-Type"))
	if wait := answer.Header().Get("Retry-After"); wait != "" {
		w.Header().Set("Retry-After", wait)
	}
	w.WriteHeader(answer.Code)
	_, _ = w.Write(answer.Body.Bytes())
}

// drawFault also makes some pages small. It does so in spells, since a device only reads ahead after several pages in a row.
// Of two values for a field, protobuf takes the last.
func (n *network) drawFault(request []byte) (fault string, changed []byte) {
	if n.roll(10) == 0 {
		n.hasSmallPages.Store(n.roll(2) == 0)
	}
	if n.hasSmallPages.Load() {
		request = protowire.AppendVarint(protowire.AppendTag(request, maxBytesField, protowire.VarintType), 1<<n.roll(10))
	}
	if faults, at := []string{"lost requests", "lost replies", "lost replies", "repeated requests", "late copies of requests"}, n.roll(50); at < len(faults) {
		fault = faults[at]
		n.history.count(fault)
		n.history.record(n.device, oracle.Note("has one of the "+fault))
	}
	n.history.count("exchanges")
	return fault, request
}

// send goes on if the device hangs up, as a request that is on its way does.
func (n *network) send(path string, header http.Header, body []byte) *httptest.ResponseRecorder {
	answer, request := httptest.NewRecorder(), httptest.NewRequestWithContext(n.history.ctx, http.MethodPost, path, bytes.NewReader(body))
	request.Header = header
	n.proxy.ServeHTTP(answer, request)
	switch isAhead := readsAhead(path, body); {
	case isAhead && answer.Code == http.StatusOK:
		n.history.count("pages read ahead")
	case isAhead && bytes.Contains(answer.Body.Bytes(), []byte("ask again without reads_ahead")):
		// A copy of a request, or a restore, has come between. The device cannot know that, and asks again as usual.
		n.history.count("refusals to read ahead")
	case answer.Code == http.StatusBadRequest:
		// The client would set the row at fault apart and report it, which would hide from the oracle that it has sent nonsense.
		n.history.fail(fmt.Errorf("%s has sent an invalid request: %s", n.device, answer.Body))
	}
	if tokens := oracle.Token.FindAllString(answer.Body.String(), -1); tokens != nil {
		n.history.record(n.device, oracle.Received{Tokens: tokens})
	}
	return answer
}

// readsAhead reports whether a request is a well-formed one for the page after that which the device is storing.
func readsAhead(path string, body []byte) bool {
	var request syncgatev1.ExchangeRequest
	return path == syncgatev1connect.DeviceServiceExchangeProcedure && proto.Unmarshal(body, &request) == nil &&
		request.GetReadsAhead() && request.GetUpload() == nil
}
