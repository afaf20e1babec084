// Package upkeep is the owner's work on what the gateway remembers: forgetting devices, carrying them over to new subjects,
// and dropping the records of deleted keys. Each function needs the owner's connection.
package upkeep

import "embed"

//go:embed sql
var files embed.FS

func statement(name string) string {
	// Every name is that of an embedded file.
	sql, _ := files.ReadFile("sql/" + name + ".sql")
	return string(sql)
}
