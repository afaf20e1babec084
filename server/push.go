package server

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/rowindex"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// pushFields is what PushRequest and SyncRequest share.
type pushFields interface {
	proto.Message
	GetSiteId() []byte
	GetPayload() []byte
	GetChanges() []*syncgatev1.Change
	GetVersion() int64
	GetFirstVersion() int64
}

// pushOf checks and decodes the push in an RPC, which has either a payload or typed changes.
func (s *server) pushOf(ctx context.Context, fields pushFields) (*pgapply.Push, error) {
	push := &pgapply.Push{Version: fields.GetVersion(), FirstVersion: fields.GetFirstVersion()}
	err := checkKnownFields("the request", fields)
	switch {
	case err != nil:
		err = invalid("%v", err)
	case push.Version < 0:
		err = invalid("version is %d and cannot be negative", push.Version)
	case push.FirstVersion < 0 || push.FirstVersion > push.Version:
		err = invalid("first_version is %d, and must be from 0 to version", push.FirstVersion)
	case len(fields.GetPayload()) == 0:
		push.Changes, err = s.encodeChanges(ctx, fields)
	case len(fields.GetChanges()) == 0:
		push.Changes, err = s.decodePayload(ctx, fields.GetPayload())
	default:
		err = invalid("send payload or changes, not both")
	}
	return push, err
}

// decodePayload checks and decodes a device's payload. Later steps use the index that this makes; see internal/rowindex.
func (s *server) decodePayload(ctx context.Context, data []byte) (*payload.Payload, error) {
	if err := s.reserveExpanded(ctx, payload.ExpandedSize(data)); err != nil {
		return nil, err
	}
	changes, err := rowindex.Decode(data, s.MaxPayloadBytes)
	if err != nil {
		return nil, err
	}
	// To the engine, a length below 1 means "write this now" or "delete this now". No SQLite device sends that on purpose.
	for _, run := range rowindex.Of(changes).Runs {
		if run.CausalLength < 1 {
			return nil, fmt.Errorf("%w: a change has the causal length %d, and the least is 1", payload.ErrDamaged, run.CausalLength)
		}
	}
	return changes, nil
}
