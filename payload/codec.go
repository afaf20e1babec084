package payload

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/pierrec/lz4/v4"

	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/internal/rowindex/runs"
)

// HeaderSize is the size of the header that precedes the changes.
//
// Only syncgate's own packages need it.
const HeaderSize = 32

const (
	signature       = "CLSY"
	fieldsPerChange = 9
)

// Decode's errors wrap one of these.
var (
	ErrDamaged  = errors.New("damaged payload")
	ErrTooLarge = errors.New("payload too large")
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// ExpandedSize returns the size that data's header claims for its changes, so that a caller can budget memory.
//
// Only syncgate's own packages need it.
func ExpandedSize(data []byte) int64 {
	if len(data) < HeaderSize {
		return 0
	}
	return max(int64(binary.BigEndian.Uint32(data[8:])), int64(len(data)-HeaderSize))
}

// Decode checks all of data, which may take at most maxBytes both as sent and as expanded.
// The result may share data's memory, so the caller must not change it afterwards.
func Decode(data []byte, maxBytes int64) (*Payload, error) { return decode(data, maxBytes, nil) }

// decode also records the rows in index, unless that is nil.
func decode(data []byte, maxBytes int64, index *runs.Index) (*Payload, error) {
	switch {
	case int64(len(data)) > maxBytes:
		return nil, fmt.Errorf("%w: it has %d bytes and the limit is %d", ErrTooLarge, len(data), maxBytes)
	case len(data) < HeaderSize:
		return nil, damaged("it has %d bytes, fewer than the %d of a header", len(data), HeaderSize)
	case string(data[:4]) != signature:
		return nil, damaged("it does not start with %s", signature)
	}
	p := &Payload{
		Format:        int(data[4]),
		WriterVersion: [3]byte(data[5:8]),
		SchemaHash:    binary.BigEndian.Uint64(data[18:]),
		body:          slices.Clip(data[HeaderSize:]),
	}
	expanded := int64(binary.BigEndian.Uint32(data[8:]))
	switch fields := binary.BigEndian.Uint16(data[12:]); {
	case p.Format != 1 && p.Format != 2:
		return nil, damaged("format %d is unknown; formats 1 and 2 are supported", p.Format)
	case fields != fieldsPerChange:
		return nil, damaged("it has %d fields per change, not %d", fields, fieldsPerChange)
	case expanded > maxBytes:
		return nil, fmt.Errorf("%w: it expands to %d bytes and the limit is %d", ErrTooLarge, expanded, maxBytes)
	case p.Format == 2 && [6]byte(data[26:]) != checksum(p.body):
		return nil, damaged("its checksum does not match")
	}
	if expanded > 0 {
		var err error
		if p.body, err = expand(p.body, expanded); err != nil {
			return nil, err
		}
	}
	if err := p.readChanges(index); err != nil {
		return nil, err
	}
	if declared := binary.BigEndian.Uint32(data[14:]); int64(declared) != int64(p.count) {
		return nil, damaged("its header counts %d changes and its body has %d", declared, p.count)
	}
	return p, nil
}

// readChanges checks, counts and indexes the changes in one pass.
func (p *Payload) readChanges(index *runs.Index) error {
	for r := p.readerAt(0); r.rest != ""; {
		p.count++
		position := len(p.body) - len(r.rest)
		c := r.change()
		if err := c.Key.scan(func(Value) {}); err != nil {
			r.fail(err)
		}
		if r.err != nil {
			return damaged("change %d: %v", p.count, r.err)
		}
		if index != nil {
			index.Add(position, c.Table, string(c.Key), c.CausalLength)
		}
	}
	private.Get(p).Index = index
	return nil
}

// Encode returns the payload's bytes, compressed if that makes them fewer.
func (p *Payload) Encode() []byte {
	out := make([]byte, HeaderSize+len(p.body))
	copy(out, signature)
	out[4] = byte(max(p.Format, 1))
	copy(out[5:], p.WriterVersion[:])
	binary.BigEndian.PutUint16(out[12:], fieldsPerChange)
	binary.BigEndian.PutUint32(out[14:], uint32(p.count))
	binary.BigEndian.PutUint64(out[18:], p.SchemaHash)

	// With a destination no larger than the source, lz4 gives up on what it cannot shrink.
	if n, err := lz4.CompressBlock(p.body, out[HeaderSize:], nil); err == nil && 0 < n && n < len(p.body) {
		binary.BigEndian.PutUint32(out[8:], uint32(len(p.body)))
		out = out[:HeaderSize+n]
	} else {
		copy(out[HeaderSize:], p.body)
	}
	sum := checksum(out[HeaderSize:])
	copy(out[26:], sum[:])
	return out
}

func checksum(body []byte) [6]byte {
	hash := fnv.New64a()
	_, _ = hash.Write(body)
	return [6]byte(hash.Sum(nil)[2:])
}
