package server

import (
	"cmp"
	"context"
	"strconv"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/jwtauth"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// syncService implements SyncService. It returns plain errors, which reportErrors turns into codes.
type syncService struct{ *server }

func (s syncService) Push(ctx context.Context, r *connect.Request[syncgatev1.PushRequest]) (*connect.Response[syncgatev1.PushResponse], error) {
	push, err := s.pushOf(ctx, r.Msg)
	if err != nil {
		return nil, err
	}
	response, err := s.run(ctx, r.Msg.GetSiteId(), push, nil)
	if err != nil {
		return nil, err
	}
	return connect.NewResponse(messages.PushResponse(response.Push)), nil
}

func (s syncService) Pull(ctx context.Context, r *connect.Request[syncgatev1.PullRequest]) (*connect.Response[syncgatev1.PullResponse], error) {
	pull, err := pullOf(r.Msg)
	if err != nil {
		return nil, err
	}
	response, err := s.run(ctx, r.Msg.GetSiteId(), nil, pull)
	if err != nil {
		return nil, err
	}
	return connect.NewResponse(messages.PullResponse(response.Page, pull.Decoded)), nil
}

func (s syncService) Sync(ctx context.Context, r *connect.Request[syncgatev1.SyncRequest]) (*connect.Response[syncgatev1.SyncResponse], error) {
	pull, err := pullOf(r.Msg)
	if err != nil {
		return nil, err
	}
	if len(r.Msg.GetPayload()) > 0 || len(r.Msg.GetChanges()) > 0 {
		if err := callOf(ctx).identity.Require(jwtauth.TierWrite); err != nil {
			return nil, err
		}
	}
	push, err := s.pushOf(ctx, r.Msg)
	if err != nil {
		return nil, err
	}
	if push.Changes.Len() == 0 {
		push = nil
	}
	response, err := s.run(ctx, r.Msg.GetSiteId(), push, pull)
	if err != nil {
		return nil, err
	}
	if push == nil {
		response.Push = &pgapply.PushResult{Acknowledged: true, Version: response.Page.Acknowledged}
	}
	return connect.NewResponse(&syncgatev1.SyncResponse{
		Push: messages.PushResponse(response.Push),
		Pull: messages.PullResponse(response.Page, pull.Decoded),
	}), nil
}

func (s syncService) WhoAmI(ctx context.Context, _ *connect.Request[syncgatev1.WhoAmIRequest]) (*connect.Response[syncgatev1.WhoAmIResponse], error) {
	c := callOf(ctx)
	session, err := c.backend.WhoAmI(ctx, c.caller)
	if err != nil {
		return nil, err
	}
	return connect.NewResponse(&syncgatev1.WhoAmIResponse{
		Role:     messages.ValidText(session.Role),
		Subject:  messages.ValidText(c.caller.Subject),
		Claims:   messages.ValidText(session.Claims),
		Database: c.databaseName,
	}), nil
}

func (s syncService) ListTables(ctx context.Context, _ *connect.Request[syncgatev1.ListTablesRequest]) (*connect.Response[syncgatev1.ListTablesResponse], error) {
	if db, isOurs := callOf(ctx).backend.(*pgapply.DB); isOurs {
		response, err := private.Get(db).DescribeSchema(ctx, callOf(ctx).caller)
		return connect.NewResponse(response), err
	}
	tables, err := callOf(ctx).backend.Tables(ctx, callOf(ctx).caller)
	return connect.NewResponse(private.Get(&pgapply.DB{}).TablesMessage(tables)), err
}

func (s syncService) ListRejections(ctx context.Context, r *connect.Request[syncgatev1.ListRejectionsRequest]) (*connect.Response[syncgatev1.ListRejectionsResponse], error) {
	site, err := siteOf(r.Msg.GetSiteId())
	if err != nil {
		return nil, err
	}
	kept, next, err := callOf(ctx).backend.OwnRejections(ctx, callOf(ctx).caller, site, r.Msg.GetAfterId())
	response := &syncgatev1.ListRejectionsResponse{NextAfterId: next}
	for _, k := range kept {
		response.Rejections = append(response.Rejections, messages.KeptRejection(k).GetRejection())
	}
	return connect.NewResponse(response), err
}

func (s syncService) run(ctx context.Context, siteID []byte, push *pgapply.Push, pull *pgapply.Pull) (pgapply.Response, error) {
	site, err := siteOf(siteID)
	if err != nil {
		return pgapply.Response{}, err
	}
	return s.exchange(ctx, callOf(ctx), pgapply.Request{Site: site, Push: push, Pull: pull})
}

func siteOf(id []byte) (payload.SiteID, error) {
	if len(id) != len(payload.SiteID{}) {
		return payload.SiteID{}, invalid("site_id has %d bytes and must have 16", len(id))
	}
	return payload.SiteID(id), nil
}

// pullFields is what PullRequest and SyncRequest share.
type pullFields interface {
	GetCursor() string
	GetDecoded() bool
	GetMaxBytes() int64
	GetSubset() *syncgatev1.Subset
}

func pullOf(fields pullFields) (*pgapply.Pull, error) {
	if err := cmp.Or(checkMaxBytes(fields.GetMaxBytes()), checkKnownSubsetFields(fields.GetSubset())); err != nil {
		return nil, err
	}
	cursor, err := cursorOf(fields.GetCursor())
	return &pgapply.Pull{
		Cursor: cursor, MaxBytes: int(min(fields.GetMaxBytes(), pgapply.MaxPageBytes)), Decoded: fields.GetDecoded(), Subset: fields.GetSubset(),
	}, err
}

func checkMaxBytes(maxBytes int64) error {
	if maxBytes < 0 {
		return invalid("max_bytes is %d and cannot be negative", maxBytes)
	}
	return nil
}

func cursorOf(text string) (int64, error) {
	// A cursor has 62 bits at most, so that counting on from it cannot overflow.
	cursor, err := strconv.ParseUint(cmp.Or(text, "0"), 10, 62)
	if err != nil {
		return 0, invalid("the cursor is not one that a pull returned; leave it empty to start again")
	}
	return int64(cursor), nil
}
