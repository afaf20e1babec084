// Package links makes the tokens that end the stock client's upload and download links.
//
// A request to a link has no other credential, so among many databases the token must say which one issued it. The database
// stores a digest of the whole token. One whose name was changed is therefore unknown, even to a copy of that database.
package links

import (
	"crypto/rand"
	"encoding/hex"
	"strings"
)

// NewToken returns a token with 128 random bits. database is empty for a gateway's only one.
func NewToken(database string) string {
	if database == "" {
		return rand.Text()
	}
	return hex.EncodeToString([]byte(database)) + "-" + rand.Text()
}

// Database returns the name of the database that a token claims to be from, or "".
func Database(token string) string {
	encoded, _, found := strings.Cut(token, "-")
	name, err := hex.DecodeString(encoded)
	if !found || err != nil {
		return ""
	}
	return string(name)
}
