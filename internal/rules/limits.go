package rules

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxRules      = 10_000
	maxClients    = 1000 // that have a rule, a pause, a bedtime or a name
	maxNameLength = 64   // characters of a device's name
	maxFileSize   = 8 << 20
)

var errTooLarge = fmt.Errorf("the rules may take %d MiB at most", maxFileSize>>20)

// Clients returns the keys that have a rule, a pause, a bedtime or a name, in order.
func (s State) Clients() []string {
	keys := slices.Concat(slices.Collect(maps.Keys(s.Pauses)), slices.Collect(maps.Keys(s.Bedtimes)), slices.Collect(maps.Keys(s.Names)))
	for _, rule := range s.Rules {
		if rule.Client != "" {
			keys = append(keys, rule.Client)
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func (s State) check() error {
	clients := s.Clients()
	if len(s.Rules) > maxRules {
		return fmt.Errorf("there may be %d rules at most; put more names in a list", maxRules)
	}
	if len(clients) > maxClients {
		return fmt.Errorf("at most %d clients may have a rule, a pause, a bedtime or a name", maxClients)
	}
	for _, key := range clients {
		if !isKey(key) {
			return fmt.Errorf("the client %.64q is not a MAC in lower case, an address, id:NAME or client:NAME", key)
		}
	}
	for _, name := range s.Names {
		if err := CheckDeviceName(name); err != nil {
			return err
		}
	}
	return nil
}

func isKey(key string) bool {
	if kind, name, _ := strings.Cut(key, ":"); kind == "id" || kind == "client" {
		return name != ""
	}
	if mac, err := net.ParseMAC(key); err == nil && mac.String() == key {
		return true
	}
	addr, err := netip.ParseAddr(key)
	return err == nil && addr.Unmap().WithZone("").String() == key
}

// CheckDeviceName says why a person may not give a device this name.
func CheckDeviceName(name string) error {
	switch {
	case utf8.RuneCountInString(name) > maxNameLength:
		return fmt.Errorf("a device's name has at most %d characters", maxNameLength)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) }):
		return fmt.Errorf("the name %q has a character that is not text", name)
	case isKey(strings.ToLower(name)):
		return fmt.Errorf("the name %q would be taken for an address or a key", name)
	}
	return nil
}
