package jwtauth

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

const minRSABits = 2048

var (
	// encoding/pem needs the line breaks, which are the first thing lost in an environment variable.
	pemBlock      = regexp.MustCompile(`(?s)-----BEGIN [A-Z0-9 ]+-----(.*?)-----END [A-Z0-9 ]+-----`)
	escapedBreaks = regexp.MustCompile(`\\+[rn]`)
)

// ParsePublicKey reads one SPKI key, PKCS #1 key or certificate. The PEM may be on one line, have \n for its line
// breaks, or lack its BEGIN and END lines.
func ParsePublicKey(text string) (crypto.PublicKey, error) {
	if strings.Contains(text, "PRIVATE KEY") {
		return nil, errors.New("this is a private key; `openssl pkey -pubout` prints its public half")
	}
	switch blocks := pemBlock.FindAllStringSubmatch(text, -1); {
	case len(blocks) > 1:
		return nil, fmt.Errorf("there are %d PEM blocks; keep only the key or certificate that signs tokens", len(blocks))
	case len(blocks) == 1:
		text = blocks[0][1]
	}
	text = strings.Join(strings.Fields(escapedBreaks.ReplaceAllString(text, "")), "")
	der, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	if err != nil {
		return nil, errors.New("this is not a whole PEM key, from -----BEGIN PUBLIC KEY----- to -----END PUBLIC KEY-----")
	}
	switch key := keyInDER(der).(type) {
	case *rsa.PublicKey:
		if err := checkRSASize(key); err != nil {
			return nil, err
		}
		return key, nil
	case *ecdsa.PublicKey, ed25519.PublicKey:
		return key, nil
	}
	return nil, errors.New("it holds no RSA, ECDSA or Ed25519 public key; a part may have been lost in copying")
}

func checkRSASize(key *rsa.PublicKey) error {
	if key.N.BitLen() < minRSABits {
		return fmt.Errorf("the RSA key has %d bits and needs at least %d", key.N.BitLen(), minRSABits)
	}
	return nil
}

func keyInDER(der []byte) crypto.PublicKey {
	if key, err := x509.ParsePKIXPublicKey(der); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return key
	}
	if certificate, err := x509.ParseCertificate(der); err == nil {
		return certificate.PublicKey
	}
	return nil
}
