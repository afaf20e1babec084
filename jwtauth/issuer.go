package jwtauth

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
)

const (
	// refreshEvery bounds how long a withdrawn key keeps working.
	refreshEvery = 5 * time.Minute
	// unknownKeyPause is the least time between refreshes that callers cause.
	unknownKeyPause = 10 * time.Second
	// keyWait is how long a caller waits for a fetch that may bring its key.
	keyWait    = 2 * time.Second
	firstRetry = 250 * time.Millisecond
)

// issuerKeys holds the last good key set of one issuer. Only keepFresh fetches, so there is one fetch at a time.
type issuerKeys struct {
	source     keySource
	onRefresh  func(issuer string, err error)
	firstFetch chan struct{}
	// mayBeEmpty is set while a set without keys is no failure: there is a secret, and the issuer has never had a key.
	mayBeEmpty bool
	// requests carries a channel to close once a new fetch has ended.
	requests chan chan struct{}

	mu      sync.Mutex
	keys    keyfunc.Keyfunc
	failure error
	asked   refreshRequest
	// fetchingSince is zero unless a fetch is running.
	fetchingSince time.Time
}

type refreshRequest struct {
	keyID string
	at    time.Time
	done  chan struct{}
}

func newIssuerKeys(issuer string, config Config) *issuerKeys {
	return &issuerKeys{
		source:     keySource{issuer: issuer, jwksURL: config.JWKSURL, allowHTTP: config.AllowHTTP},
		onRefresh:  config.OnKeyRefresh,
		firstFetch: make(chan struct{}),
		mayBeEmpty: len(config.Secret) > 0,
		requests:   make(chan chan struct{}, 1),
		failure:    errors.New("the first fetch has not ended"),
	}
}

func (k *issuerKeys) keepFresh(ctx context.Context) {
	done, retry := k.firstFetch, firstRetry
	for {
		pause := refreshEvery
		if k.refresh(ctx) {
			retry = firstRetry
		} else if _, err := k.current(); err != nil {
			pause, retry = retry, min(2*retry, unknownKeyPause/2)
		} else {
			// The old keys still work, so there is no hurry.
			pause = time.Minute
		}
		close(done)
		select {
		case <-ctx.Done():
			return
		case done = <-k.requests:
		case <-time.After(pause):
			done = make(chan struct{})
		}
	}
}

func (k *issuerKeys) refresh(ctx context.Context) (succeeded bool) {
	k.mu.Lock()
	k.fetchingSince = time.Now()
	k.mu.Unlock()
	keys, err := k.source.fetch(ctx)
	if k.mayBeEmpty = k.mayBeEmpty && err != nil; k.mayBeEmpty && errors.Is(err, errEmptySet) {
		keys, err = keySet(ctx, nil)
	}
	k.mu.Lock()
	k.fetchingSince = time.Time{}
	if k.failure = err; err == nil {
		k.keys = keys
	}
	k.mu.Unlock()
	if k.onRefresh != nil && ctx.Err() == nil {
		k.onRefresh(k.source.issuer, err)
	}
	return err == nil
}

func (k *issuerKeys) current() (keyfunc.Keyfunc, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.keys == nil {
		return nil, fmt.Errorf("%w: there are no keys from %s yet: %w", ErrUnavailable, k.source.issuer, k.failure)
	}
	return k.keys, nil
}

func (k *issuerKeys) keyFor(ctx context.Context, token *jwt.Token) (any, error) {
	keyID, _ := token.Header["kid"].(string)
	if keyID == "" {
		return nil, errors.New("its header has no kid, which an issuer's tokens need")
	}
	key, err := k.lookUp(ctx, token, k.firstFetch)
	if errors.Is(err, jwkset.ErrKeyNotFound) {
		key, err = k.lookUp(ctx, token, k.askFor(keyID))
	}
	if errors.Is(err, jwkset.ErrKeyNotFound) {
		return nil, k.explainUnknown(keyID)
	}
	return key, err
}

// explainUnknown blames the token only if the set is up to date. Otherwise its key may be a new one, and to call the token
// invalid would sign its user out.
func (k *issuerKeys) explainUnknown(keyID string) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	failure := k.failure
	if failure == nil && !k.fetchingSince.IsZero() && time.Since(k.fetchingSince) > keyWait/2 {
		failure = errors.New("it is slow to answer")
	}
	if failure != nil {
		return fmt.Errorf("%w: the kid %.200q is unknown, and the keys of %s cannot be fetched: %w", ErrUnavailable, keyID, k.source.issuer, failure)
	}
	return fmt.Errorf("%s publishes no usable key with the kid %.200q", k.source.issuer, keyID)
}

// lookUp first gives the fetch, if there is one, a moment to end.
func (k *issuerKeys) lookUp(ctx context.Context, token *jwt.Token, fetch <-chan struct{}) (any, error) {
	if fetch != nil {
		select {
		case <-fetch:
		case <-ctx.Done():
		case <-time.After(keyWait):
		}
	}
	keys, err := k.current()
	if err != nil {
		return nil, err
	}
	return keys.KeyfuncCtx(ctx)(token)
}

// askFor starts a refresh unless one was asked for lately, and returns the fetch to wait for, or nil. Callers with
// the same key id share the wait, so that a rotation refuses none of them; those with another are not held up.
func (k *issuerKeys) askFor(keyID string) <-chan struct{} {
	k.mu.Lock()
	defer k.mu.Unlock()
	if time.Since(k.asked.at) >= unknownKeyPause {
		request := refreshRequest{keyID: keyID, at: time.Now(), done: make(chan struct{})}
		select {
		case k.requests <- request.done:
			k.asked = request
		default:
		}
	}
	if k.asked.keyID != keyID || time.Since(k.asked.at) > keyWait {
		return nil
	}
	return k.asked.done
}
