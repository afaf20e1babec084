// Package behaviour holds the black-box tests. Each proves one rule through the public API and plain SQL,
// on real PostgreSQL, with an owner who is no superuser.
//
// To run more random histories, or one that failed:
//
//	go test ./internal/e2e/behaviour -run RandomHistories -histories 200
//	go test ./internal/e2e/behaviour -run RandomHistories -histories 1 -seed 17
package behaviour
