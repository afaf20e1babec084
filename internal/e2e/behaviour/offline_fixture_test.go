package behaviour

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
)

// offlineCaller is a caller of DeviceService. It keeps a cursor and no rows.
type offlineCaller struct {
	t        *testing.T
	rpc      syncgatev1connect.DeviceServiceClient
	site     payload.SiteID
	identity *syncgatev1.IdentifyResponse
	tables   []*syncgatev1.DeviceTable
	cursor   string
	uploads  int64
}

// newOfflineCaller returns a device that has the table notes.
func newOfflineCaller(t *testing.T, g *testkit.Gateway, user testkit.User) *offlineCaller {
	t.Helper()
	c := &offlineCaller{t: t, rpc: g.DeviceClient(user), site: testkit.NewSiteID()}
	c.identity, c.tables = c.identify(), []*syncgatev1.DeviceTable{{Name: "notes", Columns: []string{"owner", "body"}}}
	return c
}

func (c *offlineCaller) identify() *syncgatev1.IdentifyResponse {
	c.t.Helper()
	reply, err := c.rpc.Identify(c.t.Context(), connect.NewRequest(&syncgatev1.IdentifyRequest{SiteIds: [][]byte{c.site[:]}}))
	testkit.Check(c.t, err)
	return reply.Msg
}

// request returns the device's next request, which a test may change before it sends it.
func (c *offlineCaller) request(runs ...*syncgatev1.Rows) *syncgatev1.ExchangeRequest {
	c.uploads++
	return &syncgatev1.ExchangeRequest{
		SiteId: c.site[:], Subject: c.identity.GetSubject(), DatabaseId: c.identity.GetDatabaseId(), Cursor: c.cursor,
		Upload: &syncgatev1.Upload{
			Id: fmt.Appendf(nil, "%016d", c.uploads), Number: c.uploads, FileId: c.site[:], Rows: runs,
			Schema: proto.CloneOf(&syncgatev1.DeviceSchema{Tables: c.tables}),
		},
	}
}

func (c *offlineCaller) trySend(request *syncgatev1.ExchangeRequest) (*syncgatev1.ExchangeResult, error) {
	reply, err := c.rpc.Exchange(c.t.Context(), connect.NewRequest(request))
	if err != nil {
		return nil, err
	}
	result := &syncgatev1.ExchangeResult{}
	err = proto.Unmarshal(reply.Msg.GetResult(), result)
	c.cursor = cmp.Or(result.GetCursor(), c.cursor)
	return result, err
}

// exchange uploads rows, and checks that the device may go on.
func (c *offlineCaller) exchange(runs ...*syncgatev1.Rows) *syncgatev1.ExchangeResult {
	c.t.Helper()
	result, err := c.trySend(c.request(runs...))
	if err != nil || result.GetStartOver() != nil {
		c.t.Fatalf("the exchange gave {%v} and the error %v", result, err)
	}
	return result
}

// packRow returns a run of one row. Unless it is an insert, the device has the row as it was first written.
func packRow(kind packed.Kind, table string, key any, values cells) *syncgatev1.Rows {
	row, columns := packed.Row{Kind: kind, Key: testkit.EncodeKey(key).Values()}, slices.Sorted(maps.Keys(values))
	if kind != packed.Insert {
		row.Length = 1
	}
	for _, name := range columns {
		row.Cells = append(row.Cells, payload.Cell{Value: testkit.Value(values[name]), Version: row.Length})
	}
	var w packed.Writer
	w.Add(table, columns, row)
	return w.Runs[0]
}

// pageOf returns the keys and values of a result's rows.
func pageOf(t *testing.T, result *syncgatev1.ExchangeResult) (rows testkit.Rows) {
	t.Helper()
	for _, run := range result.GetRows() {
		testkit.Check(t, packed.Read(run, func(row packed.Row) error {
			values := row.Key
			for _, cell := range row.Cells {
				values = append(values, cell.Value)
			}
			rows = append(rows, values)
			return nil
		}))
	}
	return rows
}

// expectRefused checks that a result refuses just these rows, each written as its position and reason: "0 DENIED".
func expectRefused(t *testing.T, result *syncgatev1.ExchangeResult, want ...string) {
	t.Helper()
	var got []string
	for _, outcome := range result.GetOutcomes() {
		if r := outcome.GetRejection(); r.GetMessage() != "" {
			got = append(got, fmt.Sprint(outcome.GetRow(), " ", strings.TrimPrefix(r.GetReason().String(), "REASON_")))
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got the refusals %q, want %q, in %.2000v", got, want, fmt.Sprint(result.GetOutcomes()))
	}
}

// watchForWrites returns a check that no note and no record of a device has been written since.
func watchForWrites(db *testkit.Database) (expectNone func()) {
	var parts []string
	for _, table := range []string{"notes", "syncgate.devices", "syncgate.clients", "syncgate.rejections", "syncgate.landed_inserts"} {
		parts = append(parts, fmt.Sprintf("SELECT '%[1]s', xmin::text, ctid::text FROM %[1]s", table))
	}
	versions := strings.Join(parts, " UNION ALL ")
	before := db.Query(versions).Lines()
	return func() { db.Expect(versions, before...) }
}
