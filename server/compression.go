package server

import (
	"bytes"
	"encoding/binary"
	"io"
	"net/http"
	"strings"

	"github.com/klauspost/compress/gzip"
)

// quickLevel is no slower on pages than the lowest, and makes them a little smaller.
const quickLevel = 2

// replyGzip compresses replies, except those that start with a payload: that has been through LZ4, and a second
// compression would take longer than all the rest of its pull.
type replyGzip struct {
	to io.Writer
	// writers are made on first use, by level, and chosen by a reply's first bytes.
	writers map[int]*gzip.Writer
	chosen  *gzip.Writer
}

func newReplyGzip() *replyGzip { return &replyGzip{to: io.Discard, writers: map[int]*gzip.Writer{}} }

func (g *replyGzip) Reset(to io.Writer) { g.to, g.chosen = to, nil }

func (g *replyGzip) Write(data []byte) (int, error) {
	if g.chosen == nil {
		level := quickLevel
		if bytes.Contains(data[:min(len(data), 32)], []byte("CLSY")) {
			level = gzip.NoCompression
		}
		if g.writers[level] == nil {
			// Both levels are valid.
			g.writers[level], _ = gzip.NewWriterLevel(g.to, level)
		}
		g.chosen = g.writers[level]
		g.chosen.Reset(g.to)
	}
	return g.chosen.Write(data)
}

func (g *replyGzip) Close() error {
	if _, err := g.Write(nil); err != nil {
		return err
	}
	return g.chosen.Close()
}

// cappedGzip stops at the limit. Connect's own reader inflates all of the excess, only to report its size.
type cappedGzip struct {
	reader          gzip.Reader
	limit, inflated int64
}

func (g *cappedGzip) Reset(source io.Reader) error {
	g.inflated = 0
	return g.reader.Reset(source)
}

func (g *cappedGzip) Read(p []byte) (int, error) {
	n, err := g.reader.Read(p)
	if g.inflated += int64(n); g.inflated > g.limit {
		return 0, failureOf(tooLarge("decompressed request", g.limit)).rpcError()
	}
	return n, err
}

// Close has nothing to release, and Read has already reported any damage.
func (g *cappedGzip) Close() error { return nil }

// mayBeGzipped goes by the headers of Connect's unary calls, and of gRPC and gRPC-Web.
func mayBeGzipped(header http.Header) bool {
	return header.Get("Content-Encoding") == "gzip" || header.Get("Grpc-Encoding") == "gzip"
}

// inflatedSize returns what a body that may be gzipped grows to, or something over the limit. Connect reports any damage later.
func inflatedSize(header http.Header, body []byte, limit int64) (size int64) {
	measure := func(compressed []byte) int64 {
		reader, err := gzip.NewReader(bytes.NewReader(compressed))
		if err != nil {
			return 0
		}
		inflated, _ := io.CopyN(io.Discard, reader, limit+1)
		return inflated
	}
	if !strings.HasPrefix(strings.ToLower(header.Get("Content-Type")), "application/grpc") {
		return measure(body)
	}
	// A gRPC message starts with a byte of flags and its length. Connect reads a second one, to see that there is none.
	const prefixBytes, compressedFlag, messagesRead = 5, 1, 2
	for read := 0; read < messagesRead && len(body) >= prefixBytes; read++ {
		end := min(prefixBytes+int64(binary.BigEndian.Uint32(body[1:])), int64(len(body)))
		if body[0]&compressedFlag != 0 {
			size += measure(body[prefixBytes:end])
		}
		body = body[end:]
	}
	return size
}
