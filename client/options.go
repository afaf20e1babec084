package client

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/syncer"
)

// Options say where a file syncs, and as whom.
type Options struct {
	// URL is the gateway's final address, such as https://sync.example.com. A redirect is an error.
	URL string
	// Token is a user's JWT, or a service key if URL is the service listener's. With neither this nor TokenFunc, the
	// client syncs as the anonymous role.
	Token string
	// TokenFunc takes the place of Token. It is called before the first request, and after each refusal of its token.
	// It has 10 seconds.
	TokenFunc func(context.Context) (string, error)
	// Schema is what `syncgate schema --lang go` writes. If it is nil, the file follows the server's schema, and has no
	// tables until its first sync.
	Schema *Schema
	// Subset is as for [Client.SetSubset]. If it is nil, the file keeps the subset that it has, and a new file holds everything.
	Subset Subset
	// Manual keeps the client from syncing by itself. It then syncs only during [Client.Sync].
	Manual bool
	// Repair lets Open mend a file whose synced tables another program has rebuilt, dropped or stripped of their triggers.
	// The file gets the server's rows again, and its own go to the table syncgate_set_aside where they differ.
	// Without it, such a file is [ErrDamagedFile].
	Repair bool
	// HTTPClient replaces the default one, as for a client certificate. It should have no Timeout, which would cut streams.
	HTTPClient *http.Client
}

// check returns the schema's tables. It runs before the file is touched.
func (o Options) check() ([]*file.Table, error) {
	address, err := url.Parse(o.URL)
	switch {
	case err == nil && address.User != nil:
		return nil, fault.InvalidArgument.Errorf("the URL %q has a login; pass a token instead", address.Redacted())
	case err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" || strings.ContainsAny(o.URL, "?#"):
		return nil, fault.InvalidArgument.Errorf("the URL must be the gateway's address, such as https://sync.example.com, not %q", o.URL)
	case o.Token != "" && o.TokenFunc != nil:
		return nil, fault.InvalidArgument.Errorf("both Token and TokenFunc are set; set one")
	case o.Schema == nil:
		return nil, nil
	}
	return o.Schema.toTables()
}

func (o Options) tokenSource() syncer.TokenSource {
	if o.Token == "" {
		return o.TokenFunc
	}
	return func(context.Context) (string, error) { return o.Token, nil }
}
