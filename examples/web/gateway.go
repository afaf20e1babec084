package main

import (
	"context"
	"errors"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"regexp"

	"github.com/syncgate/syncgate/internal/dev"
	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/settings"
)

var addressInGuide = regexp.MustCompile(`ready at (\S+)`)

// gateway is a running `syncgate dev`.
type gateway struct {
	url *url.URL
	// secret signs the tokens that it accepts.
	secret []byte
}

// runGateway runs `syncgate dev` on a free port until ctx ends, and calls ready once that takes requests.
func runGateway(ctx context.Context, schemaFile, dataDir string, ready func(gateway)) error {
	return dev.Run(ctx, dev.Options{
		Listen:     "127.0.0.1:0",
		Dir:        dataDir,
		SchemaFile: schemaFile,
		Logger:     slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})),
		Out: onGuide(func(guide string) error {
			found := addressInGuide.FindStringSubmatch(guide)
			if found == nil {
				return errors.New("syncgate dev did not print its address")
			}
			address, err := url.Parse(found[1])
			if err != nil {
				return err
			}
			secret, err := input.ReadText(filepath.Join(dataDir, "jwt-secret"), input.MaxSecretBytes)
			if err != nil {
				return err
			}
			ready(gateway{url: address, secret: []byte(settings.Unwrap(secret))})
			return nil
		}),
	})
}

// onGuide receives what `syncgate dev` prints once it is ready, which comes in one write.
type onGuide func(guide string) error

func (handle onGuide) Write(guide []byte) (int, error) { return len(guide), handle(string(guide)) }
