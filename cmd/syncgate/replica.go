package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/replica"
)

type replicaFlags struct {
	clientFlags
	tokenFile, subset       string
	follow, dismiss, repair bool
}

func replicaCommand(env environment) *cobra.Command {
	var flags replicaFlags
	cmd := &cobra.Command{
		Use:   "replica FILE.db",
		Short: "Keep a SQLite file in sync, for any program to read and write",
		Long: `Keep a SQLite file in sync, for any program to read and write.

It creates the file from the server's schema, sends what has been written to it, and fetches what is new. Other programs
use the file with their own SQLite library, whether or not this command is running.

It exits with 1 if it could not sync, or if the file has a refused row.`,
		Example: `  syncgate replica app.db --url http://127.0.0.1:8080 --token "$(syncgate token --sub alice)"
  syncgate replica app.db --follow --token-file /run/app/token
  syncgate replica app.db --subset '{"tasks": {"where": {"project": "p1"}}, "audit": false}'`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one file, as in: syncgate replica app.db")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return flags.run(cmd, env, args[0]) },
	}
	cmd.Flags().BoolVar(&flags.follow, "follow", false, "keep syncing until stopped")
	cmd.Flags().StringVar(&flags.tokenFile, "token-file", "", "read the token from this `file`, and again whenever the gateway refuses it")
	cmd.Flags().StringVar(&flags.subset, "subset", "", "hold only this part, given as `JSON`, from now on; {} is everything")
	cmd.Flags().BoolVar(&flags.dismiss, "dismiss", false, "first give up the refused writes that the file has, and print them")
	cmd.Flags().BoolVar(&flags.repair, "repair", false, "first mend the synced tables that another program has rebuilt, dropped or stripped of their triggers")
	cmd.Flags().BoolVar(&flags.asJSON, "json", false, "print JSON lines")
	flags.addCallerTo(cmd).MarkFlagsMutuallyExclusive("token", "token-file")
	return cmd
}

func (f *replicaFlags) run(cmd *cobra.Command, env environment, file string) error {
	output := &replicaOutput{cmd: cmd, file: printable(file), asJSON: f.asJSON, follows: f.follow}
	options, err := f.clientOptions(env)
	if err != nil {
		output.stopped(err)
		return err
	}
	err = replica.Run(cmd.Context(), replica.Options{File: file, Client: options, Follow: f.follow, Dismiss: f.dismiss, Output: output})
	if refused, ok := errors.AsType[replica.RefusedError](err); ok {
		return fmt.Errorf("%s has %s; correct each that is waiting, or give them up with --dismiss", output.file, count(int(refused), "refused row"))
	}
	if errors.Is(err, client.ErrUnauthenticated) && options.Token == "" && options.TokenFunc == nil {
		err = fmt.Errorf("%w; set --token, --token-file or SYNCGATE_TOKEN", err)
	}
	if errors.Is(err, client.ErrInvalidArgument) && strings.HasPrefix(err.Error(), "the subset ") {
		err = fmt.Errorf("%w. The file keeps its subset until --subset gives it another, or {} for everything", err)
	}
	if err != nil {
		output.stopped(err)
		return fmt.Errorf("%s: %s", output.file, printable(err.Error()))
	}
	return nil
}

func (f *replicaFlags) clientOptions(env environment) (client.Options, error) {
	subset, err := parseSubset(f.subset)
	if err != nil {
		return client.Options{}, err
	}
	caller := f.options(env)
	options := client.Options{URL: caller.URL, Token: caller.Token, Subset: subset, Repair: f.repair}
	switch {
	case caller.URL == "":
		err = errors.New("set --url or SYNCGATE_URL to the gateway's address, such as http://127.0.0.1:8080")
	case f.tokenFile != "":
		options.Token, options.TokenFunc = "", func(context.Context) (string, error) { return readTokenFile(f.tokenFile) }
		// A mistyped name should fail now, and not look like a token that is still to come.
		if _, err = os.Stat(f.tokenFile); err != nil {
			err = fmt.Errorf("--token-file: %w", err)
		}
	}
	return options, err
}

// parseSubset returns nil for "", which keeps the file's subset. A text that came from a file may start with a byte order mark.
func parseSubset(text string) (subset client.Subset, err error) {
	if text == "" {
		return nil, nil
	}
	err = json.Unmarshal([]byte(strings.TrimPrefix(text, "\uFEFF")), &subset)
	if _, isSyntax := errors.AsType[*json.SyntaxError](err); isSyntax {
		err = fmt.Errorf(`--subset is not JSON (%w); quote it for the shell, as in --subset '{"audit": false}'`, err)
	}
	return subset, err
}

func readTokenFile(path string) (string, error) {
	text, err := input.ReadText(path, maxTokenInputBytes)
	if err != nil {
		return "", fmt.Errorf("%w; it should have only a token", err)
	}
	if pastedToken(text) == "" {
		return "", fmt.Errorf("%s is empty; write a token to it", path)
	}
	return pastedToken(text), nil
}
