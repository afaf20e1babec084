package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const wellKnownKeys = "/.well-known/jwks.json"

var rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })

func newES256(kid string) signer {
	return signer{method: jwt.SigningMethodES256, key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), kid: kid}
}

// everyKind returns a signer for each family of public-key algorithm.
func everyKind() []signer {
	return []signer{
		{method: jwt.SigningMethodRS256, key: rsaKey(), kid: "rsa"},
		{method: jwt.SigningMethodPS256, key: rsaKey(), kid: "pss"},
		newES256("ecdsa"),
		{method: jwt.SigningMethodEdDSA, key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), kid: "eddsa"},
	}
}

func (s signer) public() crypto.PublicKey { return s.key.(crypto.Signer).Public() }

func (s signer) pem() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(s.public()))}))
}

func (s signer) jwk() object {
	encode := base64.RawURLEncoding.EncodeToString
	named := object{"kid": s.kid, "alg": s.method.Alg(), "use": "sig"}
	switch key := s.public().(type) {
	case *rsa.PublicKey:
		return changed(named, object{"kty": "RSA", "n": encode(key.N.Bytes()), "e": "AQAB"})
	case *ecdsa.PublicKey:
		point := must(key.Bytes())
		return changed(named, object{"kty": "EC", "crv": "P-256", "x": encode(point[1:33]), "y": encode(point[33:])})
	default:
		return changed(named, object{"kty": "OKP", "crv": "Ed25519", "x": encode(key.(ed25519.PublicKey))})
	}
}

// issuer is an identity provider on loopback. It has no page but those published.
type issuer struct {
	URL string
	// pages holds an object, or a handler, for each path.
	pages    sync.Map
	requests atomic.Int64
}

func newIssuer(t *testing.T) *issuer {
	i := &issuer{}
	server := httptest.NewServer(i)
	t.Cleanup(server.Close)
	i.URL = server.URL
	return i
}

func (i *issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	i.requests.Add(1)
	page, _ := i.pages.Load(r.URL.Path)
	switch page := page.(type) {
	case object:
		writeJSON(w, page)
	case http.HandlerFunc:
		page(w, r)
	default:
		http.NotFound(w, r)
	}
}

func writeJSON(w http.ResponseWriter, page object) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(page) // It fails only if the gateway has hung up.
}

// publish makes a new key the only one at path, and returns its signer.
func (i *issuer) publish(path, kid string) signer {
	s := newES256(kid)
	s.iss = i.URL
	i.pages.Store(path, object{"keys": []object{s.jwk()}})
	return s
}

func (i *issuer) breakDown() {
	i.pages.Store(wellKnownKeys, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(unavailable) }))
}

// serveReady starts a gateway with no mode but those in s, and waits until it has its keys.
func serveReady(t *testing.T, db *testkit.Database, s ...settings) *testkit.Gateway {
	t.Helper()
	envs := []testkit.Env{{"SYNCGATE_JWT_SECRET": ""}}
	for _, each := range s {
		envs = append(envs, each.env())
	}
	g := db.Serve(envs...)
	testkit.Eventually(t, "the gateway is ready", func() bool { return readiness(g.URL).status == ok })
	return g
}
