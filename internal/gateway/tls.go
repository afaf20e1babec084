package gateway

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/settings"
)

// certificateAge is how soon a renewed certificate is picked up.
const certificateAge = time.Minute

// tlsConfig returns nil if TLS is off.
func tlsConfig(s settings.Settings, logger *slog.Logger) (*tls.Config, error) {
	if s.TLSCertFile == "" {
		return nil, nil //nolint:nilnil // No configuration is a valid outcome.
	}
	first, err := readKeyPair(s)
	if err != nil {
		return nil, fmt.Errorf("%sTLS_CERT_FILE and %[1]sTLS_KEY_FILE must name a PEM certificate and its key: %w", settings.Prefix, err)
	}
	var mu sync.Mutex
	current, loaded := &first, time.Now()
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(loaded) > certificateAge {
			loaded = time.Now()
			if renewed, err := readKeyPair(s); err == nil {
				current = &renewed
			} else {
				logger.Warn("the TLS certificate was not read again; the last good one is in use", "error", err.Error())
			}
		}
		return current, nil
	}}, nil
}

// readKeyPair also takes files as Windows saves them, with a byte-order mark or in UTF-16.
func readKeyPair(s settings.Settings) (tls.Certificate, error) {
	chain, chainErr := input.ReadText(s.TLSCertFile, input.MaxSecretBytes)
	key, keyErr := input.ReadText(s.TLSKeyFile, input.MaxSecretBytes)
	if err := cmp.Or(chainErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	// Files that were joined have a mark each, and encoding/pem would skip the block behind it without a word.
	unmarked := func(text string) []byte { return []byte(strings.ReplaceAll(text, "\uFEFF", "")) }
	return tls.X509KeyPair(unmarked(chain), unmarked(key))
}
