package messages

import (
	"strconv"

	"google.golang.org/protobuf/types/known/timestamppb"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

var reasonMessages = map[pgapply.Reason]syncgatev1.Reason{
	pgapply.ReasonDenied:        syncgatev1.Reason_REASON_DENIED,
	pgapply.ReasonConstraint:    syncgatev1.Reason_REASON_CONSTRAINT,
	pgapply.ReasonInvalidValue:  syncgatev1.Reason_REASON_INVALID_VALUE,
	pgapply.ReasonUnknownTable:  syncgatev1.Reason_REASON_UNKNOWN_TABLE,
	pgapply.ReasonUnknownColumn: syncgatev1.Reason_REASON_UNKNOWN_COLUMN,
}

// PushResponse reports a push.
func PushResponse(result *pgapply.PushResult) *syncgatev1.PushResponse {
	response := &syncgatev1.PushResponse{
		AppliedRows:         int64(result.Applied),
		StaleRows:           int64(result.Stale),
		Acknowledged:        result.Acknowledged,
		AcknowledgedVersion: result.Version,
	}
	for _, rejection := range result.Rejections {
		response.Rejections = append(response.Rejections, rejectionMessage(rejection))
	}
	return response
}

func rejectionMessage(rejection pgapply.Rejection) *syncgatev1.Rejection {
	return &syncgatev1.Rejection{
		Table:     ValidText(rejection.Table),
		Key:       Key(rejection.Key),
		Reason:    reasonMessages[rejection.Reason],
		Message:   ValidText(rejection.Message),
		WillRetry: rejection.WillRetry,
	}
}

// KeptRejection has all that an operator may see. Its Rejection is the part that is fit for the device.
func KeptRejection(kept pgapply.KeptRejection) *syncgatev1.KeptRejection {
	message := rejectionMessage(kept.Rejection)
	message.Id, message.Attempts, message.CreateTime = kept.ID, int32(kept.Attempts), timestamppb.New(kept.CreatedAt)
	changes := Changes(&pgapply.Page{Changes: kept.Changes})
	message.Change = changes[len(changes)-1]
	if message.GetChange().GetCausalLength() < 1 {
		message.Change.Deleted = message.GetChange().GetCausalLength() == pgapply.DeleteNow
		message.Change.CausalLength, message.Change.Versions = 0, nil
	}
	return &syncgatev1.KeptRejection{Subject: ValidText(kept.Subject), SiteId: kept.Site[:], Rejection: message, Cause: kept.Cause}
}

// PullResponse carries a page.
func PullResponse(page *pgapply.Page, decoded bool) *syncgatev1.PullResponse {
	response := &syncgatev1.PullResponse{Cursor: strconv.FormatInt(page.Cursor, 10), More: page.More, AcknowledgedVersion: page.Acknowledged}
	switch {
	case decoded:
		response.Changes = Changes(page)
	case page.Changes.Len() > 0:
		response.Payload = page.Changes.Encode()
	}
	return response
}

// Changes makes one Change of each run of cells that belong to the same life of the same row.
func Changes(page *pgapply.Page) []*syncgatev1.Change {
	var messages []*syncgatev1.Change
	var first payload.Change
	var base *syncgatev1.Value
	for position, cell := range page.Changes.All() {
		if messages == nil || cell.Table != first.Table || cell.Key != first.Key || cell.CausalLength != first.CausalLength {
			first = cell
			messages = append(messages, &syncgatev1.Change{
				Table:        ValidText(cell.Table),
				Key:          Key(cell.Key),
				Deleted:      !payload.Alive(cell.CausalLength),
				CausalLength: cell.CausalLength,
				Values:       map[string]*syncgatev1.Value{},
				Versions:     map[string]int64{},
			})
		}
		row := messages[len(messages)-1]
		row.AccessLost, row.LeftSubset = row.AccessLost || page.AccessLost[position], row.LeftSubset || page.LeftSubset[position]
		if _, isBase := edits.ParseBaseCell(cell.Column); isBase {
			base = Value(cell.Value)
		} else if cell.Column != payload.RowMarker {
			column := ValidText(cell.Column)
			if base != nil && row.GetValues()[column] == nil {
				// Only a refused row has bases. It shows a cell's earliest, with its latest value.
				if row.Bases == nil {
					row.Bases = map[string]*syncgatev1.Value{}
				}
				row.Bases[column] = base
			}
			row.Values[column], row.Versions[column], base = Value(cell.Value), cell.ColumnVersion, nil
		}
	}
	return messages
}
