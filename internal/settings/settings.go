// Package settings reads the gateway's configuration from environment variables.
package settings

import "time"

// Prefix starts the name of every setting.
const Prefix = "SYNCGATE_"

// Settings is the whole configuration. The tags are its reference: env is the name without [Prefix], envDefault the
// default and doc the meaning. A field tagged secret can also be read from the file that NAME_FILE points to.
// A count or a time must be above zero, unless it is tagged zero.
type Settings struct {
	DatabaseURL        string `env:"DATABASE_URL" secret:"true" doc:"The PostgreSQL login. Defaults to DATABASE_URL without the prefix."`
	PreparedStatements string `env:"PREPARED_STATEMENTS" envDefault:"auto" doc:"Whether to keep prepared statements on connections: on, off, or auto, which is off behind a pooler."`
	Engine             string `env:"ENGINE" envDefault:"auto" doc:"What merges changes: builtin, extension, or auto, which is the extension where the database has it and no table is on the built-in engine."`
	Listen             string `env:"LISTEN" envDefault:":8080" doc:"Address of the public listener."`
	PublicURL          string `env:"PUBLIC_URL" doc:"Base of upload and download links. Defaults to the address that the request came to."`
	DatabaseID         string `env:"DATABASE_ID" doc:"The id that stock clients must name. Defaults to any."`
	MaxPayloadBytes    int64  `env:"MAX_PAYLOAD_BYTES" envDefault:"268435456" doc:"The largest payload, as sent and as expanded."`

	DatabasesFile       string        `env:"DATABASES_FILE" doc:"A JSON file that maps names to databases, in place of the three DATABASE_URL settings. It is read again when it changes."`
	DatabaseClaim       string        `env:"DATABASE_CLAIM" doc:"The claim that names the caller's database in that file: a name or a path."`
	MaxConnections      int           `env:"MAX_CONNECTIONS" envDefault:"100" doc:"Connections to all the databases of that file together, on each replica."`
	DatabaseIdleTimeout time.Duration `env:"DATABASE_IDLE_TIMEOUT" envDefault:"1m" doc:"How long a database of that file, or a connection to it, stays open without use."`

	TrustedProxies []string      `env:"TRUSTED_PROXIES" doc:"Addresses and ranges, such as 10.0.0.0/8, whose X-Forwarded-For and X-Forwarded-Host are believed."`
	IdleTimeout    time.Duration `env:"IDLE_TIMEOUT" envDefault:"2m" doc:"How long an HTTP connection stays open without a request. Set it above your load balancer's."`
	ShutdownDelay  time.Duration `env:"SHUTDOWN_DELAY" envDefault:"0s" zero:"allowed" doc:"How long a replica keeps serving, unready, after SIGTERM."`
	CORSOrigins    []string      `env:"CORS_ORIGINS" doc:"Origins whose pages may call the public listener, such as https://app.example.com, https://*.example.com or *."`
	MetricsListen  string        `env:"METRICS_LISTEN" doc:"Address at which Prometheus finds /metrics. It takes no token, so keep it private."`
	TLSCertFile    string        `env:"TLS_CERT_FILE" doc:"A PEM certificate chain. With it, the public and service listeners speak TLS only."`
	TLSKeyFile     string        `env:"TLS_KEY_FILE" doc:"The PEM key of that certificate."`

	MaxRequestsPerSecond  int           `env:"MAX_REQUESTS_PER_SECOND" envDefault:"1000" doc:"Requests a second for each subject, on each replica. Twice as many may come at once."`
	MaxExchangesPerSecond int           `env:"MAX_EXCHANGES_PER_SECOND" envDefault:"5" doc:"The same for tokens that are sent to EXCHANGE_URL."`
	PushMemoryBytes       int64         `env:"PUSH_MEMORY_BYTES" envDefault:"1073741824" doc:"The memory within which pushes of over 1 MiB queue."`
	SlowClientTimeout     time.Duration `env:"SLOW_CLIENT_TIMEOUT" envDefault:"30s" doc:"The time in which a client must send or read each 32 KiB of a body."`
	MaxDevices            int           `env:"MAX_DEVICES" envDefault:"1000" doc:"Devices for each subject. One that has been away for 90 days gives up its place."`
	MaxStreams            int           `env:"MAX_STREAMS" envDefault:"1000" doc:"Open Watch streams for each subject, on each replica."`
	MaxUploads            int           `env:"MAX_UPLOADS" envDefault:"1000" doc:"Uploads for each subject that were started and not applied."`
	MaxRejections         int           `env:"MAX_REJECTIONS" envDefault:"10000" doc:"Refused rows kept for each device."`
	MaxRejectionBytes     int64         `env:"MAX_REJECTION_BYTES" envDefault:"67108864" doc:"Bytes of refused rows kept for each device."`
	RejectionAge          time.Duration `env:"REJECTION_AGE" envDefault:"720h" doc:"How long a refused row is kept if it is not tried again."`
	WatchRecheck          time.Duration `env:"WATCH_RECHECK" envDefault:"5s" doc:"How often streams look again where a read policy's dependencies are unknown."`
	StatementTimeout      time.Duration `env:"STATEMENT_TIMEOUT" envDefault:"2m" doc:"The longest that one SQL statement may run."`
	LockTimeout           time.Duration `env:"LOCK_TIMEOUT" envDefault:"30s" doc:"The longest wait for one lock."`

	JWTSecret         string        `env:"JWT_SECRET" secret:"true" doc:"The key of HS256 tokens, at least 32 bytes."`
	JWTSecretIsBase64 bool          `env:"JWT_SECRET_IS_BASE64" envDefault:"false" doc:"Use the decoded bytes of JWT_SECRET as the key."`
	JWTIssuers        []string      `env:"JWT_ISSUERS" doc:"The issuers whose published keys verify tokens, each spelled exactly as in iss."`
	JWTJWKSURL        string        `env:"JWT_JWKS_URL" doc:"Where the only issuer publishes its keys. Defaults to its /.well-known/jwks.json, then OpenID discovery."`
	JWTPublicKey      string        `env:"JWT_PUBLIC_KEY" secret:"true" doc:"One RSA, ECDSA or Ed25519 public key or certificate, as PEM."`
	JWTAllowHTTP      bool          `env:"JWT_ALLOW_HTTP" envDefault:"false" doc:"Allow plain http to an issuer or exchange that is not on loopback."`
	JWTAudiences      []string      `env:"JWT_AUDIENCES" doc:"If set, a token's aud must name one of these."`
	JWTAudienceClaim  string        `env:"JWT_AUDIENCE_CLAIM" doc:"The claim to compare with JWT_AUDIENCES in place of aud, such as Cognito's client_id."`
	JWTLeeway         time.Duration `env:"JWT_LEEWAY" envDefault:"30s" zero:"allowed" doc:"Clock difference allowed for exp and nbf."`
	JWTAllowPending   bool          `env:"JWT_ALLOW_PENDING" envDefault:"false" doc:"Accept tokens whose claim sts is pending, which Clerk gives to users who have not finished signing in."`
	JWTVolatileClaims []string      `env:"JWT_VOLATILE_CLAIMS" doc:"More claims that change with each token. No read policy may depend on them."`

	JWTRoleClaim  string   `env:"JWT_ROLE_CLAIM" envDefault:"role" doc:"The claim that holds the role: a name, or a path such as .app_metadata.role or .realm_access.roles[*]."`
	AllowedRoles  []string `env:"ALLOWED_ROLES" envDefault:"authenticated" doc:"The roles that tokens may name, besides the anonymous and default roles."`
	DefaultRole   string   `env:"DEFAULT_ROLE" doc:"The role of a token that names none. If unset, the claim is required."`
	AnonRole      string   `env:"ANON_ROLE" doc:"The role of a request without a token. If unset, a token is required."`
	RoleFromScope bool     `env:"ROLE_FROM_SCOPE" envDefault:"false" doc:"Let the scope claim choose: public, authenticated or service."`
	TiersClaim    string   `env:"TIERS_CLAIM" doc:"The claim that lists the caller's tiers, as a name or a path. If unset, there are no tiers."`

	PreRequest          string   `env:"PRE_REQUEST" doc:"A function that runs first in each transaction, under the caller's role, and can refuse the request."`
	ExtraSearchPath     []string `env:"EXTRA_SEARCH_PATH" doc:"Schemas that triggers, defaults and policies search after those of the synced tables, as PostgREST's db-extra-search-path. Supabase needs public,extensions."`
	LegacyClaimSettings bool     `env:"LEGACY_CLAIM_SETTINGS" envDefault:"false" doc:"Also set request.jwt.claim.NAME for each claim."`
	// AppSettings maps a lower-case name to the value of APP_SETTINGS_<NAME>.
	AppSettings map[string]string `env:"-" doc:"APP_SETTINGS_<NAME> becomes app.settings.<name> in each transaction."`

	ExchangeURL          string `env:"EXCHANGE_URL" doc:"An RFC 8693 endpoint. Each verified token is exchanged there, and the result supplies the claims."`
	ExchangeClientID     string `env:"EXCHANGE_CLIENT_ID" doc:"The gateway's client id at EXCHANGE_URL."`
	ExchangeClientSecret string `env:"EXCHANGE_CLIENT_SECRET" secret:"true" doc:"The gateway's client secret at EXCHANGE_URL."`
	ExchangeAudience     string `env:"EXCHANGE_AUDIENCE" doc:"The audience to ask EXCHANGE_URL for."`

	ServiceListen      string   `env:"SERVICE_LISTEN" doc:"Address of the workers' listener. If unset, there is no service path."`
	ServiceDatabaseURL string   `env:"SERVICE_DATABASE_URL" secret:"true" doc:"The PostgreSQL login of the service path."`
	ServiceKeys        []string `env:"SERVICE_KEYS" secret:"true" doc:"The workers' keys, each name:tier:secret, with a secret of at least 16 bytes. With DATABASES_FILE, each is database/name:tier:secret."`
	ServiceRole        string   `env:"SERVICE_ROLE" envDefault:"service_role" doc:"The role that workers run as."`
	ServiceJWT         bool     `env:"SERVICE_JWT" envDefault:"false" doc:"Also accept tokens with the scope service on the workers' listener."`
	OwnerDatabaseURL   string   `env:"OWNER_DATABASE_URL" secret:"true" doc:"The owner's login, which lets AdminService enable and disable tables."`
}
