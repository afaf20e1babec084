package databases

import (
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/jwtauth"
)

// Warning is a likely mistake that does not stop a gateway. Database is empty if it concerns none in particular.
type Warning struct{ Database, Message, Advice string }

// Warnings checks the list against itself and the settings, without connecting. A nil list, which stands for no file, has none.
func (l List) Warnings(s settings.Settings) []Warning {
	if l == nil {
		return nil
	}
	warnings := l.urlWarnings()
	if s.AnonRole != "" {
		warnings = append(warnings, Warning{
			Message: settings.Prefix + "ANON_ROLE is set, but a request without a token names no database",
			Advice:  "Give signed-out users a token with that role and the database's claim.",
		})
	}
	keys, _ := jwtauth.ParseServiceKeys(s.ServiceKeys) // Loading the settings has checked them.
	for _, key := range keys {
		if _, err := l.FindFor(key.Database, true); err != nil {
			warnings = append(warnings, Warning{
				Message: fmt.Sprintf("each call with the service key %s is denied: %v", key.Name, err),
				Advice:  "Write it as database/name:tier:secret, for a database that has a service_url.",
			})
		}
	}
	return warnings
}

// urlWarnings finds what copying an entry, and then missing a part of it, leaves behind.
func (l List) urlWarnings() (warnings []Warning) {
	firstAt := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(l)) {
		warn := func(advice, format string, args ...any) {
			warnings = append(warnings, Warning{name, fmt.Sprintf(format, args...), advice})
		}
		var database string
		for _, member := range [][2]string{{"url", l[name].URL}, {"service_url", l[name].ServiceURL}, {"owner_url", l[name].OwnerURL}} {
			if member[1] == "" {
				continue
			}
			parsed, err := pgxpool.ParseConfig(member[1])
			if err != nil {
				warn("Write it as postgres://user:password@host/database.", "the %s of %s cannot be used: %v", member[0], name, err)
				break
			}
			at := parsed.ConnConfig
			if member[0] != "url" {
				if at.Database != database {
					warn("Correct one, unless a pooler has renamed it.", "the url of %s names the database %q, and its %s %q", name, database, member[0], at.Database)
				}
				continue
			}
			// Some poolers tell databases apart by the login.
			place := fmt.Sprintln(at.Host, at.Port, at.Database, at.User)
			if database = at.Database; firstAt[place] == "" {
				firstAt[place] = name
			} else {
				warn("Correct its url, unless the policies keep their users apart.", "%s is the same database as %s", name, firstAt[place])
			}
		}
	}
	return warnings
}
