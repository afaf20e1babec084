// Package clients tests syncgate's own offline clients: the scenarios in clients/scenarios, and random histories beside stock
// clients and plain SQL.
package clients
