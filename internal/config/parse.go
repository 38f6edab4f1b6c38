package config

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/clients/ratelimit"
	durations "github.com/dnsrelay/dnsrelay/internal/netx/duration"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func set[T any](field *T, text string, parse func(string) (T, error)) (err error) {
	*field, err = parse(strings.TrimSpace(text))
	return err
}

func add[T any](list *[]T, text string, parse func(string) (T, error)) error {
	item, err := parse(strings.TrimSpace(text))
	if err != nil && strings.ContainsAny(text, ", ") {
		return fmt.Errorf("%w (for several values, repeat the flag, or write a list in the file)", err)
	}
	*list = append(*list, item)
	return err
}

func integer(least, most int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%.40q is not a whole number from %d to %d", text, least, most)
		}
		return n, nil
	}
}

func toggle(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "on", "yes", "1":
		return true, nil
	case "false", "off", "no", "0":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is neither true nor false%s", text, Suggest(text, toggleNames))
}

func recordType(text string) (wire.Type, error) {
	t, ok := rrtype.Parse(text)
	if !ok {
		return 0, fmt.Errorf("%q is not a record type, such as AAAA, HTTPS or TYPE65", text)
	}
	return t, nil
}

func proxy(text string) (*transport.Proxy, error) {
	if text == "" {
		return nil, nil
	}
	return transport.ParseProxy(text)
}

func redisAddress(text string) (*rediscache.Address, error) {
	if text == "" {
		return nil, nil
	}
	return rediscache.ParseAddress(text)
}

func adminAddress(text string) (api.Address, error) {
	if text == "" {
		return api.Address{}, nil
	}
	return api.ParseAddress(text)
}

func sourcePort(text string) (uint16, error) {
	if strings.EqualFold(text, "random") {
		return 0, nil
	}
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0, fmt.Errorf(`%.40q is neither a port up to 65535 nor "random"`, text)
	}
	return uint16(port), nil
}

func rateLimit(text string) (int, error) {
	if on, err := toggle(text); err == nil && !on {
		return 0, nil
	}
	rate, err := integer(1, ratelimit.MaxRate)(text)
	if err != nil {
		return 0, fmt.Errorf(`%w (queries a second), nor "off"`, err)
	}
	return rate, nil
}

func duration(least, most time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		d, err := durations.Parse(text)
		switch {
		case err != nil && isBareNumber(text):
			return 0, fmt.Errorf("%.40q has no unit; did you mean %.40q?", text, text+"s")
		case err != nil:
			return 0, fmt.Errorf("%.40q is not a duration such as 500ms, 30s, 5m or 24h", text)
		case d < least || d > most:
			return 0, fmt.Errorf("%.40q is not from %s to %s", text, shortDuration(least), shortDuration(most))
		}
		return d, nil
	}
}

func ttl(least time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		d, err := duration(least, longestTTL)(text)
		if d%time.Second != 0 {
			return 0, fmt.Errorf("%.40q is not a whole number of seconds, as a TTL must be", text)
		}
		return d, err
	}
}

// shortDuration writes 24h rather than 24h0m0s.
func shortDuration(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

func isBareNumber(text string) bool { return text != "" && strings.Trim(text, "0123456789.") == "" }

func cacheSize(text string) (int64, error) {
	const least, most = 4 * humanize.KiByte, 64 * humanize.GiByte
	size, err := humanize.ParseBytes(text)
	switch {
	case err != nil || strings.Contains(text, ","): // 1,5MiB would be read as 15MiB
		return 0, fmt.Errorf("%.40q is not a size such as 512KiB, 32MiB or 1.5GiB", text)
	case size == 0 && !strings.ContainsAny(text, "123456789"):
		return 0, nil
	case isBareNumber(text) && size < humanize.MiByte: // other forwarders count entries
		return 0, fmt.Errorf("%.40q has no unit: the size is memory, such as 32MiB, not a count of entries", text)
	case size < least || size > most:
		return 0, fmt.Errorf("%.40q is neither 0 nor from 4KiB to 64GiB", text)
	}
	return int64(size), nil
}

// choices are the values of a setting that has few.
type choices[T any] []struct {
	name  string
	value T
}

func (cs choices[T]) names() []string {
	names := make([]string, len(cs))
	for i, c := range cs {
		names[i] = c.name
	}
	return names
}

func (cs choices[T]) parse(text string) (value T, err error) {
	for _, c := range cs {
		if strings.EqualFold(text, c.name) {
			return c.value, nil
		}
	}
	return value, fmt.Errorf("%.40q is not one of %s%s", text, strings.Join(cs.names(), ", "), Suggest(text, cs.names()))
}
