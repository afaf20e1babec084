package server

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/messages"
)

// Protobuf ignores a field that it does not know. In a push that loses data: {"string": "x"} for {"text": "x"} would write
// NULL, and "change" for "changes" would be acknowledged. So requests that carry changes may have none.
// Nor may ForgetDevice, where a misspelt keep_if_waiting would destroy the waiting rows.

// strictJSON is Connect's JSON codec, but refuses unknown fields. It is named for a content type.
type strictJSON string

// withStrictJSON replaces the codec under both the names that Connect knows it by.
func withStrictJSON() connect.HandlerOption {
	return connect.WithHandlerOptions(connect.WithCodec(strictJSON("json")), connect.WithCodec(strictJSON("json; charset=utf-8")))
}

func (c strictJSON) Name() string { return string(c) }

func (strictJSON) Marshal(message any) ([]byte, error) {
	return protojson.Marshal(message.(proto.Message))
}

func (strictJSON) Unmarshal(data []byte, message any) error {
	return shortened(protojson.Unmarshal(data, message.(proto.Message)))
}

// shortened is for an error that quotes a field's name, which may be of any length.
func shortened(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(messages.ValidText(fmt.Sprintf("%.300s", err)))
}

// strictSubsetJSON is for Pull and Watch. They ignore a field that they do not know, but not inside a subset. There an unknown
// operator would be read as equality, and a misspelt part would take rows off the device, or send it everything.
type strictSubsetJSON struct{ strictJSON }

func withStrictSubsetJSON() connect.HandlerOption {
	return connect.WithHandlerOptions(connect.WithCodec(strictSubsetJSON{"json"}), connect.WithCodec(strictSubsetJSON{"json; charset=utf-8"}))
}

func (c strictSubsetJSON) Unmarshal(data []byte, message any) error {
	var fields map[string]json.RawMessage
	if json.Unmarshal(data, &fields) == nil && fields["subset"] != nil && string(fields["subset"]) != "null" {
		if err := c.strictJSON.Unmarshal(fields["subset"], &syncgatev1.Subset{}); err != nil {
			return fmt.Errorf("in the subset: %w", err)
		}
	}
	return shortened(protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, message.(proto.Message)))
}

// checkKnownFields is for the binary encoding, in which a field has a number and no name.
func checkKnownFields(where string, message proto.Message) error {
	unknown := message.ProtoReflect().GetUnknown()
	if len(unknown) == 0 {
		return nil
	}
	number, _, _ := protowire.ConsumeTag(unknown)
	return fmt.Errorf("%s has the unknown field number %d; the client may be newer than this gateway", where, number)
}

func checkKnownExchangeFields(request *syncgatev1.ExchangeRequest) error {
	upload := request.GetUpload()
	for _, run := range upload.GetRows() {
		if err := checkKnownFields("a run of rows", run); err != nil {
			return err
		}
		for _, edit := range run.GetEdits() {
			if err := checkKnownFields("an edit", edit); err != nil {
				return err
			}
		}
	}
	for _, table := range upload.GetSchema().GetTables() {
		if err := checkKnownFields("a table of the schema", table); err != nil {
			return err
		}
	}
	return cmp.Or(checkKnownFields("the request", request), checkKnownFields("the upload", upload), checkKnownFields("the schema", upload.GetSchema()))
}

// checkKnownSubsetFields keeps a device from being sent what a newer kind of subset would have left out.
func checkKnownSubsetFields(subset *syncgatev1.Subset) error {
	err := checkKnownFields("the subset", subset)
	for _, table := range subset.GetTables() {
		err = cmp.Or(err, checkKnownFields("a table of the subset", table), checkKnownFields("the columns of the subset", table.GetColumns()))
		for _, condition := range table.GetWhere() {
			err = cmp.Or(err, checkKnownFields("a condition of the subset", condition))
			for _, value := range condition.GetValues() {
				err = cmp.Or(err, checkKnownFields("a value of the subset", value))
			}
		}
	}
	if err != nil {
		return invalid("%v", err)
	}
	return nil
}

func checkKnownChangeFields(change *syncgatev1.Change) error {
	for _, value := range change.GetKey() {
		if err := checkKnownFields("a value of the key", value); err != nil {
			return err
		}
	}
	for _, value := range change.GetValues() {
		if err := checkKnownFields("a value", value); err != nil {
			return err
		}
	}
	for _, value := range change.GetBases() {
		if err := checkKnownFields("a base", value); err != nil {
			return err
		}
	}
	return checkKnownFields("the change", change)
}
