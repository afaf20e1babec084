package server

import (
	"bytes"
	"context"
	"io"
	"net/http"
)

// heldCopies is how often a body is in memory: as it came, and decoded.
const heldCopies = 2

// budgetedBody reserves the memory for a whole body, but only once the start of it has really arrived.
type budgetedBody struct {
	io.ReadCloser
	ctx    context.Context
	budget *Budget
	// size is zero while it is unknown.
	size, limit    int64
	read, reserved int64
}

func (s *server) budgeted(r *http.Request, limit int64) io.ReadCloser {
	if s.Budget == nil {
		return r.Body
	}
	return &budgetedBody{ReadCloser: r.Body, ctx: r.Context(), budget: s.Budget, size: max(r.ContentLength, 0), limit: limit}
}

func (b *budgetedBody) Read(p []byte) (int, error) {
	if err := b.cover(b.read); err != nil {
		return 0, failureOf(err).rpcError()
	}
	n, err := b.ReadCloser.Read(p)
	b.read += int64(n)
	return n, err
}

// cover waits until the call has memory for this many bytes of the body.
func (b *budgetedBody) cover(bytes int64) error {
	if bytes <= unbudgetedBytes {
		return nil
	}
	c := callOf(b.ctx)
	if b.reserved == 0 {
		// One of unknown size must not shut all others out while it arrives.
		wanted := max(min(heldCopies*b.limit, b.budget.bodies.size/2), 1)
		if b.size > 0 {
			wanted = heldCopies * min(b.size, b.limit)
		}
		if err := c.reserve(b.ctx, b.budget.bodies, wanted); err != nil {
			return err
		}
		b.reserved = wanted
	}
	if heldCopies*min(bytes, b.limit) <= b.reserved {
		return nil
	}
	if err := c.reserve(b.ctx, b.budget.oversize, 1); err != nil {
		return err
	}
	b.reserved = heldCopies * b.limit
	return nil
}

// budgetedRPC is budgeted for a body that Connect may inflate, which it does all at once. So a gzipped one is read here first,
// and measured without being kept.
func (s *server) budgetedRPC(r *http.Request, limit int64) (io.ReadCloser, error) {
	body, isBudgeted := s.budgeted(r, limit).(*budgetedBody)
	if !isBudgeted {
		return r.Body, nil
	}
	if !carriesChanges(r.URL.Path) || !mayBeGzipped(r.Header) {
		return body, nil
	}
	body.size, r.Body = 0, body
	data, err := readBody(r, "request", limit)
	if err != nil {
		return nil, err
	}
	if body.size = max(inflatedSize(r.Header, data, limit), body.read); body.size > limit {
		return nil, tooLarge("decompressed request", limit)
	}
	return io.NopCloser(bytes.NewReader(data)), body.cover(body.size)
}
