package clidevice

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/payload"
)

type state struct {
	URL string `json:"url"`
	// Database is empty unless the gateway has many.
	Database string `json:"database,omitempty"`
	Subject  string `json:"subject"`
	SiteID   string `json:"site_id"`
	Cursor   string `json:"cursor"`

	path string
	site payload.SiteID
}

func loadState(path, url, database, subject string) (*state, error) {
	if path == "" {
		name := sha256.Sum256([]byte(strings.TrimSpace(database+" "+url) + " " + subject))
		path = filepath.Join(".syncgate", fmt.Sprintf("device-%x.json", name[:6]))
	}
	s := &state{path: path}
	content, err := input.ReadFile(context.Background(), path, input.MaxSecretBytes)
	if errors.Is(err, fs.ErrNotExist) {
		_, _ = rand.Read(s.site[:]) // It never fails.
		s.URL, s.Database, s.Subject, s.SiteID = url, database, subject, s.site.String()
		return s, s.save()
	}
	if err == nil {
		err = json.Unmarshal(content, s)
	}
	if err == nil {
		s.site, err = payload.ParseSiteID(s.SiteID)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s as a state file: %w", path, err)
	}
	if s.URL != url || s.Subject != subject {
		return nil, fmt.Errorf("%s belongs to %q at %s; choose another --state", path, s.Subject, s.URL)
	}
	if s.Database != database && s.Database != "" && database != "" {
		return nil, fmt.Errorf("%s belongs to the database %q; choose another --state", path, s.Database)
	}
	s.Database = database
	return s, nil
}

// save replaces the file in one step, so that an interruption cannot lose the site id.
func (s *state) save() error {
	dir := filepath.Dir(s.path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, ".device-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	if err := errors.Join(json.NewEncoder(draft).Encode(s), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), s.path)
}
