package testkit

import (
	"context"
	"maps"
	"slices"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/payload"
)

// Write returns a change without clocks, which means "write this now".
func Write(table string, key any, cells Cells) *syncgatev1.Change {
	change := newChange(table, EncodeKey(key))
	for column, value := range cells {
		change.Values[column] = messages.Value(Value(value))
	}
	return change
}

// WriteAt returns a change that gives each of cells this version, in the life of the row that causalLength names.
func WriteAt(table string, key any, cells Cells, causalLength, version int64) *syncgatev1.Change {
	change := Write(table, key, cells)
	change.CausalLength = causalLength
	for column := range cells {
		change.Versions[column] = version
	}
	return change
}

// Delete returns a change without clocks, which means "delete this now".
func Delete(table string, key any) *syncgatev1.Change {
	change := newChange(table, EncodeKey(key))
	change.Deleted = true
	return change
}

// Condition returns one of a subset's.
func Condition(column string, operator syncgatev1.Operator, values ...any) *syncgatev1.Condition {
	condition := &syncgatev1.Condition{Column: column, Operator: operator}
	for _, value := range values {
		condition.Values = append(condition.Values, messages.Value(Value(value)))
	}
	return condition
}

// KeyOf encodes a key from the API.
func KeyOf(key []*syncgatev1.Value) payload.Key {
	var values []payload.Value
	for _, v := range key {
		values = append(values, ValueOf(v))
	}
	return payload.NewKey(values...)
}

// ValueOf converts a value of the API.
func ValueOf(v *syncgatev1.Value) payload.Value { return messages.ValueOf(v) }

func newChange(table string, key payload.Key) *syncgatev1.Change {
	change := &syncgatev1.Change{Table: table, Values: map[string]*syncgatev1.Value{}, Versions: map[string]int64{}}
	for _, v := range key.Values() {
		change.Key = append(change.Key, messages.Value(v))
	}
	return change
}

// groupByRow turns one device's cells, which have one causal length for each row, into typed changes.
func groupByRow(cells []payload.Change) (changes []*syncgatev1.Change) {
	byRow := map[rowID]*syncgatev1.Change{}
	for _, c := range cells {
		id := rowID{c.Table, c.Key}
		if byRow[id] == nil {
			byRow[id] = newChange(c.Table, c.Key)
			byRow[id].CausalLength = c.CausalLength
			changes = append(changes, byRow[id])
		}
		if c.Column != payload.RowMarker {
			byRow[id].Values[c.Column], byRow[id].Versions[c.Column] = messages.Value(c.Value), c.ColumnVersion
		}
	}
	return changes
}

func splitIntoCells(changes []*syncgatev1.Change) (cells []payload.Change) {
	for _, change := range changes {
		c := payload.Change{
			Table: change.GetTable(), Key: KeyOf(change.GetKey()), CausalLength: change.GetCausalLength(),
			Column: payload.RowMarker, ColumnVersion: change.GetCausalLength(),
		}
		if len(change.GetValues()) == 0 {
			cells = append(cells, c)
		}
		for _, column := range slices.Sorted(maps.Keys(change.GetValues())) {
			c.Column, c.Value, c.ColumnVersion = column, ValueOf(change.GetValues()[column]), change.GetVersions()[column]
			cells = append(cells, c)
		}
	}
	return cells
}

// rpcLink is a link through SyncService.
type rpcLink struct {
	ctx      context.Context
	client   syncgatev1connect.SyncServiceClient
	site     payload.SiteID
	maxBytes int64
	typed    bool
	gaps     bool
	subset   *syncgatev1.Subset
}

func (l rpcLink) push(changes []payload.Change, sent, version int64) (int64, *syncgatev1.PushResponse, error) {
	if len(changes) == 0 {
		return sent, nil, nil
	}
	request := &syncgatev1.PushRequest{SiteId: l.site[:], Version: version}
	if l.gaps {
		request.FirstVersion = sent + 1
	}
	if l.typed {
		request.Changes = groupByRow(changes)
	} else {
		request.Payload = payload.New(changes...).Encode()
	}
	reply, err := l.client.Push(l.ctx, connect.NewRequest(request))
	if err != nil {
		return sent, nil, err
	}
	if reply.Msg.GetAcknowledged() {
		sent = version
	} else if l.gaps {
		sent = min(sent, reply.Msg.GetAcknowledgedVersion())
	}
	return sent, reply.Msg, nil
}

func (l rpcLink) pull(cursor string) (Page, error) {
	request := &syncgatev1.PullRequest{SiteId: l.site[:], Cursor: cursor, Decoded: l.typed, MaxBytes: l.maxBytes, Subset: l.subset}
	reply, err := l.client.Pull(l.ctx, connect.NewRequest(request))
	if err != nil {
		return Page{}, err
	}
	page := Page{Cursor: reply.Msg.GetCursor(), More: reply.Msg.GetMore(), Acknowledged: reply.Msg.GetAcknowledgedVersion()}
	if l.typed {
		page.Changes = splitIntoCells(reply.Msg.GetChanges())
	} else {
		page.Changes, err = decodePage(reply.Msg.GetPayload())
	}
	return page, err
}
