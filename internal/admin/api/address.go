package api

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

const defaultPort = 8053

// An Address is where a relay serves its API. The zero value means nowhere.
// Addresses can be compared with ==.
type Address struct {
	host  string // an IP address, a name, or empty for every address
	port  uint16
	given bool
}

// DefaultAddress is where the commands look for a relay unless told otherwise.
func DefaultAddress() Address { return Address{"127.0.0.1", defaultPort, true} }

var (
	hostName = regexp.MustCompile(`^([\w-]{1,63}\.)*[a-z][\w-]{0,62}\.?$`)
	zoneName = regexp.MustCompile(`^[\w.-]*$`)
)

// ParseAddress reads HOST:PORT, :PORT, an IP address or a port of loopback, with
// or without http://. "off" is the zero Address. Errors do not repeat the text,
// which may be a URL with a password.
func ParseAddress(text string) (Address, error) {
	text = strings.TrimSpace(text)
	if strings.EqualFold(text, "off") {
		return Address{}, nil
	}
	text = strings.TrimSuffix(strings.TrimPrefix(text, "http://"), "/")
	if strings.HasPrefix(text, "https://") {
		return Address{}, errors.New("the API is plain HTTP; give an address such as 127.0.0.1:8053")
	}
	errShape := errors.New("expected an address such as 127.0.0.1:8053, [::1]:8053 or :8053")
	if strings.ContainsAny(text, "/@?") {
		return Address{}, errShape
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.Trim(text, "[]"), strconv.Itoa(defaultPort)
		if text != "" && strings.Trim(text, "0123456789") == "" {
			host, port = "localhost", text
		} else if _, err := netip.ParseAddr(host); err != nil && !strings.EqualFold(host, "localhost") {
			return Address{}, errShape
		}
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return Address{}, errors.New("the port is not a number from 0 to 65535")
	}
	if ip, err := netip.ParseAddr(host); err == nil && zoneName.MatchString(ip.Zone()) {
		return Address{ip.Unmap().String(), uint16(number), true}, nil
	}
	switch host = strings.ToLower(host); {
	case host == "localhost":
		host = "127.0.0.1" // without a look-up, which may depend on the relay
	case host != "" && !hostName.MatchString(host):
		return Address{}, errShape
	}
	return Address{host, uint16(number), true}, nil
}

// IsZero reports whether a stands for no address.
func (a Address) IsZero() bool { return !a.given }

// Host returns the IP address or name, or "" for every address.
func (a Address) Host() string { return a.host }

// WithPort returns a with another port.
func (a Address) WithPort(port uint16) Address { return Address{a.host, port, a.given} }

func (a Address) String() string {
	if a.IsZero() {
		return "off"
	}
	return net.JoinHostPort(a.host, strconv.Itoa(int(a.port)))
}

// URL returns where a program on this machine finds the dashboard: at loopback,
// if a is a wildcard.
func (a Address) URL() string {
	switch a.host {
	case "", "0.0.0.0":
		a.host = "127.0.0.1"
	case "::":
		a.host = "::1"
	}
	return "http://" + strings.ReplaceAll(a.String(), "%", "%25") + "/"
}

// CheckListen reports whether a relay may listen at a with this token, which may be empty.
func (a Address) CheckListen(token string) error {
	ip, err := netip.ParseAddr(a.host)
	switch {
	case a.IsZero():
		return nil
	case err != nil && a.host != "":
		return fmt.Errorf("--admin %s: a relay listens at an IP address or localhost, not at a host name", a)
	case token == "" && !ip.IsLoopback():
		return fmt.Errorf("--admin %s is open to other machines, so it needs --admin-token-file; or keep it to this one with --admin 127.0.0.1:%d",
			a, a.port)
	}
	return nil
}
