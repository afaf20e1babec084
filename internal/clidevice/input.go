package clidevice

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/payload"
)

// ReadPush reads a payload, or Change messages in JSON: an array of them, or one after another.
func ReadPush(content []byte) (*syncgatev1.PushRequest, error) {
	if bytes.HasPrefix(content, []byte("CLSY")) {
		_, err := payload.Decode(content, math.MaxInt32)
		return &syncgatev1.PushRequest{Payload: content}, err
	}
	text, err := input.DecodeText(content)
	if err != nil {
		return nil, fmt.Errorf("neither a payload nor JSON: %w", err)
	}
	request := &syncgatev1.PushRequest{}
	for decoder := json.NewDecoder(strings.NewReader(text)); ; {
		items, err := nextItems(decoder)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, fmt.Errorf("neither a payload nor valid JSON: line %d: %w", faultyLine(text, decoder), err)
		}
		for _, item := range items {
			change := &syncgatev1.Change{}
			if err := protojson.Unmarshal(item, change); err != nil {
				return nil, fmt.Errorf("change %d: %w; see syncgate push --help", len(request.Changes)+1, err)
			}
			request.Changes = append(request.Changes, change)
		}
	}
	if len(request.Changes) == 0 {
		return nil, errors.New("there are no changes in it")
	}
	return request, nil
}

func nextItems(decoder *json.Decoder) (items []json.RawMessage, err error) {
	var value json.RawMessage
	if err := decoder.Decode(&value); err != nil {
		return nil, err
	}
	if value[0] != '[' {
		return []json.RawMessage{value}, nil
	}
	err = json.Unmarshal(value, &items)
	return items, err
}

// faultyLine finds where the decoder failed. Parsing the value again gives an offset from a known start.
func faultyLine(text string, decoder *json.Decoder) int {
	offset := decoder.InputOffset()
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text[offset:]), new(json.RawMessage))); ok {
		offset += max(syntax.Offset-1, 0)
	}
	return 1 + strings.Count(text[:offset], "\n")
}
