package main

import (
	"errors"
	"fmt"
	"go/token"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/clidevice"
	"github.com/syncgate/syncgate/internal/clientschema"
)

func schemaCommand(env environment) *cobra.Command {
	var flags clientFlags
	var language, packageName string
	cmd := &cobra.Command{
		Use:   "schema",
		Short: "Print the devices' schema, as the token's role sees it",
		Long: `Print the devices' schema, as the token's role sees it.

ts is a module with the schema to open a database with, and a type for the rows of each table. go is that schema for the Go
client, and json the schema alone. sql shows the tables that a client creates from it.`,
		Example: `  syncgate schema --lang ts --url http://127.0.0.1:8080 --token "$(syncgate token --sub alice)" > schema.ts
  syncgate schema --lang go --package store > store/schema.go`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			write, err := schemaWriter(language, packageName)
			if err != nil {
				return err
			}
			tables, err := clidevice.ListTables(cmd.Context(), flags.options(env))
			switch {
			case err != nil:
				return err
			case tables.GetSchemaDigest() == "":
				return errors.New("this gateway is too old for syncgate's own clients; upgrade it")
			case len(tables.GetTables()) == 0:
				return errors.New("this token's role may read no synced table; run `syncgate tables enable TABLE`, and grant the role SELECT on it")
			}
			schema, skipped := clientschema.FromTables(tables.GetTables())
			for _, name := range skipped {
				cmd.PrintErrf("Left out %q: clients keep names that start with syncgate_ or sqlite_ for themselves.\n", name)
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), write(schema))
			return err
		},
	}
	cmd.Flags().StringVar(&language, "lang", "ts", "the `language`: ts, go, sql or json")
	cmd.Flags().StringVar(&packageName, "package", "main", "the package's `name`, for go")
	return flags.addCallerTo(cmd)
}

func schemaWriter(language, packageName string) (func(clientschema.Schema) string, error) {
	switch language {
	case "ts":
		return clientschema.Schema.TypeScript, nil
	case "sql":
		return clientschema.Schema.SQL, nil
	case "json":
		return clientschema.Schema.JSON, nil
	case "go":
		if !token.IsIdentifier(packageName) || packageName == "_" {
			return nil, fmt.Errorf("--package must be the name of a Go package, such as store, not %q", packageName)
		}
		return func(schema clientschema.Schema) string { return schema.Go(packageName) }, nil
	}
	return nil, fmt.Errorf("--lang must be ts, go, sql or json, not %q", language)
}
