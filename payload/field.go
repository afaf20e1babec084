package payload

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
)

// A field starts with the byte width<<3 | tag.
const (
	tagNegativeInteger = iota
	tagInteger
	tagFloat
	tagText
	tagBlob
	tagNull
	tagMinInteger
	tagNegativeFloat
)

var errTruncated = errors.New("it ends in the middle of a field")

// AppendValue appends v as one tagged field.
//
// Only syncgate's own packages need it.
func AppendValue(dst []byte, v Value) []byte {
	switch v.kind {
	case TypeInteger:
		return appendInteger(dst, v.Integer())
	case TypeFloat:
		tag, f := byte(tagFloat), v.Float()
		if f < 0 {
			tag, f = tagNegativeFloat, -f
		}
		return binary.LittleEndian.AppendUint64(append(dst, tag), math.Float64bits(f))
	case TypeText:
		return appendData(dst, tagText, v.data)
	case TypeBlob:
		return appendData(dst, tagBlob, v.data)
	default:
		return append(dst, tagNull)
	}
}

// DecodeValue decodes exactly one tagged field.
//
// Only syncgate's own packages need it.
func DecodeValue(field []byte) (Value, error) {
	r := fieldReader{rest: string(field)}
	v := r.value()
	return v, r.finish()
}

func appendInteger(dst []byte, n int64) []byte {
	switch {
	case n == math.MinInt64:
		return append(dst, tagMinInteger)
	case n < 0:
		return appendMagnitude(dst, tagNegativeInteger, uint64(-n))
	default:
		return appendMagnitude(dst, tagInteger, uint64(n))
	}
}

func appendData(dst []byte, tag byte, data string) []byte {
	return append(appendMagnitude(dst, tag, uint64(len(data))), data...)
}

func appendMagnitude(dst []byte, tag byte, n uint64) []byte {
	width := max(1, (bits.Len64(n)+7)/8)
	dst = append(dst, byte(width)<<3|tag)
	for shift := 8 * (width - 1); shift >= 0; shift -= 8 {
		dst = append(dst, byte(n>>shift))
	}
	return dst
}

// fieldReader reads fields without copying. The first error sticks, so callers check once.
type fieldReader struct {
	rest string
	err  error
}

func (r *fieldReader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.rest = ""
}

func (r *fieldReader) finish() error {
	if r.rest != "" {
		r.fail(fmt.Errorf("%d bytes follow the last field", len(r.rest)))
	}
	return r.err
}

func (r *fieldReader) take(n uint64) string {
	if n > uint64(len(r.rest)) {
		r.fail(errTruncated)
		return ""
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *fieldReader) magnitude(width byte) (n uint64) {
	if width > 8 {
		r.fail(fmt.Errorf("a number is %d bytes wide", width))
	}
	digits := r.take(uint64(width))
	for i := range len(digits) {
		n = n<<8 | uint64(digits[i])
	}
	return n
}

func (r *fieldReader) value() Value {
	if r.rest == "" {
		r.fail(errTruncated)
		return Value{}
	}
	tag, width := r.rest[0]&7, r.rest[0]>>3
	r.rest = r.rest[1:]
	switch tag {
	case tagInteger, tagNegativeInteger:
		n := r.magnitude(width)
		if n > math.MaxInt64 {
			r.fail(errors.New("an integer exceeds 64 bits"))
		}
		if tag == tagNegativeInteger {
			n = -n
		}
		return Value{kind: TypeInteger, number: n}
	case tagMinInteger:
		return Integer(math.MinInt64)
	case tagFloat, tagNegativeFloat:
		f := math.Float64frombits(bits.ReverseBytes64(r.magnitude(8)))
		if tag == tagNegativeFloat {
			f = -f
		}
		return Float(f)
	case tagText:
		return Text(r.take(r.magnitude(width)))
	case tagBlob:
		return Value{kind: TypeBlob, data: r.take(r.magnitude(width))}
	default:
		return Value{}
	}
}

func (r *fieldReader) expect(want Type, name string) Value {
	v := r.value()
	if v.kind != want {
		r.fail(fmt.Errorf("the %s is %s, not %s", name, v.kind, want))
	}
	return v
}

// data is expect for a text or a blob. Most have a length of one byte, and are read at once.
func (r *fieldReader) data(tag byte, name string) string {
	if rest := r.rest; len(rest) >= 2 && rest[0] == 1<<3|tag && len(rest) >= 2+int(rest[1]) {
		r.rest = rest[2+int(rest[1]):]
		return rest[2 : 2+int(rest[1])]
	}
	if tag == tagText {
		return r.expect(TypeText, name).data
	}
	return r.expect(TypeBlob, name).data
}

// integer is expect for an integer. Most take one byte, and are read at once.
func (r *fieldReader) integer(name string) int64 {
	if rest := r.rest; len(rest) >= 2 && rest[0] == 1<<3|tagInteger {
		r.rest = rest[2:]
		return int64(rest[1])
	}
	return r.expect(TypeInteger, name).Integer()
}
