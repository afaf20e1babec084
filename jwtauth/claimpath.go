package jwtauth

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var pathStep = regexp.MustCompile(`^(?:\.([^."'\[\]\s]+)|\."([^"]+)"|\[(\d{1,4})\])`)

// ClaimPath points to a value among a token's claims. The zero value points nowhere.
type ClaimPath struct {
	text string
	// steps holds a string for each member and an int for each index.
	steps []any
	// isList is set for a path that ends in [*], which stands for every item of a list.
	isList bool
}

func claimNamed(name string) ClaimPath { return ClaimPath{text: name, steps: []any{name}} }

// ParseClaimPath reads a claim's name, or a path such as .realm_access.roles[0] or ."https://example.com/role".
// A role's path may end in [*], as in .realm_access.roles[*].
func ParseClaimPath(text string) (ClaimPath, error) {
	if text != "" && text[0] != '.' {
		if strings.ContainsAny(text, `["`) {
			return ClaimPath{}, fmt.Errorf("%s looks like a path, which must start with a dot", text)
		}
		return claimNamed(text), nil
	}
	path := ClaimPath{text: text}
	rest, isList := strings.CutSuffix(text, "[*]")
	for path.isList = isList; rest != ""; {
		step := pathStep.FindStringSubmatch(rest)
		if step == nil {
			return ClaimPath{}, fmt.Errorf(`cannot read the path at %s: each step is .name, ."name" or [0], and the last may be [*]`, rest)
		}
		if index, err := strconv.Atoi(step[3]); err == nil {
			path.steps = append(path.steps, index)
		} else {
			path.steps = append(path.steps, step[1]+step[2])
		}
		rest = rest[len(step[0]):]
	}
	return path, nil
}

// IsZero reports whether the path points nowhere.
func (p ClaimPath) IsZero() bool { return len(p.steps) == 0 }

// String returns the path as it was written.
func (p ClaimPath) String() string { return p.text }

// valueIn returns nil if there is nothing at the path.
func (p ClaimPath) valueIn(claims map[string]any) any {
	var value any = claims
	for _, step := range p.steps {
		switch step := step.(type) {
		case string:
			members, _ := value.(map[string]any)
			value = members[step]
		case int:
			items, _ := value.([]any)
			if step >= len(items) {
				return nil
			}
			value = items[step]
		}
	}
	return value
}

// nameIn returns the text or the number at the path, and "" for anything else.
func (p ClaimPath) nameIn(claims map[string]any) string {
	switch value := p.valueIn(claims).(type) {
	case string:
		return value
	case json.Number:
		return value.String()
	}
	return ""
}

// Set puts value at the path, making the objects and arrays that lead to it.
//
// Only syncgate's own packages need it.
func (p ClaimPath) Set(claims map[string]any, value any) {
	if p.isList {
		value = []any{value}
	}
	for i := len(p.steps) - 1; i > 0; i-- {
		switch step := p.steps[i].(type) {
		case string:
			value = map[string]any{step: value}
		case int:
			value = append(make([]any, step), value)
		}
	}
	if !p.IsZero() {
		name, _ := p.steps[0].(string) // A path starts with a dot.
		claims[name] = value
	}
}
