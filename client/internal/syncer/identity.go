package syncer

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net"
	"strings"
	"time"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

const tokenTimeout = 10 * time.Second

// TokenSource gets a token from the app. It is nil for an anonymous client.
type TokenSource func(context.Context) (string, error)

// credentials has a token that is known to be that of the file's user, on the file's database.
type credentials struct {
	token, subject, databaseID string
	maxUploadBytes             int64
}

// withCredentials runs requests. If the gateway refuses the token, it asks the app for another, and runs them once more.
func (s *Syncer) withCredentials(ctx context.Context, work func(*credentials) error) error {
	for isRepeat := false; ; isRepeat = true {
		if !s.hasToken {
			token, err := s.askApp(ctx)
			if err != nil {
				return err
			}
			s.token, s.hasToken = token, true
		}
		err := s.identifyAndRun(ctx, work)
		if fault.Has(err, fault.Unauthenticated, fault.PermissionDenied, fault.WrongUser) {
			s.hasToken = false
			s.credentials.Store(nil)
		}
		if fault.Has(err, fault.Unauthenticated) && s.Token == nil {
			return fault.Unauthenticated.Errorf("the gateway needs a token, and none was given")
		}
		if isRepeat || !fault.Has(err, fault.Unauthenticated) {
			return err
		}
	}
}

func (s *Syncer) identifyAndRun(ctx context.Context, work func(*credentials) error) error {
	if s.credentials.Load() == nil {
		if err := s.identify(ctx); err != nil {
			return err
		}
	}
	err := work(s.credentials.Load())
	if fault.Has(err, fault.Gateway) {
		// Another database may have taken this one's place. If so, this gives the error that says so.
		s.credentials.Store(nil)
		if cause := s.identify(ctx); cause != nil {
			return cause
		}
	}
	return err
}

func (s *Syncer) askApp(ctx context.Context) (string, error) {
	if s.Token == nil {
		return "", nil
	}
	limited, cancel := context.WithTimeout(ctx, tokenTimeout)
	defer cancel()
	var token string
	// The app's function may ignore its context.
	answered := make(chan error, 1)
	go func() {
		var err error
		token, err = s.Token(limited)
		answered <- err
	}()
	select {
	case <-limited.Done():
		return "", fault.Unauthenticated.Errorf("the token function has not returned within %v; sign the user in again", tokenTimeout)
	case err := <-answered:
		return strings.TrimSpace(token), checkToken(strings.TrimSpace(token), err)
	}
}

func checkToken(token string, err error) error {
	_, cannotConnect := errors.AsType[*net.OpError](err)
	switch {
	case cannotConnect:
		// Signing in again would not help.
		return fault.Offline.Errorf("the token function cannot reach its server (%w); check the network", err)
	case err != nil:
		return fault.Unauthenticated.Errorf("no token could be had: %w", err)
	case token == "":
		return fault.Unauthenticated.Errorf("there is no token; sign the user in again")
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return fault.Unauthenticated.Errorf("the token has a space or a character that no token has; sign the user in again")
	}
	return nil
}

// identify checks the token with the gateway, before any row is sent with it.
func (s *Syncer) identify(ctx context.Context) error {
	var siteIDs [][]byte
	err := s.Store.Write(ctx, func(f *file.File) {
		if siteIDs = [][]byte{f.SiteID}; f.FormerSiteID != nil {
			siteIDs = append(siteIDs, f.FormerSiteID)
		}
		if !Reserve(f, s.token) {
			f.Fail(fault.WrongUser.Errorf("the file was first opened with another user's token; open a file for each user"))
		}
	})
	if err != nil {
		return err
	}
	found, err := s.Gateway.Identify(ctx, s.token, siteIDs)
	if err == nil {
		err = s.Store.Write(ctx, func(f *file.File) { claim(f, found) })
	}
	if err == nil {
		s.credentials.Store(&credentials{s.token, found.GetSubject(), found.GetDatabaseId(), found.GetMaxUploadBytes()})
	}
	return err
}

// claim lets the first token that the gateway accepts decide whose file this is.
func claim(f *file.File, found *syncgatev1.IdentifyResponse) {
	switch {
	case f.DatabaseID == "":
	case !isSameDatabase(f.DatabaseID, found.GetDatabaseId()):
		f.Fail(fault.WrongDatabase.Errorf("the file belongs to the database %s, and this gateway serves %s; correct the url or the token, or open another file",
			f.DatabaseID, found.GetDatabaseId()))
	case f.Subject != found.GetSubject() && !found.GetHasDevice():
		f.Fail(fault.WrongUser.Errorf("the file belongs to the user %q, and the token to %q; open a file for each user", f.Subject, found.GetSubject()))
	}
	f.Subject, f.DatabaseID = found.GetSubject(), found.GetDatabaseId()
	f.Save()
}

// isSameDatabase compares two ids. A gateway with many databases adds a slash and the name, which counts only if both have one.
func isSameDatabase(a, b string) bool {
	return a == b || strings.HasPrefix(a, b+"/") || strings.HasPrefix(b, a+"/")
}

// Reserve keeps a file that has never reached a gateway for the user of its first token, so that what is written offline is
// not sent in another's name. It returns false for another user's token.
func Reserve(f *file.File, token string) bool {
	user := userOf(token)
	if f.DatabaseID != "" || user == "" {
		return true
	}
	// Without a synced table nothing can have been written, so a mistyped token need not spoil the file.
	if f.FirstUser == "" || len(f.Tables) == 0 {
		f.FirstUser = user
		f.Save()
	}
	return f.FirstUser == user
}

// userOf returns a JWT's "sub" as JSON, unverified, or "" if it has none.
func userOf(token string) string {
	_, rest, _ := strings.Cut(token, ".")
	encoded, _, _ := strings.Cut(rest, ".")
	var claims map[string]any
	if decoded, err := base64.RawURLEncoding.DecodeString(encoded); err != nil || json.Unmarshal(decoded, &claims) != nil || claims["sub"] == nil {
		return ""
	}
	// This is the form that JavaScript gives it.
	var user strings.Builder
	encoder := json.NewEncoder(&user)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(claims["sub"])
	return strings.TrimSpace(user.String())
}

// Watch listens with the token of the last round, until the stream ends.
func (s *Syncer) Watch(ctx context.Context, request *syncgatev1.WatchRequest, hear func(changed bool)) {
	if c := s.credentials.Load(); c != nil {
		s.Gateway.Watch(ctx, c.token, request, hear)
	}
}

// Retire tries to remove the server's record of the device. It needs no file: a token only reaches its own user's devices.
func (s *Syncer) Retire(ctx context.Context, siteID []byte) {
	if c := s.credentials.Load(); c != nil && !fault.Has(s.Gateway.Retire(ctx, c.token, siteID), fault.Unauthenticated) {
		return
	}
	if token, err := s.askApp(ctx); err == nil {
		_ = s.Gateway.Retire(ctx, token, siteID)
	}
}
