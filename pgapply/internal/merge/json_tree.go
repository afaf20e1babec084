package merge

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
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
	meaning meaning
	// keys has an object's keys in their order, and members its values. elements has an array's.
	keys     []string
	members  map[string]member
	elements []*node
}

type meaning [sha256.Size]byte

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
		reader := jsonReader{text, json.NewDecoder(strings.NewReader(text))}
		reader.decoder.UseNumber()
		nodes[i] = reader.value()
	}
	return nodes, nil
}

// jsonReader reads a text that is known to be valid.
type jsonReader struct {
	text    string
	decoder *json.Decoder
}

// token returns the next token, and where it starts.
func (r jsonReader) token() (json.Token, int) {
	start := len(r.text) - len(strings.TrimLeft(r.text[r.decoder.InputOffset():], " \t\r\n,:"))
	token, _ := r.decoder.Token()
	return token, start
}

func (r jsonReader) since(start int) string { return r.text[start:r.decoder.InputOffset()] }

func (r jsonReader) value() *node {
	n := &node{}
	token, start := r.token()
	if number, isNumber := token.(json.Number); isNumber {
		token = json.Number(codec.NormalDecimal(string(number)))
	}
	content := fmt.Appendf(nil, "%T %v", token, token)
	switch token {
	case json.Delim('{'):
		r.readMembers(n)
		for _, key := range slices.Sorted(maps.Keys(n.members)) {
			content = append(fmt.Appendf(content, "%q", key), n.members[key].value.meaning[:]...)
		}
	case json.Delim('['):
		for r.decoder.More() {
			element := r.value()
			n.elements, content = append(n.elements, element), append(content, element.meaning[:]...)
		}
		r.token()
	}
	n.text, n.meaning = r.since(start), sha256.Sum256(content)
	return n
}

// readMembers reads up to the end of an object. Of a key that is there twice the last value counts, as in PostgreSQL.
func (r jsonReader) readMembers(n *node) {
	n.members = map[string]member{}
	for r.decoder.More() {
		token, start := r.token()
		key, _ := token.(string)
		if _, isRepeated := n.members[key]; !isRepeated {
			n.keys = append(n.keys, key)
		}
		quotedKey := r.since(start)
		n.members[key] = member{quotedKey, r.value()}
	}
	r.token()
}
