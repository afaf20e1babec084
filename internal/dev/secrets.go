package dev

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/settings"
)

// secrets are made on the first run and kept, so that tokens stay valid after a restart.
type secrets struct {
	jwt, jwtFile string
	// password is that of the owner's and the gateway's logins.
	password string
}

func loadSecrets(dir string) (s secrets, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return s, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return s, err
	}
	s.jwtFile = filepath.Join(dir, "jwt-secret")
	if s.jwt, err = loadSecret(s.jwtFile, rand.Text()+rand.Text()); err != nil {
		return s, err
	}
	s.password, err = loadSecret(filepath.Join(dir, "password"), rand.Text())
	return s, err
}

// loadSecret returns what file holds, after storing fresh in it if it holds nothing.
func loadSecret(file, fresh string) (string, error) {
	content, err := input.ReadText(file, input.MaxSecretBytes)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	if kept := settings.Unwrap(content); kept != "" {
		return kept, nil
	}
	return fresh, os.WriteFile(file, []byte(fresh+"\n"), 0o600)
}
