package main

import (
	"context"
	"crypto/rand"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/internal/packed"
)

// liveDevice makes the requests of one of our clients, and keeps no file. So thousands fit in one process.
type liveDevice struct {
	*device
	request *syncgatev1.ExchangeRequest
	// visit is called for each row that a page brings.
	visit func(packed.Row) error
}

var (
	itemTables = []*syncgatev1.DeviceTable{{Name: "items", Columns: itemColumns[:]}}
	teamTables = []*syncgatev1.DeviceTable{
		{Name: "tasks", Columns: []string{"team", "owner", "title", "notes"}}, {Name: "shares", Columns: []string{"owner"}},
	}
)

// pullPacked makes a first sync as our clients do, and checks that it brings this many rows.
func (d *device) pullPacked(rows int) {
	got := 0
	check(must(d.goLive(itemTables, func(row packed.Row) error {
		got += len(row.Cells)
		return nil
	})).sync(d.ctx))
	// The extension engine sends a row cell by cell.
	expect("cells pulled", got, rows*cellsPerRow)
}

func (d *device) goLive(tables []*syncgatev1.DeviceTable, visit func(packed.Row) error) (*liveDevice, error) {
	live := &liveDevice{device: d, visit: visit}
	found, err := live.service().Identify(d.ctx, connect.NewRequest(&syncgatev1.IdentifyRequest{SiteIds: [][]byte{d.site}}))
	if err != nil {
		return nil, err
	}
	live.request = &syncgatev1.ExchangeRequest{
		SiteId: d.site, Subject: found.Msg.GetSubject(), DatabaseId: found.Msg.GetDatabaseId(),
		Upload: &syncgatev1.Upload{Id: []byte(rand.Text()[:16]), Number: 1, FileId: d.site, Schema: &syncgatev1.DeviceSchema{Tables: tables}},
	}
	return live, nil
}

func (d *liveDevice) service() syncgatev1connect.DeviceServiceClient {
	return syncgatev1connect.NewDeviceServiceClient(d.device, d.gateway.URL)
}

// sync exchanges until the pages have run dry.
func (d *liveDevice) sync(ctx context.Context) error {
	for more := true; more; {
		reply, err := d.service().Exchange(ctx, connect.NewRequest(d.request))
		if err != nil {
			return err
		}
		var result syncgatev1.ExchangeResult
		if err := proto.Unmarshal(reply.Msg.GetResult(), &result); err != nil || result.GetStartOver() != nil {
			return errors.Join(err, errors.New("a device got no page"))
		}
		for _, run := range result.GetRows() {
			d.received += len(run.GetData())
			if err := packed.Read(run, d.visit); err != nil {
				return err
			}
		}
		d.request.Cursor, d.request.Upload, more = result.GetCursor(), nil, result.GetMore()
	}
	return nil
}

// connect syncs and opens a stream. follow then syncs whenever that says so, until ctx ends.
func (d *liveDevice) connect(ctx context.Context) (follow func() error, err error) {
	if err := d.sync(ctx); err != nil {
		return nil, err
	}
	request := &syncgatev1.WatchRequest{SiteId: d.site, Cursor: d.request.GetCursor()}
	stream, err := syncgatev1connect.NewSyncServiceClient(d.device, d.gateway.URL).Watch(ctx, connect.NewRequest(request))
	if err != nil {
		return nil, err
	}
	if !stream.Receive() {
		return nil, errors.Join(errors.New("a stream ended at once"), stream.Err())
	}
	return func() error {
		defer stream.Close()
		// As in our clients, the notices that come during a sync count as one.
		heard := make(chan struct{}, 1)
		go func() {
			defer close(heard)
			for stream.Receive() {
				if stream.Msg().GetChanged() && len(heard) == 0 {
					heard <- struct{}{}
				}
			}
		}()
		var err error
		for range heard {
			if err == nil {
				err = d.sync(ctx)
			}
		}
		if ctx.Err() != nil {
			return nil
		}
		return errors.Join(errors.New("a stream has ended"), err, stream.Err())
	}, nil
}
