package pgapply

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"

	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/payload"
)

// errStartOver rolls back the transaction of a device that must start over, so that nothing is kept for it.
var errStartOver = errors.New("the device must start over")

// offlineExchange is one transaction of DeviceService.Exchange.
type offlineExchange struct {
	exchange
	client *storedClient
	call   *offline.Call
}

// storedClient is a row of syncgate.clients. record is nil if the device has none.
type storedClient struct {
	databaseID     string
	tables, record []byte
	offline.Record
}

// ExchangeOffline applies an offline client's upload, if it has one, and then reads its page. pushed is nil unless rows
// were applied now.
//
// These are two transactions. Writes need READ COMMITTED, to merge with the latest row. The page is read from one snapshot,
// so that it never has half of another transaction. The upload's outcome is stored in between, as a lost reply needs anyway.
func (i internals) ExchangeOffline(ctx context.Context, caller Caller, request *syncgatev1.ExchangeRequest, upload *offline.Upload) (
	result *syncgatev1.ExchangeResult, pushed *PushResult, err error,
) {
	lane, hasWrites := i.db.lanes.pulls, upload != nil && upload.HasWrites()
	if hasWrites {
		lane = nil
	}
	run := func(options txOptions, step func(*offlineExchange) error) error {
		return i.db.transactWith(ctx, options, caller, func(tx *Tx, catalogue Catalogue) error {
			result = &syncgatev1.ExchangeResult{SiteId: request.GetSiteId()}
			e, err := i.db.openOffline(ctx, tx, catalogue, payload.SiteID(request.GetSiteId()))
			if err != nil {
				return err
			}
			if request.GetSubject() != caller.Subject || request.GetDatabaseId() != i.db.fullID(e.client) {
				return Errorf(KindPrecondition, "the device belongs to another user or another database; call Identify to see which")
			}
			if err := e.followReadAhead(request); err != nil {
				return err
			}
			if result.StartOver = e.admit(request); result.StartOver != nil {
				return errStartOver
			}
			if err := step(e); err != nil {
				return err
			}
			return e.queueSave()
		})
	}
	if upload != nil {
		err = run(txOptions{lane: lane, isolation: readCommitted, isPush: hasWrites}, func(e *offlineExchange) (err error) {
			if result.StartOver, err = e.checkFormerSite(ctx, request.GetUpload()); err != nil || result.StartOver != nil {
				return cmp.Or(err, errStartOver)
			}
			pushed, err = e.applyUpload(ctx, upload)
			return err
		})
	}
	if err == nil {
		err = run(txOptions{lane: lane, isolation: repeatableRead}, func(e *offlineExchange) error { return e.readPage(ctx, request, result) })
		if fault, isKnown := errors.AsType[*Error](err); isKnown && fault.Kind == KindInvalid {
			// Only a subset can make a pull invalid. That must not hold up the device's writes, so it is still told their outcome.
			err = run(txOptions{lane: lane, isolation: readCommitted}, func(e *offlineExchange) error { return e.skipPage(ctx, result) })
			result.SubsetError = fault.Message
		}
	}
	if errors.Is(err, errStartOver) {
		err = nil
	}
	return result, pushed, err
}

// openOffline locks a device and reads its records. If it is an offline client, engines see it as one from here on.
func (db *DB) openOffline(ctx context.Context, tx *Tx, catalogue Catalogue, site payload.SiteID) (*offlineExchange, error) {
	client, call := queueClient(tx, site[:]), &offline.Call{}
	device, err := db.lockDevice(ctx, tx, site)
	if err == nil && client.record != nil {
		err = errors.Join(json.Unmarshal(client.record, &client.Record), json.Unmarshal(client.tables, &call.Schema))
		*private.Get(&device.Device) = call
	}
	return &offlineExchange{exchange{db, tx, catalogue, device}, client, call}, err
}

func queueClient(tx *Tx, site []byte) *storedClient {
	c := &storedClient{}
	tx.QueueRow("SELECT * FROM syncgate.open_client($1, $2)", []any{tx.Caller.Subject, site}, &c.databaseID, &c.tables, &c.record)
	return c
}

// fullID is the database's id as a client gets it. Databases that were copied from one template have the same id of their own,
// so among many the name follows it.
func (db *DB) fullID(client *storedClient) string {
	if db.name == "" {
		return client.databaseID
	}
	return client.databaseID + "/" + db.name
}

// followReadAhead settles the device's last read ahead, and starts the one that the request asks for.
func (e *offlineExchange) followReadAhead(request *syncgatev1.ExchangeRequest) error {
	client, readsAhead := e.client, request.GetReadsAhead()
	if readsAhead && (request.GetUpload() != nil || !client.CanReadAhead(request.GetCursor())) {
		return Errorf(KindPrecondition, "a device can only read ahead of the last page, if that had may_read_ahead, and without an upload; "+
			"store the page, and ask again without reads_ahead")
	}
	if !readsAhead && client.Stored == nil {
		return nil
	}
	record, err := ledger.Decode(e.device.Ledger)
	if err != nil {
		return err
	}
	if record.EndReadAhead(client.EndReadAhead(request.GetCursor())); readsAhead {
		record.StartReadAhead()
		client.Stored = new(client.Cursor)
	}
	e.device.Ledger = record.Encode()
	return nil
}

// admit checks that the request comes from the file which the record describes. If not, it says how to start over.
func (e *offlineExchange) admit(request *syncgatev1.ExchangeRequest) *syncgatev1.StartOver {
	cursor, forgotten := request.GetCursor(), e.device.Continuity.Forgotten
	switch {
	case e.client.record == nil && forgotten.Was:
		return &syncgatev1.StartOver{AcknowledgedNumber: forgotten.Version}
	case e.client.record == nil && len(e.device.Ledger) > 0:
		// The site id has been used with SyncService.
		return &syncgatev1.StartOver{}
	case !e.client.Admit(cursor, request.GetUpload().GetId()):
		return &syncgatev1.StartOver{ServerRestored: e.client.IsBehind(cursor), AcknowledgedNumber: e.device.Acknowledged}
	}
	*private.Get(&e.device.Device) = e.call
	return nil
}

// checkFormerSite notices a restore of the server between a device's starting over and its first exchange. The device
// has no cursor then that could show it, and would sweep away the last copy of its lost writes.
func (e *offlineExchange) checkFormerSite(ctx context.Context, upload *syncgatev1.Upload) (startOver *syncgatev1.StartOver, err error) {
	if upload.GetFormerNumber() > 0 && e.client.record == nil {
		var last int64
		e.tx.QueueRow("SELECT syncgate.last_upload($1, $2)", []any{e.tx.Caller.Subject, upload.GetFormerSiteId()}, &last)
		if err = e.tx.Flush(ctx); err == nil && last < upload.GetFormerNumber() {
			startOver = &syncgatev1.StartOver{ServerRestored: true, AcknowledgedNumber: last}
		}
	}
	return startOver, err
}

// readPage fills in the result: the outcome of the upload, and the next page.
func (e *offlineExchange) readPage(ctx context.Context, request *syncgatev1.ExchangeRequest, result *syncgatev1.ExchangeResult) error {
	if err := checkSubset(request.GetSubset()); err != nil {
		return err
	}
	maxBytes := min(cmp.Or(request.GetMaxBytes(), DefaultPageBytes), MaxPageBytes)
	page, err := e.catalogue.Pull(ctx, e.tx, &e.device.Device, Pull{Cursor: e.client.Page, MaxBytes: int(maxBytes), Subset: request.GetSubset()})
	if err == nil && e.call.HasRemovals {
		err = e.checkNotRewritten(ctx)
	}
	if err != nil {
		return err
	}
	e.call.Page.SortLongRuns()
	result.Rows, result.RemainingRows, result.More = e.call.Page.Runs, e.call.Remaining, page.More
	err = e.answer(ctx, page.Cursor, result)
	result.MayReadAhead = page.More && e.call.ListsRows && e.client.CanReadAhead(result.GetCursor())
	return err
}

// skipPage is readPage without a pull. All that the device lacks stays for a later one.
func (e *offlineExchange) skipPage(ctx context.Context, result *syncgatev1.ExchangeResult) error {
	record, err := ledger.Decode(e.device.Ledger)
	if err != nil {
		return err
	}
	page := record.SkipPage(ledger.Visit{Cursor: e.client.Page, Acknowledged: e.device.Acknowledged, Continuity: &e.device.Continuity})
	e.device.Ledger = record.Encode()
	return e.answer(ctx, page, result)
}

// answer adds the outcome of the upload to a result, and the cursor for a page of this number.
func (e *offlineExchange) answer(ctx context.Context, page int64, result *syncgatev1.ExchangeResult) error {
	if err := (proto.UnmarshalOptions{Merge: true}).Unmarshal(e.client.Outcomes, result); err != nil {
		return err
	}
	e.device.Continuity.Pushed = false
	schema, err := e.tx.describeSchema(ctx)
	if err != nil {
		return err
	}
	e.client.SchemaDigest = schema.GetSchemaDigest()
	result.Cursor, result.SchemaDigest = e.client.Answer(page), schema.GetSchemaDigest()
	result.Merging = e.call.Schema.MergingColumns(schema.GetTables())
	return nil
}

// checkNotRewritten starts the transaction again if a migration has rewritten a table since its snapshot was taken. Such a
// table looks empty to that snapshot, so the page would take all of its rows from the device.
func (e *offlineExchange) checkNotRewritten(ctx context.Context) error {
	var rewritten bool
	e.tx.QueueRow(rewrittenSQL, []any{e.catalogue.Relations()}, &rewritten)
	if err := e.tx.Flush(ctx); err != nil || !rewritten {
		return err
	}
	return ErrRestart
}

// queueSave writes nothing if nothing has changed, which keeps an idle poll read-only.
func (e *offlineExchange) queueSave() error {
	record, err := json.Marshal(e.client.Record)
	var tables []byte
	if upload := e.call.Upload; err == nil && upload != nil && upload.Schema != nil {
		tables, err = json.Marshal(upload.Schema)
	}
	if !bytes.Equal(record, e.client.record) {
		e.device.mustSave = true
		e.tx.Queue("SELECT syncgate.save_client($1, $2, $3)", e.device.ID, tables, record)
	}
	e.device.queueSave(e.tx)
	return err
}

// Identify implements DeviceService.Identify, but for the limit, which is the listener's.
func (i internals) Identify(ctx context.Context, caller Caller, sites []payload.SiteID) (*syncgatev1.IdentifyResponse, error) {
	response := &syncgatev1.IdentifyResponse{}
	return response, i.db.transact(ctx, caller, func(tx *Tx, _ Catalogue) error {
		var clients []*storedClient
		for _, site := range sites {
			clients = append(clients, queueClient(tx, site[:]))
		}
		err := tx.Flush(ctx)
		for _, client := range clients {
			response.DatabaseId, response.HasDevice = i.db.fullID(client), response.GetHasDevice() || client.record != nil
		}
		return err
	})
}

// Retire implements DeviceService.Retire.
func (i internals) Retire(ctx context.Context, caller Caller, site payload.SiteID) error {
	return i.db.transact(ctx, caller, func(tx *Tx, _ Catalogue) error {
		tx.Queue("SELECT syncgate.retire_device($1, $2)", caller.Subject, site[:])
		return tx.Flush(ctx)
	})
}
