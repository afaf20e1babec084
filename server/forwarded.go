package server

import (
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// hostForm has nothing that could turn a link's host into a login, a path or a JSON escape.
var hostForm = regexp.MustCompile(`^([\w.-]{1,253}|\[[\da-fA-F:.]{2,45}\])(:\d{1,5})?$`)

// callerAddress returns the address of the caller, as the trusted proxies report it. Each proxy adds its own caller to the end of
// X-Forwarded-For, and anything before the first one's entry is the caller's own word. So the list is read backwards.
func (s *server) callerAddress(r *http.Request) string {
	address, _, _ := net.SplitHostPort(r.RemoteAddr)
	if !s.isTrustedProxy(parseAddress(address)) {
		return address
	}
	for _, entry := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		hop := parseAddress(entry)
		if !hop.IsValid() {
			break
		}
		if address = hop.String(); !s.isTrustedProxy(hop) {
			break
		}
	}
	return address
}

// publicOrigin returns the scheme and host to which the caller has sent the request.
func (s *server) publicOrigin(r *http.Request) string {
	scheme, host := "http", r.Host
	// This header needs no trust, because a link goes only to whoever sent it.
	if r.TLS != nil || strings.EqualFold(firstItem(r.Header.Get("X-Forwarded-Proto")), "https") {
		scheme = "https"
	}
	if forwarded := firstItem(r.Header.Get("X-Forwarded-Host")); s.isTrustedProxy(parseAddress(r.RemoteAddr)) && hostForm.MatchString(forwarded) {
		host = forwarded
	}
	return scheme + "://" + host
}

func (s *server) isTrustedProxy(address netip.Addr) bool {
	return slices.ContainsFunc(s.TrustedProxies, func(trusted netip.Prefix) bool { return trusted.Contains(address) })
}

// parseAddress also takes an address with a port, as some load balancers write it. It returns the zero value for anything else.
func parseAddress(text string) netip.Addr {
	text = strings.TrimSpace(text)
	address, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	return address.Unmap().WithZone("")
}

func firstItem(list string) string {
	first, _, _ := strings.Cut(list, ",")
	return strings.TrimSpace(first)
}
