// Package identity checks who may do what, from outside: its tests send tokens and keys to the real listeners, with
// issuers and exchange servers on loopback, and read only the replies, the log and the database.
package identity
