package server

import (
	"errors"
	"net/http"

	"github.com/syncgate/syncgate/internal/links"
	"github.com/syncgate/syncgate/pgapply"
)

// limitRate counts a request against its subject. The same subject in two databases is two users.
func (s *server) limitRate(c *call) error {
	if !s.rates.Take(c.databaseName + " " + c.caller.QuotaKey()) {
		return pgapply.Errorf(pgapply.KindTooMany, "this caller is over its limit of %d requests a second; try again", s.RequestsPerSecond)
	}
	return nil
}

// transfer adapts a route of a link, which has no subject. Its address is limited instead, and only for links that were not
// found, so that many users can share an address.
func (s *server) transfer(route func(w http.ResponseWriter, r *http.Request, c *call, token string) error) http.Handler {
	return s.plain(func(w http.ResponseWriter, r *http.Request) error {
		c, token := callOf(r.Context()), r.PathValue("token")
		if s.unknownLinks.IsSpent(c.address) {
			return pgapply.Errorf(pgapply.KindTooMany, "this address has asked for too many unknown links; try again")
		}
		// A stranger must not learn which databases there are.
		var err error = errUnknownLink
		if tokenForm.MatchString(token) && s.openDatabase(c, links.Database(token)) == nil {
			err = route(w, r, c, token)
		}
		if known, ok := errors.AsType[*pgapply.Error](err); ok && (known.Kind == pgapply.KindNotFound || known.Kind == pgapply.KindUnavailable) {
			s.unknownLinks.Take(c.address)
		}
		return err
	})
}
