// Package listen describes where the relay listens: the addresses that --listen
// takes, and the protocol spoken at each. It opens no socket.
package listen

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const dnsPort = 53

var (
	loopback4 = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	loopback6 = netip.IPv6Loopback()
	wildcard4 = netip.IPv4Unspecified()
	wildcard6 = netip.IPv6Unspecified()
)

// An Address is a place to listen, and the protocol that is spoken there.
type Address struct {
	protocol Protocol
	addr     netip.AddrPort
	optional bool       // skipped where the host lacks it
	twin     netip.Addr // the counterpart in the other IP family, as ::1 is to 127.0.0.1; always optional
}

// NewAddress returns the address at which p is served on addr.
func NewAddress(p Protocol, addr netip.AddrPort) Address { return Address{protocol: p, addr: addr} }

// DefaultAddresses returns port 53 of 127.0.0.1, and of ::1 where that exists.
func DefaultAddresses() []Address {
	return []Address{
		{addr: netip.AddrPortFrom(loopback4, dnsPort)},
		{addr: netip.AddrPortFrom(loopback6, dnsPort), optional: true},
	}
}

// ParseAddress parses IP, IP:PORT, [IPv6]:PORT, localhost:PORT or :PORT. The
// default port is 53, and port 0 picks a free one. An empty host, "*" and "[::]"
// mean every address of both IP families, and 0.0.0.0 every IPv4 address.
//
// Such an address serves plain DNS on UDP and TCP. After tls:// or quic:// (default
// port 853), or https:// or h3:// (443), it serves that Protocol, and may end in /dns-query.
func ParseAddress(s string) (Address, error) {
	a, err := parseAddress(strings.TrimSpace(s))
	if err != nil {
		return Address{}, fmt.Errorf("cannot listen on %q: %w", s, err)
	}
	return a, nil
}

func parseAddress(s string) (Address, error) {
	p, s, err := cutProtocol(s)
	if err != nil {
		return Address{}, err
	}
	if s == "" {
		return Address{}, fmt.Errorf("give an address such as %s127.0.0.1:%d", p.Prefix(), protocols[p].port)
	}
	if _, err := strconv.ParseUint(s, 10, 16); err == nil {
		return Address{}, fmt.Errorf("write %s127.0.0.1:%s to serve this machine, or %[1]s:%[2]s to serve the network", p.Prefix(), s)
	}
	if strings.HasPrefix(s, "[]") { // more likely an empty list than every address
		return Address{}, errors.New("there is no address between the brackets")
	}
	host, portText, err := net.SplitHostPort(s)
	if err != nil {
		host, portText = s, strconv.Itoa(int(protocols[p].port))
		if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
			host = s[1 : len(s)-1]
		}
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return Address{}, errors.New("the port must be a number from 0 to 65535")
	}
	ip, twin, err := parseHost(host)
	return Address{protocol: p, addr: netip.AddrPortFrom(ip, uint16(port)), twin: twin}, err
}

func parseHost(host string) (ip, twin netip.Addr, err error) {
	switch strings.ToLower(host) {
	case "", "*":
		return wildcard4, wildcard6, nil
	case "localhost", "localhost.":
		return loopback4, loopback6, nil
	}
	ip, err = netip.ParseAddr(host)
	switch ip = ip.Unmap(); {
	case err != nil:
		err = errors.New("the host must be an IP address or localhost, as in 127.0.0.1:53 or [::1]:53")
	case ip.IsMulticast():
		err = errors.New("that is a multicast address; give one of this machine's")
	case ip.Is6() && ip.IsLinkLocalUnicast() && ip.Zone() == "":
		err = fmt.Errorf("a link-local address needs its interface, as in [%s%%eth0]:53", ip)
	case ip == wildcard6:
		twin = wildcard4
	}
	return ip, twin, err
}

// AddrPort returns the IP address and the port. If a stands for both IP families,
// it is the address of the family that is not optional.
func (a Address) AddrPort() netip.AddrPort { return a.addr }

// Reachable returns where a program on this host finds the listener.
func (a Address) Reachable() netip.AddrPort {
	if a.addr.Addr().IsUnspecified() { // every wildcard covers IPv4
		return netip.AddrPortFrom(loopback4, a.addr.Port())
	}
	return a.addr
}

// Protocol returns what clients speak to a.
func (a Address) Protocol() Protocol { return a.protocol }

// Encrypted reports whether a needs a certificate.
func (a Address) Encrypted() bool { return a.protocol != Plain }

// UsesTCP reports whether a takes a TCP port.
func (a Address) UsesTCP() bool { return protocols[a.protocol].tcp }

// UsesUDP reports whether a takes a UDP port.
func (a Address) UsesUDP() bool { return protocols[a.protocol].udp }

// Optional reports whether a is to be skipped on a host that lacks its IP address.
func (a Address) Optional() bool { return a.optional }

// Scheme returns "tls", "https", "h3" or "quic", or "" for plain DNS.
func (a Address) Scheme() string { return protocols[a.protocol].scheme }

// String returns the address in a form that [ParseAddress] accepts.
func (a Address) String() string { return a.protocol.Prefix() + a.hostPort() }

func (a Address) hostPort() string {
	switch a.twin {
	case wildcard6:
		return fmt.Sprintf(":%d", a.addr.Port())
	case loopback6:
		return fmt.Sprintf("localhost:%d", a.addr.Port())
	}
	return a.addr.String()
}

// covers reports whether a socket bound to a gets what is sent to b, an address of this host.
func (a Address) covers(b netip.AddrPort) bool {
	ip := a.addr.Addr()
	return a.addr == b || a.addr.Port() == b.Port() && ip.IsUnspecified() && ip.Is4() == b.Addr().Is4()
}

// Endpoints returns the addresses to bind. Each is of one IP family, since not every
// system has dual-stack sockets. One that a wildcard of its protocol covers is left out.
func Endpoints(addrs []Address) []Address {
	var all []Address
	add := func(a Address) {
		if i := slices.IndexFunc(all, func(b Address) bool { return b.protocol == a.protocol && b.covers(a.addr) }); i >= 0 {
			all[i].optional = all[i].optional && a.optional
			return
		}
		all = slices.DeleteFunc(all, func(b Address) bool {
			if a.protocol != b.protocol || !a.covers(b.addr) {
				return false
			}
			a.optional = a.optional && b.optional
			return true
		})
		all = append(all, a)
	}
	for _, a := range addrs {
		add(Address{protocol: a.protocol, addr: a.addr, optional: a.optional})
		if a.twin.IsValid() {
			add(Address{protocol: a.protocol, addr: netip.AddrPortFrom(a.twin, a.addr.Port()), optional: true})
		}
	}
	return all
}

// IsSelf returns a function that reports whether what is sent to an address
// would reach a server that listens on addrs, in any protocol.
func IsSelf(addrs []Address) func(netip.AddrPort) bool {
	own := Endpoints(addrs)
	return func(target netip.AddrPort) bool {
		ip := target.Addr().Unmap()
		switch ip { // systems deliver these to loopback
		case wildcard4:
			ip = loopback4
		case wildcard6:
			ip = loopback6
		}
		target = netip.AddrPortFrom(ip, target.Port())
		return slices.ContainsFunc(own, func(a Address) bool {
			return a.addr == target || a.covers(target) && isHostAddr(ip)
		})
	}
}

// isHostAddr reports whether ip belongs to this host. It asks the system each time, since
// addresses come and go.
func isHostAddr(ip netip.Addr) bool {
	if ip.IsLoopback() {
		return true
	}
	addrs, _ := net.InterfaceAddrs() // without them, only loopback is known
	return slices.ContainsFunc(addrs, func(addr net.Addr) bool {
		network, ok := addr.(*net.IPNet)
		return ok && network.IP.Equal(ip.AsSlice())
	})
}
