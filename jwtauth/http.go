package jwtauth

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	requestTimeout = 10 * time.Second
	maxAnswerBytes = 1 << 20
)

// ErrPlainHTTP is CheckURL's refusal of an address that only AllowHTTP permits.
//
// Only syncgate's own packages need it.
var ErrPlainHTTP = errors.New("plain http is for loopback only")

// CheckURL fails unless keys or tokens may travel to and from address.
//
// Only syncgate's own packages need it.
func CheckURL(address string, allowHTTP bool) error {
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" {
		return fmt.Errorf("%.200q is not an address such as https://auth.example.com", shown(address))
	}
	loopback := strings.EqualFold(u.Hostname(), "localhost") || net.ParseIP(u.Hostname()).IsLoopback()
	if u.Scheme == "http" && !loopback && !allowHTTP {
		return fmt.Errorf("%s: %w", shown(address), ErrPlainHTTP)
	}
	return nil
}

// shown drops the login and the query of an address, where some providers put an API key.
func shown(address string) string {
	address, _, _ = strings.Cut(address, "?")
	if u, err := url.Parse(address); err == nil && u.User != nil {
		u.User = nil
		return u.String()
	}
	return address
}

// send makes a request that is bounded in time and in the size of its answer.
func send(request *http.Request, onRedirect func(*http.Request, []*http.Request) error) (status int, body []byte, err error) {
	request.Header.Set("Accept", "application/json")
	client := http.Client{Timeout: requestTimeout, CheckRedirect: onRedirect}
	response, err := client.Do(request)
	if err != nil {
		if failure, ok := errors.AsType[*url.Error](err); ok {
			failure.URL = shown(failure.URL)
		}
		return 0, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err = io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes+1))
	if len(body) > maxAnswerBytes {
		err = fmt.Errorf("%s answered with more than %d bytes", shown(request.URL.String()), maxAnswerBytes)
	}
	return response.StatusCode, body, err
}
