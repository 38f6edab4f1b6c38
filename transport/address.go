package transport

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/dnsrelay/dnsrelay/transport/internal/protocol"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// The schemes that this package builds addresses with. Package protocol has them all.
	schemeUDP   = "udp"
	schemeTCP   = "tcp"
	schemeTLS   = "tls"
	schemeQUIC  = "quic"
	schemeHTTPS = "https"

	// networkWord is a whole address, and stands in the scheme's place.
	networkWord = "network"

	dnsPort        = 53
	defaultDoHPath = "/dns-query"

	maxAddressSize = 2048
)

// An Address says where an upstream is and which protocol it speaks.
// Addresses are comparable. The zero value is not a valid one.
type Address struct {
	scheme string
	host   string // an IP address without brackets, or a lower-case name
	port   uint16

	ip   netip.Addr // if valid, the server is there, and host only names its certificate
	pins string     // SHA-256 hashes, back to back, of which its chain must have one

	// Either may hold a secret, so only url reveals them. Both are escaped.
	userinfo string
	path     string // with the query string
}

// ParseAddress reads the address of an upstream, of up to 2048 bytes, in one of these forms:
//
//	9.9.9.9   9.9.9.9:53   9.9.9.9#53   2620:fe::fe   [2620:fe::fe]:53
//	udp://HOST[:PORT]   tcp://HOST[:PORT]   tls://HOST[:PORT]   quic://HOST[:PORT]
//	https://HOST[:PORT][/PATH]   h3://HOST[:PORT][/PATH]
//	tls://IP[:PORT]#NAME   quic://IP[:PORT]#NAME   IP[@PORT]#NAME   sdns://STAMP
//	network
//
// NAME is what the certificate at IP must be for. With no scheme, it means TLS.
// The word network, in any letter case, stands for [Options.Network].
//
// An error says what is wrong without repeating credentials or a path.
func ParseAddress(s string) (Address, error) {
	scheme, rest, err := cutScheme(s)
	if err != nil {
		return Address{}, err
	}
	switch p := protocol.ByScheme(scheme); {
	case scheme == schemeStamp:
		return parseStamp(rest)
	case p.HTTP:
		return parseURL(scheme, rest)
	case p.Scheme != "":
		return parseEndpoint(scheme, rest)
	case scheme == "" && strings.EqualFold(rest, networkWord):
		return Address{scheme: networkWord}, nil
	case scheme == "":
		return parseBare(rest)
	}
	return Address{}, fmt.Errorf("the protocol %.16q is not supported: use %s", scheme, protocol.Schemes(true))
}

// ParseDoH reads the address of a DNS over HTTPS server: HOST, HOST:PORT,
// HOST/PATH, an https URL or a stamp. The path defaults to /dns-query, and may end in {?dns}.
func ParseDoH(s string) (Address, error) {
	scheme, rest, err := cutScheme(s)
	if err != nil {
		return Address{}, err
	}
	if scheme == schemeStamp {
		a, err := parseStamp(rest)
		if err == nil && a.scheme != schemeHTTPS {
			return Address{}, fmt.Errorf("the stamp is for %s://, not for DoH: give it as an upstream", a.scheme)
		}
		return a, err
	}
	if scheme != "" && scheme != schemeHTTPS {
		return Address{}, fmt.Errorf("DoH needs https://, not %.16q", scheme)
	}
	return parseURL(schemeHTTPS, rest)
}

func cutScheme(s string) (scheme, rest string, err error) {
	s = strings.TrimSpace(s)
	switch {
	case s == "":
		return "", "", errors.New("the address is empty")
	case len(s) > maxAddressSize:
		return "", "", fmt.Errorf("the address is longer than %d bytes", maxAddressSize)
	case strings.HasPrefix(s, "[/"):
		return "", "", errors.New("an address cannot start with a [/domain/] prefix")
	}
	scheme, rest, found := strings.Cut(s, "://")
	if !found || strings.ContainsAny(scheme, "/?@:") {
		return "", s, nil
	}
	return strings.ToLower(scheme), rest, nil
}

// parseBare reads an address without a scheme.
func parseBare(s string) (Address, error) {
	if _, name := cutServerName(s); name != "" {
		return parseEndpoint(schemeTLS, s)
	}
	a, err := parseEndpoint(schemeUDP, s)
	switch _, isIP := a.AddrPort(); {
	case err == nil && !isIP:
		return Address{}, fmt.Errorf("a host name needs a protocol: write https://%s for DoH, or udp://%[1]s for plain DNS", s)
	case a.port == protocol.ByScheme(schemeTLS).Port && strings.Contains(s, "@"):
		// Unbound turns TLS on in another line, so this was not meant to be plain.
		return Address{}, errors.New("port 853 is for DNS over TLS: start with tls://, or add #NAME with the server's name")
	}
	return a, err
}

func parseEndpoint(scheme, s string) (Address, error) {
	s, name := cutServerName(strings.TrimSuffix(s, "/"))
	// dnsmasq and dig write the port after a '#', and Unbound after an '@'.
	if i := strings.IndexAny(s, "#@"); i >= 0 && isNumber(s[i+1:]) {
		s = net.JoinHostPort(strings.Trim(s[:i], "[]"), s[i+1:])
	}
	if strings.ContainsAny(s+name, "/?@") {
		return Address{}, fmt.Errorf("%s:// takes only a host and a port: start a DoH address with https://", scheme)
	}
	a, err := parseHostPort(scheme, s)
	if err != nil || name == "" {
		return a, err
	}
	server, isIP := a.AddrPort()
	switch {
	case scheme == schemeUDP || scheme == schemeTCP:
		return Address{}, fmt.Errorf("a #NAME is for a certificate, and %s:// has none: start with tls://", scheme)
	case !isIP:
		return Address{}, errors.New("a #NAME must follow an IP address")
	}
	if a.host, err = parseHost(name); err != nil {
		return Address{}, err
	}
	return a.at(server.Addr()), nil
}

// cutServerName cuts off a #NAME, as systemd-resolved and Unbound write it, but not a #PORT.
func cutServerName(s string) (endpoint, name string) {
	if i := strings.LastIndexByte(s, '#'); i >= 0 && !isNumber(s[i+1:]) {
		return s[:i], s[i+1:]
	}
	return s, ""
}

// isNumber counts the empty string too, which is then refused as a port.
func isNumber(s string) bool { return strings.Trim(s, "0123456789") == "" }

// at returns a with its server at ip, whatever its host name leads to.
func (a Address) at(ip netip.Addr) Address {
	if ip.String() != a.host {
		a.ip = ip
	}
	return a
}

func parseURL(scheme, s string) (Address, error) {
	s = strings.TrimSuffix(strings.TrimSuffix(s, "{?dns}"), "{&dns}")
	authority, path := s, ""
	if i := strings.IndexAny(s, "/?"); i >= 0 {
		authority, path = s[:i], s[i:]
	}
	at := strings.LastIndexByte(authority, '@') + 1
	a, err := parseHostPort(scheme, authority[at:])
	if err != nil && strings.Contains(path, "@") {
		// What was taken for the host may be a part of the password.
		return Address{}, errors.New("the URL is not valid: percent-encode any / or ? in its password")
	}
	if err != nil {
		return Address{}, err
	}
	// The errors of net/url quote their input, so they are not passed on.
	u, err := url.Parse("https://" + authority[:at] + "host" + path)
	if err != nil || strings.ContainsAny(s, " #{}") {
		return Address{}, errors.New("the URL is not valid: percent-encode special characters in its credentials and path")
	}
	if u.Path == "" {
		u.Path = defaultDoHPath
	}
	a.userinfo, a.path = u.User.String(), u.RequestURI()
	return a, nil
}

func parseHostPort(scheme, s string) (Address, error) {
	a := Address{scheme: scheme, port: protocol.ByScheme(scheme).Port}
	host, port, err := net.SplitHostPort(s)
	if err == nil {
		if a.port, err = parsePort(port); err != nil {
			return Address{}, err
		}
	} else if host = s; strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
		host = s[1 : len(s)-1]
	}
	if a.host, err = parseHost(host); err != nil {
		return Address{}, err
	}
	return a, nil
}

func parsePort(s string) (uint16, error) {
	n, err := strconv.ParseUint(s, 10, 16)
	if err != nil || n == 0 {
		return 0, errors.New("the port must be a number from 1 to 65535")
	}
	return uint16(n), nil
}

func parseHost(s string) (string, error) {
	// A URL writes the '%' before a zone as "%25".
	if ip, zone, found := strings.Cut(s, "%25"); found && zone != "" {
		s = ip + "%" + zone
	}
	if ip, err := netip.ParseAddr(s); err == nil && !strings.ContainsFunc(strings.ToLower(ip.Zone()), notInHostName) {
		if ip = ip.Unmap(); ip.WithZone("").IsUnspecified() || ip.IsMulticast() {
			return "", fmt.Errorf("%s is not the address of one server", ip)
		}
		return ip.String(), nil
	}
	name := strings.ToLower(strings.TrimSuffix(s, "."))
	if name == "" {
		return "", errors.New("the host is missing")
	}
	lastLabel := name[strings.LastIndexByte(name, '.')+1:]
	if strings.Contains(name, ":") || isNumber(lastLabel) {
		return "", errors.New("the host is not a valid IP address")
	}
	if _, err := wire.ParseName(name); err != nil || strings.ContainsFunc(name, notInHostName) {
		return "", fmt.Errorf("%.64q is not a valid host name", s)
	}
	return name, nil
}

func notInHostName(r rune) bool {
	return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '-' && r != '_' && r != '.'
}

func (a Address) protocol() protocol.Protocol { return protocol.ByScheme(a.scheme) }

// IsNetwork reports whether a is the word network, which has no host.
func (a Address) IsNetwork() bool { return a.scheme == networkWord }

// Host returns the server's name, or its IP address without brackets.
func (a Address) Host() string { return a.host }

// endpoint returns the host and the port to connect to.
func (a Address) endpoint() Address {
	if a.ip.IsValid() {
		a.host, a.ip = a.ip.String(), netip.Addr{}
	}
	return a
}

// AddrPort returns the server's IP address and port, unless only its name is known.
func (a Address) AddrPort() (netip.AddrPort, bool) {
	ip, err := netip.ParseAddr(a.endpoint().host)
	if err != nil {
		return netip.AddrPort{}, false
	}
	return netip.AddrPortFrom(ip, a.port), true
}

// String returns the address as it may be shown to anyone: without
// credentials, and with "/..." for a path that may identify an account.
func (a Address) String() string {
	if a.IsNetwork() {
		return networkWord
	}
	if a.ip.IsValid() && !a.protocol().HTTP {
		return a.endpoint().String() + "#" + a.host
	}
	s := a.scheme + "://" + a.authority()
	if a.path == "" || a.path == "/" || a.path == defaultDoHPath {
		return s + a.path
	}
	return s + "/..."
}

// url returns the whole URL of a DoH server, secrets included.
func (a Address) url() string {
	authority := strings.Replace(a.authority(), "%", "%25", 1)
	if a.userinfo != "" {
		authority = a.userinfo + "@" + authority
	}
	return "https://" + authority + a.path
}

// authority returns the host, and the port unless it is the usual one.
func (a Address) authority() string {
	if a.port == a.protocol().Port {
		return strings.TrimSuffix(hostAndPort(a), ":"+strconv.Itoa(int(a.port)))
	}
	return hostAndPort(a)
}

// Fingerprint returns a hash of the whole address. Unlike [Address.String], it
// tells apart addresses that differ only in their credentials, path or stamp.
func (a Address) Fingerprint() string {
	whole := []byte(a.scheme + " " + a.url())
	if a.ip.IsValid() || a.pins != "" { // saved answers depend on the hash of any other
		whole = fmt.Appendf(whole, " %s %x", a.ip, a.pins)
	}
	sum := sha256.Sum256(whole)
	return hex.EncodeToString(sum[:])
}

func hostAndPort(a Address) string { return net.JoinHostPort(a.host, strconv.Itoa(int(a.port))) }
