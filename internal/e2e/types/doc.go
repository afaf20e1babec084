// Package types checks docs/types.md from the outside: values, keys and names, between devices and real PostgreSQL.
package types
