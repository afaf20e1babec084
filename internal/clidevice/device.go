// Package clidevice is the device behind the commands push, pull and watch.
package clidevice

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
)

// Options say where a device syncs, and as whom.
type Options struct {
	URL, Token string
	// StateFile defaults to one for each URL, database and subject.
	StateFile string
	// Traffic, if set, counts the bytes.
	Traffic *Traffic
}

// Device keeps a site id and a cursor, but no rows.
type Device struct {
	rpc   syncgatev1connect.SyncServiceClient
	state *state
}

// Open asks the gateway whose token this is, and loads or creates that subject's device.
func Open(ctx context.Context, o Options) (*Device, error) {
	rpc, base, err := o.dial()
	if err != nil {
		return nil, err
	}
	who, err := rpc.WhoAmI(ctx, connect.NewRequest(&syncgatev1.WhoAmIRequest{}))
	if err != nil {
		return nil, o.explain(err)
	}
	s, err := loadState(o.StateFile, base, who.Msg.GetDatabase(), who.Msg.GetSubject())
	return &Device{rpc, s}, err
}

// ListTables describes what the token's role may read. It needs no device.
func ListTables(ctx context.Context, o Options) (*syncgatev1.ListTablesResponse, error) {
	rpc, _, err := o.dial()
	if err != nil {
		return nil, err
	}
	response, err := rpc.ListTables(ctx, connect.NewRequest(&syncgatev1.ListTablesRequest{}))
	if err != nil {
		return nil, o.explain(err)
	}
	return response.Msg, nil
}

func (o Options) dial() (rpc syncgatev1connect.SyncServiceClient, base string, err error) {
	base = strings.TrimRight(o.URL, "/")
	if u, err := url.Parse(base); err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https") {
		return nil, "", fmt.Errorf("set --url or SYNCGATE_URL to an address such as http://127.0.0.1:8080, not %q", o.URL)
	}
	return syncgatev1connect.NewSyncServiceClient(&http.Client{
		Transport: transport{o.Token, o.Traffic},
		// The transport would send the token to wherever a redirect points.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, base), base, nil
}

func (o Options) explain(err error) error {
	if o.Token == "" && connect.CodeOf(err) == connect.CodeUnauthenticated {
		return fmt.Errorf("%w; set --token or SYNCGATE_TOKEN", err)
	}
	return err
}

// Push sends request as this device.
func (d *Device) Push(ctx context.Context, request *syncgatev1.PushRequest) (*syncgatev1.PushResponse, error) {
	request.SiteId = d.state.site[:]
	response, err := d.rpc.Push(ctx, connect.NewRequest(request))
	if err != nil {
		return nil, err
	}
	return response.Msg, nil
}

// Pull passes each new page to deliver. The cursor moves only past pages that were delivered.
func (d *Device) Pull(ctx context.Context, deliver func([]*syncgatev1.Change) error) error {
	for {
		page, err := d.rpc.Pull(ctx, connect.NewRequest(&syncgatev1.PullRequest{SiteId: d.state.site[:], Cursor: d.state.Cursor, Decoded: true}))
		if err != nil {
			return err
		}
		if err := deliver(page.Msg.GetChanges()); err != nil {
			return err
		}
		d.state.Cursor = page.Msg.GetCursor()
		if err := d.state.save(); err != nil || !page.Msg.GetMore() {
			return err
		}
	}
}
