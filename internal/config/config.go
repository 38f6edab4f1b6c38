// Package config reads the relay's settings from flags, variables and a YAML
// file. Each setting is declared once, in settings.go.
package config

import (
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/netx/roots"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// ReplyGrace is the time, past the timeout of a miss, for its reply to reach the client.
const ReplyGrace = time.Second

// A Config holds valid settings, with the defaults filled in.
type Config struct {
	File        string // the config file, if any
	FileIsEmpty bool

	Listen          []listen.Address
	TLSCert, TLSKey string         // files for the encrypted listeners
	AllowFrom       []netip.Prefix // none: the default set
	TrustedProxies  []netip.Prefix
	RateLimit       int // queries a second per client; 0: off

	Upstreams   []transport.Address // from upstream and doh, in the order given
	Routes      []Route             // no domain is in two
	Strategy    transport.Strategy
	Fallback    []transport.Address
	Proxy       *transport.Proxy // nil: none
	Bootstrap   []transport.Address
	CAFile      string
	Timeout     time.Duration
	MaxInflight int
	DoHConns    int
	SourcePort  uint16 // 0: random

	DNSSEC         bool // validate
	TrustAnchor    string
	DNSSECInsecure []wire.Name

	FollowNetwork     bool
	NetworkResolvConf string // in place of asking the system
	PrivateDomains    []wire.Name
	DNS64             DNS64

	Hosts                  []string
	Blocklists, Allowlists []string // paths and URLs
	ListRefresh            time.Duration
	Clients                []Client // no match is in two
	Leases                 []string // paths
	Block, Allow           []wire.Name
	BlockMode              resolver.BlockMode
	BlockTypes             []wire.Type
	LocalTTL               time.Duration

	RebindProtection bool

	CacheSize      int64
	MinTTL, MaxTTL time.Duration
	ServeStale     time.Duration
	Prefetch       bool
	KeepWarm       int
	Optimistic     bool
	StateDir       string
	Redis          *rediscache.Address // nil: none

	Admin          api.Address // zero: off
	AdminTokenFile string
	QueryLog       string        // "-": stdout
	History        time.Duration // 0: off
	HistorySize    int64

	Log logging.Options

	// Warnings tell of settings that were ignored or are unwise.
	Warnings []string

	// ListPlaces says where hosts, blocklist and allowlist are set: a flag, a variable or a line of the file.
	ListPlaces map[string]string
	// ShortNames has those of the Upstreams that were given as a provider's name, by index.
	ShortNames map[int]string
}

// Warn logs the warnings.
func (c *Config) Warn(log *slog.Logger) {
	for _, warning := range c.Warnings {
		log.Warn(warning)
	}
}

// An Error is a mistake in the settings.
type Error struct {
	Place string // a flag, a variable, or a file with its line
	Cause error
}

func (e *Error) Error() string { return e.Place + ": " + e.Cause.Error() }

func (e *Error) Unwrap() error { return e.Cause }

// Roots reads the certificates of --ca-file, if there is one.
func (c *Config) Roots() ([]*x509.Certificate, error) {
	if c.CAFile == "" {
		return nil, nil
	}
	certs, err := roots.Read(c.CAFile)
	if err != nil {
		return nil, fmt.Errorf("--ca-file: %w", err)
	}
	return certs, nil
}
