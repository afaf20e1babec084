package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/databases"
	"github.com/syncgate/syncgate/internal/settings"
)

const oneDatabaseFlag, allDatabasesFlag = "database", "all-databases"

// onOneDatabase lets a command, and those under it, choose a database of the file.
func onOneDatabase(cmd *cobra.Command) *cobra.Command {
	cmd.PersistentFlags().String(oneDatabaseFlag, "", "work on the database of this `name` in $SYNCGATE_DATABASES_FILE")
	return cmd
}

// onAnyDatabases is onOneDatabase for a command that can also work on them all.
func onAnyDatabases(cmd *cobra.Command) *cobra.Command {
	cmd.PersistentFlags().Bool(allDatabasesFlag, false, "work on each database in $SYNCGATE_DATABASES_FILE, and exit with 1 if any fails")
	return onOneDatabase(cmd)
}

// target is a database for a command to work on. Its name is empty, and among is nil, unless it is from the file.
type target struct {
	name string
	databases.Logins
	among databases.List
}

// ownerLogin returns the URL for the work of the database's owner, and where that is set.
func (t target) ownerLogin() (url, setting string) {
	switch {
	case t.name == "":
		return t.URL, settings.Prefix + "DATABASE_URL"
	case t.OwnerURL == "":
		return t.URL, "the url of " + t.name
	}
	return t.OwnerURL, "the owner_url of " + t.name
}

// chooseDatabases returns those that the flags and settings name, and whether the flags ask for all.
func chooseDatabases(cmd *cobra.Command, s settings.Settings) (chosen []target, all bool, err error) {
	// A command that lacks a flag gets its zero value.
	name, _ := cmd.Flags().GetString(oneDatabaseFlag)
	all, _ = cmd.Flags().GetBool(allDatabasesFlag)
	switch asksForFile := all || name != ""; {
	case all && name != "":
		return nil, false, errors.New("give --database or --all-databases, not both")
	case asksForFile && s.DatabasesFile == "":
		return nil, false, fmt.Errorf("set %sDATABASES_FILE to the file that names the databases", settings.Prefix)
	case !asksForFile && (s.DatabaseURL != "" || s.DatabasesFile == ""):
		return []target{{Logins: databases.Logins{URL: s.DatabaseURL, ServiceURL: s.ServiceDatabaseURL}}}, false, s.RequireDatabase()
	case !asksForFile && cmd.Flags().Lookup(allDatabasesFlag) == nil:
		return nil, false, fmt.Errorf("%sDATABASES_FILE is set; give --database NAME", settings.Prefix)
	case !asksForFile:
		return nil, false, fmt.Errorf("%sDATABASES_FILE is set; give --database NAME or --all-databases", settings.Prefix)
	}
	list, err := databases.ReadFile(s.DatabasesFile)
	if err != nil {
		return nil, false, err
	}
	if !all {
		logins, err := list.Find(name)
		return []target{{name, logins, list}}, false, err
	}
	for _, name := range slices.Sorted(maps.Keys(list)) {
		chosen = append(chosen, target{name, list[name], list})
	}
	return chosen, true, nil
}

// forEachDatabase runs work on the chosen databases. With --all-databases it goes on after a failure, and reports on each.
func forEachDatabase(cmd *cobra.Command, env environment, work func(settings.Settings, target) error) error {
	s, err := settings.Load(env)
	if err != nil {
		return err
	}
	chosen, all, err := chooseDatabases(cmd, s)
	if err != nil {
		return err
	}
	if !all {
		return work(s, chosen[0])
	}
	asJSON, _ := cmd.Flags().GetBool("json")
	var failed []string
	for i, t := range chosen {
		if cmd.Context().Err() != nil {
			return fmt.Errorf("stopped before %s, with %s left and %d failed", t.name, count(len(chosen)-i, "database"), len(failed))
		}
		if !asJSON {
			say(cmd, "== %s", t.name)
		}
		if err := work(s, t); err != nil {
			if failed = append(failed, t.name); !errors.Is(err, errLogged) {
				cmd.PrintErrf("%s: %s\n", t.name, printableLines(err.Error()))
			}
		}
	}
	if failed != nil {
		return fmt.Errorf("%d of %s failed: %s", len(failed), count(len(chosen), "database"), strings.Join(failed, ", "))
	}
	if !asJSON {
		say(cmd, "Done with %s.", count(len(chosen), "database"))
	}
	return nil
}
