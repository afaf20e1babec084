package testkit

import (
	"maps"
	"net/http"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// Secret is the HS256 key that the kit's gateways trust.
const Secret = "a secret for tests only, of 32 bytes or more"

// User is who a request comes from.
type User struct {
	// Subject is the claim "sub". A User without one sends no token.
	Subject string
	Role    string
	// Claims are added to the token, and override "sub", "role" and "exp".
	Claims map[string]any
}

// Anonymous sends no token.
var Anonymous = User{Role: "anon"}

// NewUser returns a user with the role authenticated.
func NewUser(subject string) User { return User{Subject: subject, Role: "authenticated"} }

func (u User) claims() jwt.MapClaims {
	claims := jwt.MapClaims{"role": u.Role, "exp": time.Now().Add(time.Hour).Unix()}
	if u.Subject != "" {
		claims["sub"] = u.Subject
	}
	maps.Copy(claims, u.Claims)
	return claims
}

// Token signs a new token for the user.
func (u User) Token() string {
	token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, u.claims()).SignedString([]byte(Secret))
	if err != nil {
		panic(err) // Only Claims that are not JSON can cause this.
	}
	return token
}

func (u User) authorize(header http.Header) {
	if u.Subject != "" {
		header.Set("Authorization", "Bearer "+u.Token())
	}
}
