package behaviour

import (
	"crypto/rand"
	"encoding/binary"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

// Offsets in a payload's header.
const formatAt, expandedSizeAt, countAt, checksumAt = 4, 8, 14, 26

// notePayload returns the format-2 payload in which a device of alice's inserts one note.
func notePayload(g *testkit.Gateway, key, body string) []byte {
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("notes", key, note("a", body))
	p := payload.New(phone.Unsent()...)
	p.Format = 2
	return p.Encode()
}

func overwrite(data []byte, at int, with ...byte) []byte {
	data = slices.Clone(data)
	copy(data[at:], with)
	return data
}

func bigEndian(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }

func TestBadPayloadIsRefusedWithItsCauseAndChangesNothing(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		const limit = 4096
		db := e.notesDatabase(t)
		g := db.Serve(testkit.Env{"SYNCGATE_MAX_PAYLOAD_BYTES": "4096"})
		good := notePayload(g, "n1", "milk")
		noise := make([]byte, 2*limit)
		_, _ = rand.Read(noise)
		device := newCaller(t, g, alice)
		routes := g.StockRoutes(alice, device.site)
		for name, bad := range map[string]struct {
			data     []byte
			cause    string
			tooLarge bool
		}{
			"cut in the header":     {data: good[:10], cause: "header"},
			"not a payload":         {data: overwrite(good, 0, 'J', 'U', 'N', 'K'), cause: "CLSY"},
			"unknown format":        {data: overwrite(good, formatAt, 9), cause: "format"},
			"wrong checksum":        {data: overwrite(good, checksumAt, ^good[checksumAt]), cause: "checksum"},
			"cut in the body":       {data: overwrite(good, formatAt, 1)[:len(good)-3], cause: "damaged"},
			"too many changes":      {data: overwrite(good, countAt, bigEndian(3)...), cause: "change"},
			"too large as sent":     {data: notePayload(g, "n1", string(noise)), cause: "4096", tooLarge: true},
			"too large as expanded": {data: notePayload(g, "n1", strings.Repeat("x", 2*limit)), cause: "4096", tooLarge: true},
		} {
			t.Run(name, func(t *testing.T) {
				code, status := connect.CodeInvalidArgument, http.StatusBadRequest
				if bad.tooLarge {
					code, status = connect.CodeResourceExhausted, http.StatusRequestEntityTooLarge
				}
				_, err := device.tryPush(&syncgatev1.PushRequest{Payload: bad.data, Version: 1})
				expectCode(t, err, code, bad.cause)
				_, err = routes.Send(bad.data, 1, 1)
				expectStatus(t, err, status, bad.cause)
			})
		}
		db.Expect("TABLE notes")
		expectKeptRejections(db, "0")
		expectVersion(t, 0)(routes.Status())
		expectVersion(t, 1)(routes.Send(good, 1, 1))
		db.Expect("TABLE notes", "n1|a|milk")
	})
}

// This test is not parallel, because it counts the allocations of the whole process.
func TestHeaderAloneAllocatesNothing(t *testing.T) {
	const claimed = 200 << 20
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema)
	db.Enable("notes")
	g := db.Serve()
	good := notePayload(g, "n1", "milk")
	for _, at := range []int{expandedSizeAt, countAt} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := newCaller(t, g, alice).tryPush(&syncgatev1.PushRequest{Payload: overwrite(good, at, bigEndian(claimed)...)})
		runtime.ReadMemStats(&after)
		expectCode(t, err, connect.CodeInvalidArgument, "damaged")
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > claimed/20 {
			t.Errorf("a claim of %d at offset %d made the gateway allocate %d bytes", claimed, at, allocated)
		}
	}
}
