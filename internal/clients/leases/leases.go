// Package leases reads the lease files of DHCP servers: dnsmasq, ISC dhcpd and Kea, for IPv4 and IPv6.
package leases

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
)

const (
	maxFileSize = 32 << 20
	maxRecords  = 1 << 16 // addresses in a file, with the leases that have ended
	macSize     = 6
)

// ended is the expiry of a lease that was released, declined or abandoned.
var ended = time.Unix(0, 0)

// A Lease is what a DHCP server last recorded of an address.
type Lease struct {
	// MAC is in lower case with colons, or empty.
	MAC string
	// DUIDMAC is the MAC within the DUID of an IPv6 client. It may be that of another of its interfaces.
	DUIDMAC string
	// HostName is whatever the client sent: any bytes.
	HostName string
	// Expires is zero for a lease without an end.
	Expires time.Time
}

// InForce reports whether the lease lasts past now.
func (l Lease) InForce(now time.Time) bool { return l.Expires.IsZero() || l.Expires.After(now) }

// Outlasts reports whether l ends after other.
func (l Lease) Outlasts(other Lease) bool { return !other.Expires.IsZero() && l.InForce(other.Expires) }

// A Set has the last record of each address, which supersedes those before it.
type Set map[netip.Addr]Lease

// add reports whether address is one.
func (s Set) add(address string, l Lease) bool {
	addr, err := netip.ParseAddr(address)
	addr = addr.Unmap().WithZone("")
	if _, known := s[addr]; err == nil && (known || len(s) < maxRecords) {
		l.HostName = strings.Clone(l.HostName) // or it would keep the whole file in memory
		s[addr] = l
	}
	return err == nil
}

// readFile reads a file in any of the formats. It skips the records that it does not understand.
func readFile(path string) (Set, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	s := Set{}
	if isKea(text) {
		// Kea's clean-up moves the leases through these files, and leaves only later changes in the main one.
		for _, suffix := range []string{".2", ".1", ".completed"} {
			if older, err := readText(path + suffix); err == nil && isKea(older) {
				s.readKea(older)
			}
		}
	}
	if !s.read(text) {
		return nil, fmt.Errorf("%s is not a lease file of dnsmasq, ISC dhcpd or Kea", path)
	}
	return s, nil
}

// read reports whether text is in one of the formats.
func (s Set) read(text string) bool {
	if isKea(text) {
		s.readKea(text)
		return true
	}
	return s.readDnsmasq(text) || s.readISC(text)
}

func readText(path string) (string, error) {
	data, err := smallfile.ReadRegular(path, maxFileSize)
	return string(data), err
}

func parseMAC(text string) string { return FormatMAC(parseHex(text)) }

// FormatMAC returns "" for anything but the address of one Ethernet or Wi-Fi interface.
func FormatMAC(mac []byte) string {
	if len(mac) != macSize || mac[0]&1 != 0 || bytes.Equal(mac, make([]byte, macSize)) {
		return ""
	}
	return net.HardwareAddr(mac).String()
}

// parseHex reads bytes between colons, with or without their leading zeros.
func parseHex(text string) (all []byte) {
	for digits := range strings.SplitSeq(text, ":") {
		if len(digits) == 1 {
			digits = "0" + digits
		}
		b, err := hex.DecodeString(digits)
		if err != nil || len(b) != 1 {
			return nil
		}
		all = append(all, b[0])
	}
	return all
}

// macInDUID knows the two kinds of DUID that hold an Ethernet address (RFC 8415, 11.2 and 11.4).
func macInDUID(duid []byte) string {
	const timeSize = 4
	if rest, ok := bytes.CutPrefix(duid, []byte{0, 1, 0, 1}); ok && len(rest) > timeSize {
		return FormatMAC(rest[timeSize:])
	}
	if rest, ok := bytes.CutPrefix(duid, []byte{0, 3, 0, 1}); ok {
		return FormatMAC(rest)
	}
	return ""
}
