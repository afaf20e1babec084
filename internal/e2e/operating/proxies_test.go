package operating

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// The location is that of docs/deploying.md. Buffering is left on, and Host is the gateway's own address.
const nginxConfig = `
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
  access_log off;
  client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
  server {
    listen %s;
    location / {
      proxy_pass %s;
      proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
      proxy_set_header X-Forwarded-Host $http_host;
      proxy_set_header X-Forwarded-Proto $scheme;
      client_max_body_size 350m;
    }
  }
}`

func startNginx(t *testing.T, g *testkit.Gateway) *testkit.Gateway {
	t.Helper()
	program, dir := testkit.FindProgram(t, "nginx", "/usr/sbin/nginx"), t.TempDir()
	reserved, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testkit.Check(t, err)
	config, address := filepath.Join(dir, "nginx.conf"), reserved.Addr().(*net.TCPAddr)
	testkit.Check(t, os.WriteFile(config, fmt.Appendf(nil, nginxConfig, address, g.URL), 0o600))
	nginx := exec.CommandContext(t.Context(), program, "-e", "stderr", "-p", dir, "-c", config)
	nginx.Stderr = t.Output()
	testkit.Check(t, reserved.Close())
	testkit.Check(t, nginx.Start())
	t.Cleanup(func() { _ = nginx.Wait() }) // The end of the test kills it.
	testkit.Eventually(t, "nginx listens", func() bool {
		conn, err := net.DialTCP("tcp", nil, address)
		return err == nil && conn.Close() == nil
	})
	return g.DB.Proxy("http://" + address.String())
}

func uploadLink(t *testing.T, base string, header ...string) string {
	t.Helper()
	url := fmt.Sprintf("%s/v2/cloudsync/databases/app/%s/upload", base, testkit.NewSiteID())
	_, link := call(t, http.DefaultClient, "GET", url, "", append(header, "Authorization", "Bearer "+alice.Token())...)
	return strings.TrimPrefix(link, `{"url":"`)
}

func TestBehindNginx(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_TRUSTED_PROXIES": "127.0.0.1"})
	front := startNginx(t, g)
	if link := uploadLink(t, front.URL); !strings.HasPrefix(link, front.URL+"/") {
		t.Errorf("the link %s goes around nginx", link)
	}
	site := testkit.NewSiteID()
	stream, err := front.Client(alice).Watch(t.Context(), connect.NewRequest(&syncgatev1.WatchRequest{SiteId: site[:]}))
	testkit.Check(t, err)
	defer stream.Close()
	stream.Receive()

	phone := front.Model(alice, testkit.OverStockRoutes)
	phone.Put("notes", "n1", testkit.Cells{"owner": "a", "body": "milk"})
	testkit.Settle(phone)
	if !stream.Receive() || !stream.Msg().GetChanged() {
		t.Errorf("no notice came through nginx: %v", stream.Err())
	}
}

func TestForwardedHeadersAreBelievedFromTrustedProxiesOnly(t *testing.T) {
	t.Parallel()
	db := notes(t)
	trusting, wary := db.Serve(testkit.Env{"SYNCGATE_TRUSTED_PROXIES": "127.0.0.0/8, 10.0.0.0/8"}), db.Serve(testkit.Env{"SYNCGATE_TRUSTED_PROXIES": "10.0.0.0/8"})
	for forwarded, want := range map[string]string{
		"192.0.2.1": "192.0.2.1", "198.51.100.9, 192.0.2.2, 10.0.0.7": "192.0.2.2", "192.0.2.3:4711": "192.0.2.3", "[2001:db8::4]:80": "2001:db8::4",
		"::ffff:192.0.2.5": "192.0.2.5", "192.0.2.6, junk, 10.0.0.8": "10.0.0.8",
	} {
		for g, want := range map[*testkit.Gateway]string{trusting: want, wary: "127.0.0.1"} {
			seen := len(g.Log())
			call(t, http.DefaultClient, "POST", g.URL+"/syncgate.v1.SyncService/Pull", "{}", "X-Forwarded-For", forwarded)
			testkit.Eventually(t, forwarded+" is logged as "+want, func() bool { return strings.Contains(g.Log()[seen:], `"address":"`+want+`"`) })
		}
	}
	for _, c := range []struct {
		g          *testkit.Gateway
		host, want string
	}{
		{trusting, "sync.example.com:8443, inner", "https://sync.example.com:8443/"},
		{trusting, `a@b/"`, "https://127.0.0.1:"},
		{wary, "sync.example.com", "https://127.0.0.1:"},
	} {
		if link := uploadLink(t, c.g.URL, "X-Forwarded-Host", c.host, "X-Forwarded-Proto", "https"); !strings.HasPrefix(link, c.want) {
			t.Errorf("for the host %s the link is %s", c.host, link)
		}
	}
}

func TestAnonymousCallersBehindAProxyEachHaveALimit(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_TRUSTED_PROXIES": "127.0.0.1", "SYNCGATE_ANON_ROLE": "anon", "SYNCGATE_MAX_REQUESTS_PER_SECOND": "1"})
	from := func(address string) int {
		response, _ := call(t, http.DefaultClient, "POST", g.URL+"/syncgate.v1.SyncService/WhoAmI", "{}", "Content-Type", "application/json", "X-Forwarded-For", address)
		return response.StatusCode
	}
	testkit.Eventually(t, "one caller is limited", func() bool { return from("192.0.2.1") == http.StatusTooManyRequests })
	if status := from("192.0.2.2"); status != http.StatusOK {
		t.Errorf("another caller got %d", status)
	}
}

func TestAnIdleConnectionIsClosedAfterItsTimeout(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_IDLE_TIMEOUT": "50ms"})
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.URL, "http://"))
	testkit.Check(t, err)
	defer conn.Close()
	testkit.Check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err = io.WriteString(conn, "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
	testkit.Check(t, err)
	if reply, err := io.ReadAll(conn); err != nil || !strings.Contains(string(reply), "200 OK") {
		t.Errorf("got %q, %v", reply, err)
	}
}
