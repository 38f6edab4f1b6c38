// Package arpa reads the names under in-addr.arpa and ip6.arpa, which stand for addresses.
package arpa

import (
	"net/netip"
	"strings"

	"github.com/dnsrelay/dnsrelay/wire"
)

var (
	inAddrArpa = wire.Name("\x07in-addr\x04arpa\x00")
	ip6Arpa    = wire.Name("\x03ip6\x04arpa\x00")
)

// Parse returns the smallest network whose reverse zone holds name, and
// the address if name is exactly that of one. Either may be the zero value.
func Parse(name wire.Name) (zone netip.Prefix, addr netip.Addr) {
	is4 := name.Within(inAddrArpa)
	if !is4 && !name.Within(ip6Arpa) {
		return netip.Prefix{}, netip.Addr{}
	}
	labelBits, allBits := 4, 128
	if is4 {
		labelBits, allBits = 8, 32
	}

	var bytes [16]byte
	bits, exact, suffixLabels := 0, true, 2
	for label := range name.Labels() {
		if suffixLabels--; suffixLabels >= 0 {
			continue
		}
		value, ok := parseNibble(label)
		if is4 {
			value, ok = parseOctet(label)
		}
		if exact = ok && bits < allBits; !exact {
			break
		}
		bytes[bits/8] |= value << (8 - labelBits - bits%8)
		bits += labelBits
	}

	base := netip.AddrFrom16(bytes)
	if is4 {
		base = netip.AddrFrom4([4]byte(bytes[:4]))
	}
	if exact && bits == allBits {
		addr = base
	}
	return netip.PrefixFrom(base, bits), addr
}

// parseOctet does without strconv, whose errors allocate.
func parseOctet(label []byte) (value byte, ok bool) {
	n := 0
	for i, c := range label {
		if c < '0' || c > '9' || i > 0 && n == 0 {
			return 0, false
		}
		if n = n*10 + int(c-'0'); n > 255 {
			return 0, false
		}
	}
	return byte(n), true
}

func parseNibble(label []byte) (value byte, ok bool) {
	n := strings.IndexByte("0123456789abcdef", label[0])
	return byte(n), n >= 0 && len(label) == 1
}
