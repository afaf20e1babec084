// Package manydatabases tests one gateway in front of many databases: who reaches which, what they cost, and their upkeep.
package manydatabases
