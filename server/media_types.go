package server

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
)

// withAdvice puts words to Connect's refusals of a method or a content type, which have a status and no body.
func withAdvice(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(&advisingWriter{w, r}, r) })
}

type advisingWriter struct {
	http.ResponseWriter
	request *http.Request
}

func (w *advisingWriter) WriteHeader(status int) {
	sent, accepted := w.request.Header.Get("Content-Type"), w.Header().Get("Accept-Post")
	var advice string
	switch {
	case status == http.StatusMethodNotAllowed:
		advice = "send an RPC with POST"
	case status != http.StatusUnsupportedMediaType || accepted == "":
		w.ResponseWriter.WriteHeader(status)
		return
	case strings.HasPrefix(sent, "application/grpc-web-text"):
		advice = "grpc-web-text is not served; send application/grpc-web+proto, as a client that was generated with mode=grpcweb does"
		// A gRPC-Web client looks for the error here.
		w.Header().Set("Grpc-Status", "12")
		w.Header().Set("Grpc-Message", advice)
	case strings.Contains(accepted, "application/connect+json"):
		advice = "this method is a stream; send the Content-Type application/connect+json, and before the JSON a zero byte and its length " +
			"in four big-endian bytes; or use a Connect or gRPC client"
	default:
		advice = fmt.Sprintf("this method does not take the Content-Type %.100q; send application/json, or another of those in the header Accept-Post", sent)
	}
	w.Header().Set("Content-Type", "application/json")
	w.ResponseWriter.WriteHeader(status)
	// A failed write means that the caller has left.
	_ = json.NewEncoder(w).Encode(map[string]string{"code": "unimplemented", "message": advice})
}

// Flush is how Connect knows that it can stream.
func (w *advisingWriter) Flush() { _ = http.NewResponseController(w.ResponseWriter).Flush() }

func (w *advisingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
