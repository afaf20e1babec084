package sqlite

import (
	"database/sql"
	"reflect"
)

// Stamp differs from an earlier one if anything has been committed in between, by any connection or program. It can also
// differ when nothing has.
//
// SQLite counts others' commits for each connection apart, and leaves out the connection's own. So a stamp has both counts,
// and says which connection they are from.
type Stamp struct {
	connection                 any
	others, own, schemaVersion int64
}

// Stamp returns the file's present stamp. The session must be from Use.
func (s *Session) Stamp() Stamp {
	stamp := Stamp{
		connection: new(byte), others: s.One("PRAGMA data_version").Int(0),
		own: s.One("SELECT total_changes()").Int(0), schemaVersion: s.SchemaVersion(),
	}
	s.Fail(Explain(s.runner.(*sql.Conn).Raw(func(connection any) error {
		// It is only ever compared.
		if reflect.ValueOf(connection).Comparable() {
			stamp.connection = connection
		}
		return nil
	})))
	return stamp
}

// SchemaVersion changes whenever a table, an index or a trigger does.
func (s *Session) SchemaVersion() int64 { return s.One("PRAGMA schema_version").Int(0) }
