package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// The checks below are no part of loading the settings, because the commands
// that only ask a relay name its listener and nothing else.

// CheckCertificate reports an encrypted listener without a certificate, or half of one.
func (c *Config) CheckCertificate() error {
	switch encrypted := slices.IndexFunc(c.Listen, listen.Address.Encrypted); {
	case c.TLSCert != "" && c.TLSKey == "":
		return &Error{Place: "--tls-cert", Cause: errors.New("it needs --tls-key too, which may name the same file")}
	case c.TLSCert == "" && c.TLSKey != "":
		return &Error{Place: "--tls-key", Cause: errors.New("it needs --tls-cert too, which may name the same file")}
	case c.TLSCert == "" && encrypted >= 0:
		return &Error{Place: "--listen", Cause: fmt.Errorf("%s needs --tls-cert and --tls-key", c.Listen[encrypted])}
	}
	return nil
}

// CheckSourcePort finds the one conflict of ports that shows without a socket.
func (c *Config) CheckSourcePort() error {
	for _, addr := range c.Listen {
		if addr.UsesUDP() && c.SourcePort != 0 && addr.AddrPort().Port() == c.SourcePort {
			return fmt.Errorf("--source-port %d is taken: the relay itself listens on %s; choose another", c.SourcePort, addr)
		}
	}
	return nil
}
