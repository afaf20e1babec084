package operating

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestUnknownLinksAreLimitedAndGoodOnesAreNot(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_TRUSTED_PROXIES": "127.0.0.1", "SYNCGATE_MAX_REQUESTS_PER_SECOND": "1"})
	good, _, _ := strings.Cut(uploadLink(t, g.URL), `"`)
	put := func(link, address string) int {
		response, _ := call(t, http.DefaultClient, "PUT", link, "x", "X-Forwarded-For", address)
		return response.StatusCode
	}
	testkit.Eventually(t, "unknown links are limited", func() bool { return put(good+"X", "192.0.2.1") == http.StatusTooManyRequests })
	for range 10 {
		if status := put(good, "192.0.2.2"); status != http.StatusOK {
			t.Fatalf("a good link got %d", status)
		}
	}
}

func TestAPoolFullOfLockWaitsIsStillReady(t *testing.T) {
	t.Parallel()
	db := notes(t)
	g := db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator) + "&pool_max_conns=2"})
	db.Exec("INSERT INTO notes VALUES ('a', 'a', ''), ('b', 'b', '')")
	holder, done := db.Begin(), make(chan error, 2)
	holder.Exec("SELECT FROM notes FOR UPDATE")
	for _, user := range []testkit.User{alice, bob} {
		go func() { done <- push(t, g, user, user.Subject, user.Subject, "new") }()
	}
	db.AwaitLockWaits(2)
	for _, change := range []string{"-1", "2"} {
		db.Exec("ALTER DATABASE " + db.Name + " CONNECTION LIMIT " + change)
		if response, text := call(t, http.DefaultClient, "GET", g.URL+"/readyz", ""); response.StatusCode != http.StatusOK {
			t.Errorf("with the connection limit %s: %s", change, text)
		}
	}
	holder.Exec("ROLLBACK")
	for range cap(done) {
		testkit.Check(t, <-done)
	}
}

func gzipped(text string) string {
	var compressed bytes.Buffer
	writer := gzip.NewWriter(&compressed)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return compressed.String()
}

func TestBodiesOfUnknownSizeStayWithinTheMemoryBudget(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_PUSH_MEMORY_BYTES": "16000000", "SYNCGATE_MAX_PAYLOAD_BYTES": "9000000"})
	g.DB.Exec("INSERT INTO notes VALUES ('locked', 'a', '')")
	// send returns the reply, or "" if none has come in time.
	send := func(patience time.Duration, body io.Reader, header http.Header) string {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, g.URL+"/syncgate.v1.SyncService/Push", body)
		testkit.Check(t, err)
		request.Header = header
		request.Header.Set("Authorization", "Bearer "+bob.Token())
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return ""
		}
		defer response.Body.Close()
		reply, _ := io.ReadAll(response.Body)
		return fmt.Sprint(response.Header, string(reply))
	}
	// Each of these is refused as soon as it is decoded, which shows whether it has been let in.
	junk := strings.Repeat("x", 4<<20)
	envelope := binary.BigEndian.AppendUint32([]byte{1}, uint32(len(gzipped(junk))))
	asJSON := func(encoding string) http.Header {
		return http.Header{"Content-Type": {"application/json"}, "Content-Encoding": {encoding}}
	}
	bodies := map[string]func(time.Duration) string{
		"gzip": func(d time.Duration) string { return send(d, strings.NewReader(gzipped(junk)), asJSON("gzip")) },
		"no length": func(d time.Duration) string {
			return send(d, io.MultiReader(strings.NewReader(junk)), asJSON("identity"))
		},
		"gRPC-Web": func(d time.Duration) string {
			return send(d, strings.NewReader(string(envelope)+gzipped(junk)), http.Header{"Content-Type": {"application/grpc-web+json"}, "Grpc-Encoding": {"gzip"}})
		},
	}

	holder, done := g.DB.Begin(), make(chan error, 1)
	holder.Exec("SELECT FROM notes FOR UPDATE")
	go func() {
		site := testkit.NewSiteID()
		changes := []*syncgatev1.Change{testkit.Write("notes", "locked", testkit.Cells{"body": junk})}
		_, err := g.Client(alice, connect.WithSendGzip()).Push(t.Context(), connect.NewRequest(&syncgatev1.PushRequest{SiteId: site[:], Changes: changes}))
		done <- err
	}()
	g.DB.AwaitLockWaits(1)
	for name, try := range bodies {
		if reply := try(300 * time.Millisecond); reply != "" {
			t.Errorf("%s was decoded beside another large push: %.300s", name, reply)
		}
	}
	if reply := send(time.Minute, strings.NewReader(gzipped(strings.Repeat(junk, 4))), asJSON("gzip")); !strings.Contains(reply, "too large") {
		t.Errorf("a body that inflates past the limit got %.300s", reply)
	}
	holder.Exec("ROLLBACK")
	testkit.Check(t, <-done)
	for name, try := range bodies {
		if reply := try(time.Minute); !strings.Contains(reply, "unmarshal") {
			t.Errorf("%s, alone, got %.300s", name, reply)
		}
	}
}
