package main

import (
	"io"
	"net/http"
	"time"

	"github.com/syncgate/syncgate/jwtauth"
)

// tokenLifetime is short, as a real provider's is. The client asks for another token when one has expired.
const tokenLifetime = 5 * time.Minute

// issueTokens stands for your identity provider. It asks for no password, so it must never face a network.
func issueTokens(secret []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		user := r.PostFormValue("user")
		if user != "alice" && user != "bob" {
			http.Error(w, "user must be alice or bob", http.StatusForbidden)
			return
		}
		token, err := jwtauth.Sign(secret, map[string]any{"sub": user, "role": "authenticated"}, tokenLifetime)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		_, _ = io.WriteString(w, token) // A caller that has gone asks again.
	}
}
