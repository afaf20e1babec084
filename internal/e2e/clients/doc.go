// Package clients tests syncgate's own offline clients: the scenarios in clients/scenarios, random histories beside stock
// clients and plain SQL, and the TypeScript package's own tests, for which it provides gateways.
package clients
