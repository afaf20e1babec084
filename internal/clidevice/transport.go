package clidevice

import (
	"io"
	"net/http"
	"sync/atomic"
)

// Traffic counts the bytes of requests and replies.
type Traffic struct{ Sent, Received atomic.Int64 }

type transport struct {
	token   string
	traffic *Traffic
}

func (t transport) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	if t.token != "" {
		request.Header.Set("Authorization", "Bearer "+t.token)
	}
	if t.traffic == nil {
		return http.DefaultTransport.RoundTrip(request)
	}
	if request.Body != nil && request.Body != http.NoBody {
		request.Body = countedBody{request.Body, &t.traffic.Sent}
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err == nil {
		response.Body = countedBody{response.Body, &t.traffic.Received}
	}
	return response, err
}

type countedBody struct {
	io.ReadCloser
	total *atomic.Int64
}

func (b countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.total.Add(int64(n))
	return n, err
}
