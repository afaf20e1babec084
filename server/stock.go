package server

import (
	"encoding/json"
	"math"
	"net/http"

	"github.com/syncgate/syncgate/jwtauth"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// stockCall is an authenticated request from the stock SQLite client.
type stockCall struct {
	*http.Request
	*call
	site payload.SiteID
}

// stockStatus sets the device's send checkpoint. The device drops its unsent changes if a successful reply lacks a field.
type stockStatus struct {
	Optimistic int64   `json:"lastOptimisticVersion"`
	Confirmed  int64   `json:"lastConfirmedVersion"`
	Gaps       []int64 `json:"gaps"`
}

func statusAt(version int64) stockStatus { return stockStatus{version, version, []int64{}} }

type stockLink struct {
	URL string `json:"url"`
}

func (s *server) mountStockRoutes(mux *http.ServeMux) {
	const device = "/v2/cloudsync/databases/{database}/{site}/"
	mux.Handle("GET "+device+"upload", s.stock(jwtauth.TierWrite, s.startUpload))
	mux.Handle("POST "+device+"apply", s.stock(jwtauth.TierWrite, s.apply))
	mux.Handle("GET "+device+"status", s.stock(jwtauth.TierRead, s.status))
	mux.Handle("POST "+device+"check", s.stock(jwtauth.TierRead, s.check))
	mux.Handle("PUT "+uploadPath+"{token}", s.transfer(s.receiveUpload))
	mux.Handle("GET "+downloadPath+"{token}", s.transfer(s.sendDownload))
}

// stock adapts an action that returns a value to send as JSON, or nil for a body of zero length.
func (s *server) stock(needs jwtauth.Tier, action func(stockCall) (any, error)) http.Handler {
	return s.plain(func(w http.ResponseWriter, r *http.Request) error {
		c := callOf(r.Context())
		if err := s.authorize(c, r, needs); err != nil {
			return err
		}
		if id := r.PathValue("database"); s.DatabaseID != "" && id != s.DatabaseID {
			return pgapply.Errorf(pgapply.KindNotFound, "this gateway does not serve the database id %.64q", id)
		}
		site, err := payload.ParseSiteID(r.PathValue("site"))
		if err != nil {
			return invalid("%v", err)
		}
		reply, err := action(stockCall{r, c, site})
		if err != nil || reply == nil {
			return err
		}
		body, err := json.Marshal(reply)
		if err != nil {
			return err
		}
		writeBody(w, "application/json", body)
		return nil
	})
}

func (c stockCall) readJSON(into any) error {
	body, err := readBody(c.Request, "request", smallRequestBytes)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(body, into); err != nil {
		return invalid("the body is not the JSON that this action takes: %v", err)
	}
	return nil
}

func (s *server) startUpload(c stockCall) (any, error) {
	token, err := c.backend.StartUpload(c.Context(), c.caller, c.site)
	return s.link(c.Request, uploadPath, token), err
}

func (s *server) status(c stockCall) (any, error) {
	version, err := c.backend.AcknowledgedVersion(c.Context(), c.caller, c.site)
	return statusAt(version), err
}

// apply pushes a payload that the client has uploaded before.
func (s *server) apply(c stockCall) (any, error) {
	var body struct {
		URL   string `json:"url"`
		First int64  `json:"dbVersionMin"`
		Last  int64  `json:"dbVersionMax"`
	}
	if err := c.readJSON(&body); err != nil {
		return nil, err
	}
	if body.First < 0 || body.First > body.Last || body.Last > math.MaxInt32 {
		return nil, invalid("dbVersionMin %d and dbVersionMax %d are not a range within 0 to %d", body.First, body.Last, math.MaxInt32)
	}
	token, err := uploadToken(body.URL, c.databaseName)
	if err != nil {
		return nil, err
	}
	data, err := s.readUpload(c, token)
	if err != nil {
		return nil, err
	}
	if data == nil {
		// It was applied before, and the reply was lost.
		return s.status(c)
	}
	changes, err := s.decodePayload(c.Context(), data)
	if err != nil {
		return nil, err
	}
	push := &pgapply.Push{Changes: changes, Version: body.Last, FirstVersion: body.First}
	response, err := s.exchange(c.Context(), c.call, pgapply.Request{Site: c.site, Stock: true, Push: push})
	if err != nil {
		return nil, err
	}
	// The changes are committed, so the device hears of success even if its upload has to wait for expiry.
	if err := c.backend.FinishUpload(c.Context(), token); err != nil {
		s.Logger.WarnContext(c.Context(), "an applied upload was not cleared", "request_id", c.id, "database", c.databaseName, "error", err.Error())
	}
	return statusAt(response.Push.Version), nil
}

func (s *server) check(c stockCall) (any, error) {
	// The body also has a seq. A page has one db version and is applied whole, so seq adds nothing.
	var body struct {
		Cursor int64 `json:"dbVersion"`
	}
	if err := c.readJSON(&body); err != nil {
		return nil, err
	}
	if body.Cursor < 0 || body.Cursor > math.MaxInt32 {
		return nil, invalid("dbVersion %d is not within 0 to %d", body.Cursor, math.MaxInt32)
	}
	pull := &pgapply.Pull{Cursor: body.Cursor}
	response, err := s.exchange(c.Context(), c.call, pgapply.Request{Site: c.site, Stock: true, Pull: pull})
	if err != nil || response.Page.Changes.Len() == 0 {
		return nil, err
	}
	token, err := c.backend.StoreDownload(c.Context(), c.caller, c.site, response.Page.Changes.Encode())
	return s.link(c.Request, downloadPath, token), err
}
