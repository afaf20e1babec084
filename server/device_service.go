package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"slices"

	"connectrpc.com/connect"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// deviceService implements DeviceService. That needs more than [Backend] has, so it is only served on a *pgapply.DB.
type deviceService struct{ *server }

// db returns the database of a call to DeviceService.
func (c *call) db() *pgapply.DB { return c.backend.(*pgapply.DB) }

func (s deviceService) Identify(ctx context.Context, r *connect.Request[syncgatev1.IdentifyRequest]) (*connect.Response[syncgatev1.IdentifyResponse], error) {
	if count := len(r.Msg.GetSiteIds()); count < 1 || count > 2 {
		return nil, invalid("site_ids has %d ids and must have 1 or 2", count)
	}
	var sites []payload.SiteID
	for _, id := range r.Msg.GetSiteIds() {
		site, err := siteOf(id)
		if err != nil {
			return nil, err
		}
		sites = append(sites, site)
	}
	caller := callOf(ctx).caller
	response, err := private.Get(callOf(ctx).db()).Identify(ctx, caller, sites)
	response.Subject, response.MaxUploadBytes = messages.ValidText(caller.Subject), s.MaxPayloadBytes
	return connect.NewResponse(response), err
}

func (s deviceService) Retire(ctx context.Context, r *connect.Request[syncgatev1.RetireRequest]) (*connect.Response[syncgatev1.RetireResponse], error) {
	site, err := siteOf(r.Msg.GetSiteId())
	if err != nil {
		return nil, err
	}
	c := callOf(ctx)
	c.details = append(c.details, "site", site.String())
	return connect.NewResponse(&syncgatev1.RetireResponse{}), private.Get(c.db()).Retire(ctx, c.caller, site)
}

func (s deviceService) Exchange(ctx context.Context, r *connect.Request[syncgatev1.ExchangeRequest]) (*connect.Response[syncgatev1.ExchangeResponse], error) {
	site, err := siteOf(r.Msg.GetSiteId())
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(checkMaxBytes(r.Msg.GetMaxBytes()), checkKnownSubsetFields(r.Msg.GetSubset())); err != nil {
		return nil, err
	}
	upload, err := s.uploadOf(ctx, r.Msg)
	if err != nil {
		return nil, err
	}
	c, audited := callOf(ctx), pgapply.Request{Site: site}
	if upload != nil && upload.HasWrites() {
		audited.Push = &pgapply.Push{Changes: upload.Changes}
	}
	c.auditRequest(audited)
	ctx, span := trace.SpanFromContext(ctx).TracerProvider().Tracer("syncgate").Start(ctx, "transaction")
	result, pushed, err := private.Get(c.db()).ExchangeOffline(ctx, c.caller, r.Msg, upload)
	span.End()
	if err != nil {
		return nil, err
	}
	if audited.Push != nil && pushed != nil {
		s.auditResponse(c, audited, pgapply.Response{Push: pushed})
	}
	s.auditResult(c, site, result)
	encoded, err := proto.Marshal(result)
	return connect.NewResponse(&syncgatev1.ExchangeResponse{Result: encoded, Checksum: crc32.ChecksumIEEE(encoded)}), err
}

// auditResult notes a device that starts over, and on the service path what it has pulled.
func (s deviceService) auditResult(c *call, site payload.SiteID, result *syncgatev1.ExchangeResult) {
	if c.details == nil && (result.GetStartOver() != nil || s.isService()) {
		c.details = append(c.details, "site", site.String())
	}
	if startOver := result.GetStartOver(); startOver != nil {
		c.details = append(c.details, slog.Group("starts_over", "server_restored", startOver.GetServerRestored()))
	} else if s.isService() {
		var tables []string
		for _, run := range result.GetRows() {
			if len(tables) < auditedTables && !slices.Contains(tables, run.GetTable()) {
				tables = append(tables, run.GetTable())
			}
		}
		c.details = append(c.details, "pulled_tables", tables)
	}
}

// uploadOf checks and decodes a request's upload. It returns nil if there is none.
func (s deviceService) uploadOf(ctx context.Context, request *syncgatev1.ExchangeRequest) (upload *offline.Upload, err error) {
	message := request.GetUpload()
	if err := checkKnownExchangeFields(request); err != nil {
		return nil, invalid("%v", err)
	}
	if message == nil {
		return nil, nil //nolint:nilnil // A request need not have one.
	}
	if err := s.reserveExpanded(ctx, min(offline.ExpandedSize(message), s.MaxPayloadBytes)); err != nil {
		return nil, err
	}
	if upload, err = offline.DecodeUpload(message, s.MaxPayloadBytes); errors.Is(err, payload.ErrTooLarge) {
		return nil, fmt.Errorf("the upload was not applied: %w", err)
	} else if err != nil {
		return nil, invalid("the upload was not applied: %v", err)
	}
	return upload, nil
}
