package main

import (
	"context"

	"github.com/syncgate/syncgate/internal/nodejs"
)

// buildPage bundles the page into siteDir. It first builds the client and installs the packages, if those are stale.
func buildPage(ctx context.Context, source, siteDir string) error {
	node, err := nodejs.Find(ctx)
	if err != nil {
		return err
	}
	if _, err := node.BuildClient(ctx); err != nil {
		return err
	}
	if err := node.Install(ctx, source); err != nil {
		return err
	}
	return node.NPM(ctx, source, "run", "build", "--", "--outDir", siteDir)
}
