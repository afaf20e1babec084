// Package cost tests that a request costs what the caller's own data costs, by counting the rows that PostgreSQL reads.
package cost
