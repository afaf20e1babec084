// Package schemachanges holds black-box tests of schema changes on the built-in engine. The gateway runs throughout
// and gets no command, while devices have edits in flight and the application goes on writing in SQL.
package schemachanges
