package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/internal/rowindex"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// encodeChanges turns typed changes into the cells that a SQLite device would have sent.
func (s *server) encodeChanges(ctx context.Context, fields pushFields) (*payload.Payload, error) {
	var size int64
	for _, change := range fields.GetChanges() {
		// Every cell repeats the table and the key.
		repeated := 64 + len(change.GetTable()) + proto.Size(&syncgatev1.Change{Key: change.GetKey()})
		size += int64(proto.Size(change)) + int64(repeated)*int64(len(change.GetValues())+2*len(change.GetBases()))
	}
	if err := s.reserveExpanded(ctx, min(size, s.MaxPayloadBytes)); err != nil {
		return nil, err
	}
	var encoded rowindex.Builder
	names := newEditNames(fields)
	for i, change := range fields.GetChanges() {
		if err := cmp.Or(checkKnownChangeFields(change), checkChange(change)); err != nil {
			return nil, invalid("changes[%d]: %v", i, err)
		}
		for _, cell := range cellsOf(change, names) {
			copy(cell.SiteID[:], fields.GetSiteId())
			cell.DBVersion, cell.Seq = fields.GetVersion(), int64(encoded.Payload().Len())
			encoded.Append(cell)
			// Every cell repeats its row's key, so a small request can make a large payload.
			if int64(encoded.Payload().Size()) > s.MaxPayloadBytes {
				return nil, tooLarge("list of changes", s.MaxPayloadBytes)
			}
		}
	}
	return encoded.Payload(), nil
}

// checkChange refuses a change that contradicts itself, since guessing what was meant could lose data.
func checkChange(change *syncgatev1.Change) error {
	length := change.GetCausalLength()
	switch {
	case change.GetTable() == "":
		return errors.New("table is required")
	case len(change.GetKey()) == 0 || len(change.GetKey()) > payload.MaxKeyColumns:
		return fmt.Errorf("key has %d values and must have 1 to %d", len(change.GetKey()), payload.MaxKeyColumns)
	case change.GetAccessLost():
		return errors.New("access_lost is set by pulls only; pushing it back would delete a row that others still use")
	case length < 0:
		return errors.New("causal_length cannot be negative")
	case length == 0 && len(change.GetVersions()) > 0:
		return errors.New("versions need a causal_length")
	case change.GetDeleted() && payload.Alive(length):
		return errors.New("a deleted row has an even causal_length")
	case isDelete(change) && len(change.GetValues()) > 0:
		return errors.New("a deleted row has no values")
	case len(change.GetEditId()) > maxEditIDBytes:
		return fmt.Errorf("edit_id may have %d bytes", maxEditIDBytes)
	case len(change.GetEditId()) > 0 && len(change.GetBases()) == 0:
		return errors.New("edit_id is for a change with bases")
	}
	return checkColumns(change)
}

func checkColumns(change *syncgatev1.Change) error {
	seen := map[string]bool{}
	for column := range change.GetValues() {
		folded := payload.FoldName(column)
		_, isReserved := edits.ParseBaseCell(column)
		switch {
		case column == "" || isReserved || folded == payload.FoldName(payload.RowMarker):
			return fmt.Errorf("%q is not a column name", column)
		case seen[folded]:
			return fmt.Errorf("values has the column %.64q twice; names match without regard to case", folded)
		case change.GetCausalLength() > 0 && change.GetVersions()[column] < 1:
			return fmt.Errorf("with a causal_length, the column %.64q needs a version of 1 or more", column)
		}
		seen[folded] = true
	}
	for column := range change.GetVersions() {
		if _, found := change.GetValues()[column]; !found {
			return fmt.Errorf("the column %.64q has a version and no value", column)
		}
	}
	for column := range change.GetBases() {
		if _, found := change.GetValues()[column]; !found {
			return fmt.Errorf("the column %.64q has a base and no value", column)
		}
	}
	return nil
}

func isDelete(change *syncgatev1.Change) bool {
	return change.GetDeleted() || change.GetCausalLength() > 0 && !payload.Alive(change.GetCausalLength())
}

func cellsOf(change *syncgatev1.Change, names *editNames) []payload.Change {
	row := payload.Change{Table: change.GetTable(), Key: messages.KeyOf(change.GetKey()), CausalLength: change.GetCausalLength()}
	if row.CausalLength == 0 {
		row.CausalLength = pgapply.WriteNow
		if change.GetDeleted() {
			row.CausalLength = pgapply.DeleteNow
		}
	}
	var cells []payload.Change
	// As on a device, the marker goes with deletes, re-inserts and rows that have only a key.
	if row.CausalLength > 1 || len(change.GetValues()) == 0 {
		marker := row
		marker.Column, marker.ColumnVersion = payload.RowMarker, change.GetCausalLength()
		cells = append(cells, marker)
	}
	for _, column := range slices.Sorted(maps.Keys(change.GetValues())) {
		cell := row
		cell.Column, cell.Value, cell.ColumnVersion = column, messages.ValueOf(change.GetValues()[column]), change.GetVersions()[column]
		if given, hasBase := change.GetBases()[column]; hasBase {
			base := cell
			base.Value = messages.ValueOf(given)
			base.Column = edits.BaseCell(names.idOf(change.GetEditId(), cell, base.Value))
			cells = append(cells, base)
		}
		cells = append(cells, cell)
	}
	return cells
}
