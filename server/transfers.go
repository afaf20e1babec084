package server

import (
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/internal/links"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/pgapply"
)

// A stock client sends no Authorization header to a link, so the token that ends it is the credential.
const (
	uploadPath   = "/v2/cloudsync/uploads/"
	downloadPath = "/v2/cloudsync/downloads/"
)

var tokenForm = regexp.MustCompile(`^[A-Za-z0-9_-]{1,256}$`)

var errUnknownLink = pgapply.Errorf(pgapply.KindNotFound, "the link is unknown or has expired")

func (s *server) link(r *http.Request, path, token string) stockLink {
	if s.PublicURL != "" {
		return stockLink{s.PublicURL + path + token}
	}
	return stockLink{s.publicOrigin(r) + path + token}
}

// uploadToken takes the token out of a link. The link is never fetched, and its host may be another replica's.
func uploadToken(link, database string) (string, error) {
	_, token, _ := strings.Cut(link, uploadPath)
	if !tokenForm.MatchString(token) {
		return "", invalid("url is not a link that the upload action returned")
	}
	if database != "" && links.Database(token) != database {
		return "", errUnknownLink
	}
	return token, nil
}

// receiveUpload leaves decoding to apply, whose refusals the client shows to the app.
func (s *server) receiveUpload(_ http.ResponseWriter, r *http.Request, c *call, token string) error {
	if err := c.backend.CheckUpload(r.Context(), token); err != nil {
		return err
	}
	r.Body = s.budgeted(r, s.MaxPayloadBytes)
	data, err := readBody(r, "payload", s.MaxPayloadBytes)
	if err != nil {
		return err
	}
	if len(data) == 0 {
		return invalid("the payload is empty")
	}
	return c.backend.StoreUpload(r.Context(), token, data)
}

// readUpload returns a stored payload, or nil if it has been applied. A small one takes one lookup. A large one must wait
// for its memory between being measured and being read.
func (s *server) readUpload(c stockCall, token string) (data []byte, err error) {
	ctx := c.Context()
	if s.Budget == nil {
		return c.backend.Upload(ctx, c.caller, c.site, token)
	}
	var size int64
	if db, isOurs := c.backend.(*pgapply.DB); isOurs {
		data, size, err = private.Get(db).UploadUpTo(ctx, c.caller, c.site, token, unbudgetedBytes)
		if size <= unbudgetedBytes {
			return data, err
		}
	} else if size, err = c.backend.UploadSize(ctx, token); err != nil {
		return nil, err
	}
	if size > unbudgetedBytes {
		if err := c.reserve(ctx, s.Budget.bodies, heldCopies*size); err != nil {
			return nil, err
		}
	}
	return c.backend.Upload(ctx, c.caller, c.site, token)
}

func (s *server) sendDownload(w http.ResponseWriter, r *http.Request, c *call, token string) error {
	data, err := c.backend.Download(r.Context(), token)
	if err != nil {
		return err
	}
	writeBody(w, "application/octet-stream", data)
	return nil
}

// readBody takes memory as bytes arrive, never on the word of Content-Length.
func readBody(r *http.Request, what string, limit int64) ([]byte, error) {
	if r.ContentLength > limit {
		return nil, tooLarge(what, limit)
	}
	data, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	if connect.CodeOf(err) == connect.CodeUnavailable {
		return nil, errBusy
	}
	if err != nil {
		return nil, &pgapply.Error{Kind: pgapply.KindInvalid, Message: "the " + what + " did not arrive whole", Cause: err}
	}
	if int64(len(data)) > limit {
		return nil, tooLarge(what, limit)
	}
	return data, nil
}

func writeBody(w http.ResponseWriter, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	// A failed write means that the caller has left, and it will ask again.
	_, _ = w.Write(body)
}
