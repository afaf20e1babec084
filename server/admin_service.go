package server

import (
	"context"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/pgapply"
)

// Admin carries out AdminService's calls.
type Admin interface {
	EnabledTables(ctx context.Context) ([]pgapply.TableStatus, error)
	EnableTable(ctx context.Context, table string) (warnings []string, err error)
	DisableTable(ctx context.Context, table string) error
	Devices(ctx context.Context, subject string, after int64) (devices []pgapply.DeviceStatus, next int64, err error)
	ForgetDevice(ctx context.Context, id int64) error
	Rejections(ctx context.Context, filter pgapply.RejectionFilter) (kept []pgapply.KeptRejection, next int64, err error)
	DropRejections(ctx context.Context, ids []int64) (dropped int64, err error)
}

// carefulAdmin is an Admin that can refuse to forget a device with waiting rows, as [pgapply.DB] can. It is a separate
// interface because Admin is released, and cannot gain a method.
type carefulAdmin interface {
	ForgetSettledDevice(ctx context.Context, id int64) error
}

// adminService implements AdminService, on each call's database.
type adminService struct{}

func note(ctx context.Context, details ...any) {
	c := callOf(ctx)
	c.details = append(c.details, details...)
}

func (adminService) ListEnabledTables(ctx context.Context, _ *connect.Request[syncgatev1.ListEnabledTablesRequest]) (*connect.Response[syncgatev1.ListEnabledTablesResponse], error) {
	tables, err := callOf(ctx).admin.EnabledTables(ctx)
	response := &syncgatev1.ListEnabledTablesResponse{}
	for _, t := range tables {
		response.Tables = append(response.Tables, &syncgatev1.EnabledTable{
			Name: t.Name, Relation: t.Relation, Engine: t.Engine, Ready: t.Ready, RowSecurity: t.RowSecurity, EstimatedRows: t.EstimatedRows,
		})
	}
	return connect.NewResponse(response), err
}

func (adminService) EnableTable(ctx context.Context, r *connect.Request[syncgatev1.EnableTableRequest]) (*connect.Response[syncgatev1.EnableTableResponse], error) {
	note(ctx, "tables", []string{r.Msg.GetTable()})
	warnings, err := callOf(ctx).admin.EnableTable(ctx, r.Msg.GetTable())
	return connect.NewResponse(&syncgatev1.EnableTableResponse{Warnings: warnings}), err
}

func (adminService) DisableTable(ctx context.Context, r *connect.Request[syncgatev1.DisableTableRequest]) (*connect.Response[syncgatev1.DisableTableResponse], error) {
	note(ctx, "tables", []string{r.Msg.GetTable()})
	return connect.NewResponse(&syncgatev1.DisableTableResponse{}), callOf(ctx).admin.DisableTable(ctx, r.Msg.GetTable())
}

func (adminService) ListDevices(ctx context.Context, r *connect.Request[syncgatev1.ListDevicesRequest]) (*connect.Response[syncgatev1.ListDevicesResponse], error) {
	devices, next, err := callOf(ctx).admin.Devices(ctx, r.Msg.GetSubject(), r.Msg.GetAfterId())
	response := &syncgatev1.ListDevicesResponse{NextAfterId: next}
	for _, d := range devices {
		response.Devices = append(response.Devices, &syncgatev1.Device{
			Id: d.ID, Subject: d.Subject, SiteId: d.Site, AcknowledgedVersion: d.Acknowledged, Rejections: d.Rejections,
			CreateTime: timestamppb.New(d.CreatedAt), SeenTime: timestamppb.New(d.SeenAt),
		})
	}
	return connect.NewResponse(response), err
}

func (adminService) ForgetDevice(ctx context.Context, r *connect.Request[syncgatev1.ForgetDeviceRequest]) (*connect.Response[syncgatev1.ForgetDeviceResponse], error) {
	note(ctx, "device", r.Msg.GetId())
	if err := checkKnownFields("the request", r.Msg); err != nil {
		return nil, pgapply.Errorf(pgapply.KindInvalid, "%v", err)
	}
	forget := callOf(ctx).admin.ForgetDevice
	if r.Msg.GetKeepIfWaiting() {
		careful, ok := callOf(ctx).admin.(carefulAdmin)
		if !ok {
			return nil, pgapply.Errorf(pgapply.KindPrecondition, "this gateway cannot check for waiting rows; leave keep_if_waiting out")
		}
		forget = careful.ForgetSettledDevice
	}
	return connect.NewResponse(&syncgatev1.ForgetDeviceResponse{}), forget(ctx, r.Msg.GetId())
}

func (adminService) ListKeptRejections(ctx context.Context, r *connect.Request[syncgatev1.ListKeptRejectionsRequest]) (*connect.Response[syncgatev1.ListKeptRejectionsResponse], error) {
	filter := pgapply.RejectionFilter{Subject: r.Msg.GetSubject(), Site: r.Msg.GetSiteId(), Table: r.Msg.GetTable(), After: r.Msg.GetAfterId()}
	kept, next, err := callOf(ctx).admin.Rejections(ctx, filter)
	response := &syncgatev1.ListKeptRejectionsResponse{NextAfterId: next}
	for _, k := range kept {
		response.Rejections = append(response.Rejections, messages.KeptRejection(k))
	}
	return connect.NewResponse(response), err
}

func (adminService) DropRejections(ctx context.Context, r *connect.Request[syncgatev1.DropRejectionsRequest]) (*connect.Response[syncgatev1.DropRejectionsResponse], error) {
	dropped, err := callOf(ctx).admin.DropRejections(ctx, r.Msg.GetIds())
	note(ctx, "counts", map[string]int64{"dropped": dropped})
	return connect.NewResponse(&syncgatev1.DropRejectionsResponse{Dropped: dropped}), err
}
