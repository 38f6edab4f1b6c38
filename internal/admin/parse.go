package admin

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/netx/duration"
	"github.com/dnsrelay/dnsrelay/internal/netx/idn"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The values in this file are typed into commands and sent to the API alike.

// The limits of requests.
const (
	// MaxQueries is the most past queries that one request may ask for.
	MaxQueries = 10_000
	// MaxSearch is the length of the longest search, in bytes.
	MaxSearch = 1024

	longestPause = 24 * time.Hour
)

// ErrType is wrapped by the error for an unknown record type.
var ErrType = errors.New("not a type such as A, MX or TYPE65")

// ParseQuestion reads a name or an IP address, and a type. Without a type, it
// asks for a name's A record and an address's PTR.
func ParseQuestion(name, qtype string) (q wire.Question, err error) {
	name, q.Type = strings.TrimSpace(name), wire.TypeA
	if addr, notIP := netip.ParseAddr(name); notIP == nil {
		if name, err = dns.ReverseAddr(addr.WithZone("").String()); err != nil {
			return q, err
		}
		q.Type = wire.TypePTR
	}
	if q.Name, err = idn.Parse(name); err != nil {
		return q, fmt.Errorf("bad name: %w", err)
	}
	if qtype != "" {
		q.Type, err = parseType(qtype)
	}
	return q, err
}

func parseType(text string) (wire.Type, error) {
	if t, ok := rrtype.Parse(text); ok {
		return t, nil
	}
	return 0, fmt.Errorf("%.40q is %w", text, ErrType)
}

// ParseSubtree reads a name that stands for itself and all under it, with "*."
// before it or not. An IP address stands for its reverse name.
func ParseSubtree(text string) (wire.Name, error) {
	q, err := ParseQuestion(strings.TrimPrefix(strings.TrimSpace(text), "*."), "")
	return q.Name, err
}

// ParsePause reads the length of a pause.
func ParsePause(text string) (time.Duration, error) {
	return parseDuration(text, longestPause, "a pause lasts from 1s to 24h")
}

// ParseOpening reads how long the portal is to stay open.
func ParseOpening(text string) (time.Duration, error) {
	return parseDuration(text, api.MaxOpening, "the portal stays open from 1s to 1h")
}

// parseDuration states limits in the error for a duration that is out of range.
func parseDuration(text string, longest time.Duration, limits string) (time.Duration, error) {
	d, err := duration.Parse(text)
	_, notNumber := strconv.ParseUint(text, 10, 32)
	switch {
	case err != nil && notNumber == nil:
		return 0, fmt.Errorf("%.40q has no unit; did you mean %.40q?", text, text+"m")
	case err != nil:
		return 0, fmt.Errorf("%.40q is not a duration such as 30s, 5m or 1h", text)
	case d < time.Second || d > longest:
		return 0, fmt.Errorf("%s, not %.40q", limits, text)
	}
	return d, nil
}
