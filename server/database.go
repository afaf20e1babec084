package server

import (
	"context"

	"github.com/syncgate/syncgate/internal/databases"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/pgapply"
)

// manyDatabases takes the place of a Config's Backend and Admin. Only the program syncgate sets it, through internal/private.
type manyDatabases struct {
	Set *databases.Set
	// AdminOf is set on the service listener.
	AdminOf func(databases.Lease) Admin
}

type manySlot = private.Slot[manyDatabases] //nolint:unused // Config embeds it.

// database is where one call runs.
type database struct {
	// databaseName is empty on a gateway that has one database.
	databaseName string
	backend      Backend
	admin        Admin
	// moved is nil, or ends when the name has been given another URL.
	moved context.Context
}

// openDatabase gives the call its database, until it is finished. Where there is only one, the name is ignored.
func (s *server) openDatabase(c *call, name string) error {
	if s.many.Set == nil {
		c.database = database{backend: s.Backend, admin: s.Admin}
		return nil
	}
	lease, err := s.many.Set.Lease(name)
	if err != nil {
		return err
	}
	c.cleanups = append(c.cleanups, lease.Release)
	if c.database = (database{databaseName: name, backend: lease.DB, moved: lease.Moved}); s.many.AdminOf != nil {
		c.admin = s.many.AdminOf(lease)
	}
	return nil
}

// isService reports whether this is the service listener.
func (s *server) isService() bool { return s.Admin != nil || s.many.AdminOf != nil }

// hasOurBackend reports whether every call's backend is a *pgapply.DB, which can do more than [Backend] says.
func (s *server) hasOurBackend() bool {
	_, isOurs := s.Backend.(*pgapply.DB)
	return isOurs || s.many.Set != nil
}
