package jwtauth

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"

	"github.com/syncgate/syncgate/internal/ratelimit"
)

const maxCachedExchanges = 10_000

// Only an error code is safe to log: a description may quote the token.
var oauthErrorCode = regexp.MustCompile(`^[a-z_]{1,40}$`)

// ExchangeConfig names an RFC 8693 token endpoint and the gateway's client there.
type ExchangeConfig struct {
	URL, ClientID, ClientSecret string
	// Audience is asked for, and is accepted in the result besides Config.Audiences.
	Audience string
	// PerSecond, unless it is zero, limits each subject's exchanges. Twice as many may come at once. The endpoint sees only the
	// gateway, and might lock that out for one caller's flood.
	PerSecond int
}

type exchanger struct {
	config  ExchangeConfig
	verify  func(ctx context.Context, token string) (verified, error)
	results *lru.Cache[string, verified]
	limits  *ratelimit.Limits
	running singleflight.Group
}

func newExchanger(config ExchangeConfig, verify func(context.Context, string) (verified, error)) *exchanger {
	results, _ := lru.New[string, verified](maxCachedExchanges) // It fails only for a size below one.
	return &exchanger{config: config, verify: verify, results: results, limits: ratelimit.New(config.PerSecond, 2*config.PerSecond)}
}

// trade returns what token is exchanged for. The claims are shared between callers and must not be changed.
func (e *exchanger) trade(ctx context.Context, subject, token string) (verified, error) {
	key := digest([]byte(token))
	if result, found := e.cached(key); found {
		return result, nil
	}
	answer := e.running.DoChan(key, func() (any, error) {
		if result, found := e.cached(key); found {
			return result, nil
		}
		if !e.limits.Take(subject) {
			return nil, fmt.Errorf("%w: the subject is %.200q", ErrTooManyExchanges, subject)
		}
		// Others may be waiting for this answer, so it outlives the caller that asked first.
		ctx := context.WithoutCancel(ctx)
		issued, err := e.request(ctx, token)
		if err != nil {
			return nil, err
		}
		result, err := e.verify(ctx, issued)
		if err != nil {
			return nil, fmt.Errorf("the exchange's result: %w", err)
		}
		e.results.Add(key, result)
		return result, nil
	})
	select {
	case <-ctx.Done():
		return verified{}, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	case outcome := <-answer:
		result, _ := outcome.Val.(verified)
		return result, outcome.Err
	}
}

func (e *exchanger) cached(key string) (verified, bool) {
	result, found := e.results.Get(key)
	return result, found && time.Now().Before(result.expiresAt)
}

func (e *exchanger) request(ctx context.Context, token string) (string, error) {
	form := url.Values{
		"grant_type":         {"urn:ietf:params:oauth:grant-type:token-exchange"},
		"subject_token":      {token},
		"subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"},
	}
	if e.config.Audience != "" {
		form.Set("audience", e.config.Audience)
	}
	if e.config.ClientID != "" && e.config.ClientSecret == "" {
		form.Set("client_id", e.config.ClientID)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.config.URL, strings.NewReader(form.Encode()))
	if err != nil {
		return "", fmt.Errorf("%w: the exchange: %w", ErrUnavailable, err)
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if e.config.ClientSecret != "" {
		// RFC 6749 has both form-encoded first.
		request.SetBasicAuth(url.QueryEscape(e.config.ClientID), url.QueryEscape(e.config.ClientSecret))
	}
	// Following a redirect would hand the caller's token to another address.
	status, body, err := send(request, func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse })
	if err != nil {
		return "", fmt.Errorf("%w: the exchange: %w", ErrUnavailable, err)
	}
	return issuedToken(status, body)
}

// issuedToken blames the caller only for a refusal that is about its token, so that our own faults sign nobody out.
func issuedToken(status int, body []byte) (string, error) {
	var answer struct {
		Token string `json:"access_token"`
		Code  string `json:"error"`
	}
	if json.Unmarshal(body, &answer) == nil && status == http.StatusOK && answer.Token != "" {
		return answer.Token, nil
	}
	code, refusal := oauthErrorCode.FindString(answer.Code), ErrUnavailable
	if status < http.StatusInternalServerError {
		switch code {
		case "invalid_request":
			// RFC 8693 has this one code for a wrong request and for a token that is turned down. We have verified the token.
			return "", fmt.Errorf("%w: the exchange answered invalid_request to a token that is valid here; "+
				"check that it lets the gateway's client exchange this token", ErrUnavailable)
		case "invalid_grant", "invalid_token":
			refusal = ErrInvalidToken
		case "access_denied":
			refusal = ErrForbidden
		}
	}
	return "", fmt.Errorf("%w: the exchange gave no token: status %d, error %q", refusal, status, code)
}
