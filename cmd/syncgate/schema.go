package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/clidevice"
	"github.com/syncgate/syncgate/internal/clientschema"
)

var schemaLanguages = map[string]func(clientschema.Schema) string{
	"ts":   clientschema.Schema.TypeScript,
	"sql":  clientschema.Schema.SQL,
	"json": clientschema.Schema.JSON,
}

func schemaCommand(env environment) *cobra.Command {
	var flags clientFlags
	var language string
	cmd := &cobra.Command{
		Use:   "schema",
		Short: "Print the devices' schema, as the token's role sees it",
		Long: `Print the devices' schema, as the token's role sees it.

ts is a module with the schema to open a database with, and a type for the rows of each table. json is that schema alone.
sql shows the tables that a client creates from it.`,
		Example: `  syncgate schema --lang ts --url http://127.0.0.1:8080 --token "$(syncgate token --sub alice)" > schema.ts`,
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			write := schemaLanguages[language]
			if write == nil {
				return fmt.Errorf("--lang must be ts, sql or json, not %q", language)
			}
			options, err := flags.options(env)
			if err != nil {
				return err
			}
			tables, err := clidevice.ListTables(cmd.Context(), options)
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
	cmd.Flags().StringVar(&language, "lang", "ts", "the `language`: ts, sql or json")
	return flags.addCallerTo(cmd)
}
