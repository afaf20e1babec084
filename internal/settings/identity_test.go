package settings_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/jwtauth"
)

const secret = "0123456789abcdef0123456789abcdef"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestASecretFileGivesOneKeyHoweverItWasSaved(t *testing.T) {
	utf16 := must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(secret + "\r\n"))
	file := filepath.Join(t.TempDir(), "secret")
	for _, saved := range []string{"\uFEFF" + secret, utf16, secret + " \t\n\n", `"` + secret + `"`, secret + "\u00a0\u200b"} {
		if err := os.WriteFile(file, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if key, err := load(t, environ{"SYNCGATE_JWT_SECRET_FILE": file}).JWTKey(); err != nil || string(key) != secret {
			t.Errorf("%q gave %q, %v", saved, key, err)
		}
	}
	for _, unmarked := range []string{utf16[2:], "caf\xe9"} {
		if text, err := input.DecodeText([]byte(unmarked)); err == nil {
			t.Errorf("%q was guessed to be %q", unmarked, text)
		}
	}
}

func TestAPublicKeyIsReadHoweverItWasPasted(t *testing.T) {
	key := must(rsa.GenerateKey(rand.Reader, 2048))
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	spki := encode("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public())))
	for name, pasted := range map[string]string{
		"SPKI":        spki,
		"PKCS #1":     encode("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(&key.PublicKey)),
		"certificate": encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key))),
		"escaped":     `"` + strings.ReplaceAll(spki, "\n", `\r\n`) + `"`,
		"one line":    strings.ReplaceAll(spki, "\n", " "),
		"bare":        strings.Split(spki, "-----")[2],
	} {
		got, err := jwtauth.ParsePublicKey(load(t, environ{"SYNCGATE_JWT_PUBLIC_KEY": pasted}).JWTPublicKey)
		if err != nil || !key.PublicKey.Equal(got) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAListIsReadHoweverItWasWritten(t *testing.T) {
	for _, list := range []string{`"a, b"`, `"a","b"`, `["a", "b"]`, "# ours, both\r\na\r\nb,\r\n"} {
		if got := load(t, environ{"SYNCGATE_JWT_AUDIENCES": list}).JWTAudiences; !slices.Equal(got, []string{"a", "b"}) {
			t.Errorf("%q gave %q", list, got)
		}
	}
}

func TestAnUnusableIdentitySettingNamesTheCauseAndNoSecret(t *testing.T) {
	for _, bad := range []struct{ name, value, cause string }{
		{"JWT_SECRET", secret + "\n" + secret, "line break"},
		{"JWT_SECRET", "-----BEGIN PUBLIC KEY-----" + secret, "JWT_PUBLIC_KEY"},
		{"JWT_PUBLIC_KEY", "-----BEGIN PRIVATE KEY-----" + secret, "private key"},
		{"JWT_PUBLIC_KEY", "-----BEGIN PUBLIC KEY-----" + secret, "not a whole"},
		{"JWT_ISSUERS", "http://auth.example.com", "JWT_ALLOW_HTTP"},
		{"JWT_JWKS_URL", "https://auth.example.com/keys", "exactly one issuer"},
		{"JWT_AUDIENCES", ",", "lists nothing"},
		{"JWT_ROLE_CLAIM", "realm_access.roles[0]", "start with a dot"},
		{"TIERS_CLAIM", ".a..b", "each step"},
		{"EXCHANGE_CLIENT_SECRET", secret, "EXCHANGE_URL"},
		{"SERVICE_LISTEN", "127.0.0.1:0", "SERVICE_DATABASE_URL"},
		{"SERVICE_KEYS", "a:" + secret + ":admin", "tiers"},
		{"SERVICE_KEYS", "a:admin:" + secret + ";b:admin:" + secret, "commas"},
		{"SERVICE_KEYS", "a:admin:" + secret + ",b:sql-read:" + secret, "same secret"},
		{"APP_SETTINGS_1", secret, "no digit"},
	} {
		values := environ{"SYNCGATE_JWT_SECRET": secret}
		values[settings.Prefix+bad.name] = bad.value
		s, err := settings.Load(values)
		if err == nil {
			_, err = s.Verifier(nil)
		}
		if err == nil || !strings.Contains(err.Error(), bad.cause) || strings.Contains(err.Error(), secret) {
			t.Errorf("%s=%q: got %v; want %q", bad.name, bad.value, err, bad.cause)
		}
	}
}
