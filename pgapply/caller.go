// Package pgapply runs each request as one PostgreSQL transaction under the caller's role.
//
// A program that embeds the gateway needs [Open], with builtin.Load or extension.Load as the engine, and gives the [DB] to
// the package server. [DB.Exchange] is a push and a pull.
//
// This package has what every engine shares: the transaction, each device's record, and its refused rows. How changes are
// merged and read back is up to an [Engine]. Names that only this module's packages need say so in their comments.
package pgapply

// Caller is who a transaction runs as.
type Caller struct {
	// Role is the PostgreSQL role to enter.
	Role string
	// Subject is the user that devices belong to. One site id under two subjects is two devices.
	Subject string
	// Shared is set if unrelated callers have this Subject in common, as anonymous ones do. Limits then go by Address.
	Shared  bool
	Address string
	// Settings, such as request.jwt.claims, hold for the transaction only.
	Settings map[string]string
	// AccessKey is a digest of the claims, without times and token ids. While it stays the same, the engine need not check
	// again which rows the claims give access to.
	AccessKey string
	// ReadOnly is set for a token that may not write. Its pulls do not try the device's refused rows again.
	ReadOnly bool
}

// QuotaKey names whom a limit applies to.
//
// Only syncgate's own packages need it.
func (c Caller) QuotaKey() string {
	if c.Shared {
		return c.Subject + " at " + c.Address
	}
	return c.Subject
}
