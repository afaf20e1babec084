// Package pgapply runs each request as one PostgreSQL transaction under the caller's role.
//
// It holds what every engine shares: the transaction, each device's record, refused rows and transfers.
// How changes are merged and read back is up to an [Engine].
package pgapply

// Caller is who a transaction runs as.
type Caller struct {
	// Role is the PostgreSQL role to enter.
	Role string
	// Subject owns devices: one site id under two subjects is two devices.
	Subject string
	// Shared marks a Subject that unrelated callers have in common. They are limited by Address instead.
	Shared  bool
	Address string
	// Settings, such as request.jwt.claims, hold for the transaction only.
	Settings map[string]string
	// AccessKey changes when the claims do, times and token ids aside. While it stays, so does the caller's access.
	AccessKey string
	// ReadOnly keeps a pull from retrying the device's refused writes.
	ReadOnly bool
}

// QuotaKey names whom a limit applies to.
func (c Caller) QuotaKey() string {
	if c.Shared {
		return c.Subject + " at " + c.Address
	}
	return c.Subject
}
