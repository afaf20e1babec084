package testkit

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
)

// databaseID is the id that the kit's stock clients name.
const databaseID = "app"

// StockRoutes makes the stock client's HTTP requests one at a time, for one device.
type StockRoutes struct {
	gateway *Gateway
	user    User
	site    payload.SiteID
}

// StatusError is an HTTP reply that is no success.
type StatusError struct {
	Status int
	Body   string
}

func (e *StatusError) Error() string { return fmt.Sprintf("HTTP %d: %s", e.Status, e.Body) }

// StockRoutes returns the routes of one device.
func (g *Gateway) StockRoutes(user User, site payload.SiteID) StockRoutes {
	return StockRoutes{g, user, site}
}

// Send uploads and applies a payload with the device's versions first to last, and returns the acknowledged version.
func (r StockRoutes) Send(data []byte, first, last int64) (int64, error) {
	reply, err := r.action(http.MethodGet, "upload", nil)
	if err != nil {
		return 0, err
	}
	url, err := parseLink(reply)
	if err != nil {
		return 0, err
	}
	if _, err := r.gateway.fetchBody(http.MethodPut, url, http.Header{}, data); err != nil {
		return 0, err
	}
	apply := fmt.Appendf(nil, `{"url":%q, "dbVersionMin":%d, "dbVersionMax":%d}`, url, first, last)
	return parseStatus(r.action(http.MethodPost, "apply", apply))
}

// Status returns the acknowledged version.
func (r StockRoutes) Status() (int64, error) {
	return parseStatus(r.action(http.MethodGet, "status", nil))
}

func (r StockRoutes) push(changes []payload.Change, sent, version int64) (acknowledged int64, _ *syncgatev1.PushResponse, err error) {
	switch {
	case len(changes) > 0:
		acknowledged, err = r.Send(payload.New(changes...).Encode(), sent+1, version)
	case sent > 0:
		acknowledged, err = r.Status()
	}
	return acknowledged, nil, err
}

// pull uses the body of the next check as its cursor.
func (r StockRoutes) pull(cursor string) (Page, error) {
	const checkpoint = `{"dbVersion":%d, "seq":%d}`
	page := Page{Cursor: cmp.Or(cursor, fmt.Sprintf(checkpoint, 0, 0))}
	reply, err := r.action(http.MethodPost, "check", []byte(page.Cursor))
	if err != nil || len(reply) == 0 {
		return page, err
	}
	url, err := parseLink(reply)
	if err != nil {
		return page, err
	}
	data, err := r.gateway.fetchBody(http.MethodGet, url, http.Header{}, nil)
	if err != nil {
		return page, err
	}
	if page.Changes, err = decodePage(data); err != nil || len(page.Changes) == 0 {
		return page, cmp.Or(err, fmt.Errorf("the page after %s is empty", page.Cursor))
	}
	var dbVersion, seq int64
	if _, err := fmt.Sscanf(page.Cursor, checkpoint, &dbVersion, &seq); err != nil {
		return page, err
	}
	if last := page.Changes[len(page.Changes)-1]; last.DBVersion >= dbVersion {
		page.Cursor = fmt.Sprintf(checkpoint, last.DBVersion, last.Seq)
	}
	page.More = true
	return page, nil
}

func (r StockRoutes) action(method, name string, body []byte) ([]byte, error) {
	header := http.Header{"Accept": {"sqlc/plain"}, "Content-Type": {"application/json"}}
	r.user.authorize(header)
	url := fmt.Sprintf("%s/v2/cloudsync/databases/%s/%s/%s", r.gateway.URL, databaseID, r.site, name)
	return r.gateway.fetchBody(method, url, header, body)
}

func parseLink(reply []byte) (string, error) {
	var link struct{ URL string }
	if err := json.Unmarshal(reply, &link); err != nil || link.URL == "" {
		return "", fmt.Errorf("%q is not a link", reply)
	}
	return link.URL, nil
}

func parseStatus(reply []byte, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	var status struct{ LastOptimisticVersion *int32 }
	if err := json.Unmarshal(reply, &status); err != nil || status.LastOptimisticVersion == nil {
		return 0, fmt.Errorf("%q is not a status, so a stock client would drop its changes", reply)
	}
	return int64(*status.LastOptimisticVersion), nil
}

// fetchBody is Fetch for callers to whom any status but a success is a *StatusError.
func (g *Gateway) fetchBody(method, url string, header http.Header, body []byte) ([]byte, error) {
	status, reply, err := g.Fetch(method, url, header, body)
	if err == nil && status >= http.StatusMultipleChoices {
		return nil, &StatusError{status, string(reply)}
	}
	return reply, err
}

// Fetch makes one request with exactly these headers and bytes.
func (g *Gateway) Fetch(method, url string, header http.Header, body []byte) (status int, reply []byte, err error) {
	request, err := http.NewRequestWithContext(g.t.Context(), method, url, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	request.Header = header
	response, err := g.http1.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	reply, err = io.ReadAll(response.Body)
	return response.StatusCode, reply, err
}
