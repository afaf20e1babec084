package server

import (
	"bytes"
	"io"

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
