package migrations

//go:generate go run ../internal/tools/schemadump schema.sql
