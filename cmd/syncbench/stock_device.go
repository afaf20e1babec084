package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/syncgate/syncgate/payload"
)

// These make the requests of the stock SQLite client, on its own routes.

func (d *device) fetch(method, url string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(d.ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := d.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s got the status %d: %s", method, response.StatusCode, reply)
	}
	return reply, err
}

// stockReply has the fields of all actions' replies.
type stockReply struct {
	URL                  string
	LastConfirmedVersion int64
}

func (d *device) stockAction(method, action, body string) (reply stockReply, err error) {
	data, err := d.fetch(method, fmt.Sprintf("%s/v2/cloudsync/databases/bench/%x/%s", d.gateway.URL, d.site, action), []byte(body))
	if err == nil && len(data) > 0 {
		err = json.Unmarshal(data, &reply)
	}
	return reply, err
}

func (d *device) pushOverStockRoutes(data []byte) error {
	d.version++
	link, err := d.stockAction(http.MethodGet, "upload", "")
	if err != nil {
		return err
	}
	if _, err := d.fetch(http.MethodPut, link.URL, data); err != nil {
		return err
	}
	status, err := d.stockAction(http.MethodPost, "apply", fmt.Sprintf(`{"url":%q,"dbVersionMin":%d,"dbVersionMax":%[2]d}`, link.URL, d.version))
	if err == nil && status.LastConfirmedVersion != d.version {
		err = fmt.Errorf("a push of version %d got the reply %+v", d.version, status)
	}
	return err
}

// pullOverStockRoutes asks until there is nothing more, as that client does, and checks that it got this many cells.
func (d *device) pullOverStockRoutes(cells int) {
	got, cursor := 0, int64(0)
	for {
		link := must(d.stockAction(http.MethodPost, "check", fmt.Sprintf(`{"dbVersion":%d,"seq":0}`, cursor)))
		if link.URL == "" {
			expect("cells pulled", got, cells)
			return
		}
		page := must(payload.Decode(must(d.fetch(http.MethodGet, link.URL, nil)), 1<<30))
		for _, c := range page.All() {
			// Each page ends with a change of the gateway's own, which is no cell.
			if cursor = c.DBVersion; c.Column != payload.RowMarker {
				got++
			}
		}
	}
}
