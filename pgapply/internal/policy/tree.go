// Package policy reads what PostgreSQL stores of a policy, to tell whom a write can concern. Whatever it does not recognise
// counts as concerning everyone.
package policy

import "strings"

// node is a part of a pg_node_tree, which looks like {VAR :varno 1 :varattno 2}. It is a word, a list, or a thing with fields.
// The methods take nil for a part that is missing.
type node struct {
	// word is the text of a word, or the name of a thing, such as VAR.
	word   string
	items  []*node
	fields map[string]*node
}

func (n *node) is(word string) bool { return n != nil && n.word == word }

// field returns the first value of a field. Only a constant's bytes take several, and are in the items of that first.
func (n *node) field(name string) *node {
	if n == nil {
		return nil
	}
	return n.fields[name]
}

func (n *node) text() string {
	if n == nil {
		return ""
	}
	return n.word
}

func (n *node) list() []*node {
	if n == nil {
		return nil
	}
	return n.items
}

// walk visits a node and all that is inside it.
func (n *node) walk(visit func(*node)) {
	visit(n)
	for _, item := range n.items {
		item.walk(visit)
	}
	for _, value := range n.fields {
		value.walk(visit)
	}
}

// treeReader has the text that is still to be read.
type treeReader struct{ rest string }

// peek returns the next token: a bracket, or a word, in which a backslash takes the next byte as it is.
func (r *treeReader) peek() string {
	r.rest = strings.TrimLeft(r.rest, " \n\t")
	end := 0
	for end < len(r.rest) && !strings.ContainsAny(r.rest[end:end+1], " \n\t(){}") {
		if r.rest[end] == '\\' {
			end++
		}
		end++
	}
	return r.rest[:min(max(end, 1), len(r.rest))]
}

func (r *treeReader) next() string {
	token := r.peek()
	r.rest = r.rest[len(token):]
	return token
}

// until reports whether there is more before a closing bracket, and takes that bracket if not.
func (r *treeReader) until(closing string) bool {
	if token := r.peek(); token != closing && token != "" {
		return true
	}
	r.next()
	return false
}

func (r *treeReader) read() *node {
	n := &node{word: r.next()}
	switch n.word {
	case "(":
		for r.until(")") {
			n.items = append(n.items, r.read())
		}
	case "{":
		n.word, n.fields = r.next(), map[string]*node{}
		for last := n; r.until("}"); {
			if name, isField := strings.CutPrefix(r.peek(), ":"); isField {
				r.next()
				last = r.read()
				n.fields[name] = last
			} else {
				last.items = append(last.items, r.read())
			}
		}
	}
	return n
}
