package merge

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/pgapply/internal/codec"
)

// node is a JSON value. A nil node is a key that its object lacks.
type node struct {
	// text is the value as it was written, so that a merge changes no number's digits and no string's escapes.
	text string
	// meaning is the same for two spellings of one value, such as 1.0 and 1, or an object with its keys in another order.
	meaning string
	// keys has an object's keys in their order, and members its values.
	keys    []string
	members map[string]member
	// elements is only kept for an array that is the whole text. Any other is merged as one value.
	elements []*node
}

type member struct {
	// quotedKey is the key as it was written.
	quotedKey string
	value     *node
}

func (n *node) isObject() bool { return n != nil && n.text[0] == '{' }

func (n *node) isArray() bool { return n != nil && n.text[0] == '[' }

func (n *node) member(key string) member {
	if n == nil {
		return member{}
	}
	return n.members[key]
}

func same(a, b *node) bool { return a == b || a != nil && b != nil && a.meaning == b.meaning }

// parseJSON reads each text in one pass.
func parseJSON(texts ...string) ([]*node, error) {
	nodes := make([]*node, len(texts))
	for i, text := range texts {
		// This also limits the depth, to 10,000.
		if !json.Valid([]byte(text)) {
			return nil, ErrNotOfKind
		}
		nodes[i] = new((&jsonReader{text}).value(true))
	}
	return nodes, nil
}

// jsonReader takes values from the start of a text that is known to be valid. A json.Decoder's tokens take many times as long.
type jsonReader struct{ rest string }

// next skips to the next token, and returns its first byte.
func (r *jsonReader) next() byte {
	for strings.IndexByte(" \t\r\n,:", r.rest[0]) >= 0 {
		r.rest = r.rest[1:]
	}
	return r.rest[0]
}

func (r *jsonReader) take(length int) string {
	taken := r.rest[:length]
	r.rest = r.rest[length:]
	return taken
}

func (r *jsonReader) value(keepsElements bool) (n node) {
	first := r.next()
	start := r.rest
	switch first {
	case '{':
		r.readObject(&n)
	case '[':
		r.readArray(&n, keepsElements)
	case '"':
		n.meaning = r.readString()
	default:
		n.meaning = r.readLiteral()
	}
	n.text = start[:len(start)-len(r.rest)]
	return n
}

// readString returns a string without its escapes, after a quote that no other value's meaning starts with.
func (r *jsonReader) readString() string {
	end := 1
	for ; r.rest[end] != '"'; end++ {
		if r.rest[end] == '\\' {
			end++
		}
	}
	quoted := r.take(end + 1)
	var decoded string
	if !strings.Contains(quoted, `\`) || json.Unmarshal([]byte(quoted), &decoded) != nil {
		return quoted[:end]
	}
	return `"` + decoded
}

// readLiteral reads a number, true, false or null.
func (r *jsonReader) readLiteral() string {
	end := 0
	for end < len(r.rest) && strings.IndexByte(" \t\r\n,]}", r.rest[end]) < 0 {
		end++
	}
	return codec.NormalDecimal(r.take(end))
}

func appendMeaning(content []byte, meaning string) []byte {
	return append(binary.AppendUvarint(content, uint64(len(meaning))), meaning...)
}

// digest keeps the meaning of an object or an array short, however deep that is.
func digest(bracket string, content []byte) string {
	sum := sha256.Sum256(content)
	return bracket + string(sum[:])
}

func (r *jsonReader) readArray(n *node, keepsElements bool) {
	var content []byte
	for r.take(1); r.next() != ']'; {
		element := r.value(false)
		if content = appendMeaning(content, element.meaning); keepsElements {
			n.elements = append(n.elements, new(element))
		}
	}
	r.take(1)
	n.meaning = digest("[", content)
}

// readObject takes the last value of a key that is there twice, as PostgreSQL does.
func (r *jsonReader) readObject(n *node) {
	n.members = map[string]member{}
	for r.take(1); r.next() != '}'; {
		key := r.value(false)
		if _, isRepeated := n.members[key.meaning]; !isRepeated {
			n.keys = append(n.keys, key.meaning)
		}
		n.members[key.meaning] = member{key.text, new(r.value(false))}
	}
	r.take(1)
	var content []byte
	for _, key := range slices.Sorted(maps.Keys(n.members)) {
		content = appendMeaning(appendMeaning(content, key), n.members[key].value.meaning)
	}
	n.meaning = digest("{", content)
}
