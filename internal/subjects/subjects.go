// Package subjects spells the name under which a user's devices are kept: the token's issuer and its user together.
package subjects

import (
	"crypto/sha256"
	"fmt"
	"strings"
)

// maxBytes keeps a subject short enough for an index entry.
const maxBytes = 512

// DigestPrefix starts a subject that was too long to spell out.
const DigestPrefix = "#sha256:"

// Escaping the separator keeps two different callers from ever spelling the same subject.
var (
	escaper   = strings.NewReplacer("%", "%25", "#", "%23")
	unescaper = strings.NewReplacer("%25", "%", "%23", "#")
)

// Join returns the subject of a user. The issuer may be empty.
func Join(issuer, user string) string {
	subject := escaper.Replace(user)
	if issuer != "" {
		subject = escaper.Replace(issuer) + "#" + subject
	}
	if len(subject) > maxBytes {
		return fmt.Sprintf("%s%x", DigestPrefix, sha256.Sum256([]byte(subject)))
	}
	return subject
}

// Split is the inverse of Join. It returns false for a digest, and for the subject of callers whose token names nobody.
func Split(subject string) (issuer, user string, ok bool) {
	issuer, user, hasIssuer := strings.Cut(subject, "#")
	if !hasIssuer {
		return "", unescaper.Replace(subject), true
	}
	return unescaper.Replace(issuer), unescaper.Replace(user), issuer != ""
}
