package config

import (
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/clients/access"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

// A setting is a flag, a key of the file and a variable, all of one name.
type setting struct {
	name, short string
	help        string   // the word in backquotes stands for the value
	preset      string   // the default, as a user would write it
	list        bool     // takes several values
	path        bool     // in a file, relative to that file
	url         bool     // as a path, it may be a URL instead
	output      bool     // as a path, it is created
	stdout      bool     // as a path, "-" stands for the standard output
	optional    bool     // an empty value means none, and so can undo a weaker source
	toggle      bool     // the flag alone means true
	group       string   // a source that gives one of a group replaces them all
	choices     []string // every valid value, where there are few
	apply       func(c *Config, text string) error
	restart     pin // nil if a reload changes it
}

const (
	configName   = "config"
	upstreamName = "upstream"
	hostsName    = "hosts"
	proxyName    = "proxy"
	defaultDoH   = "cloudflare-dns.com"
	longestTTL   = 7 * 24 * time.Hour
	maxListSize  = 1024
)

var (
	blockModes = choices[resolver.BlockMode]{
		{"nxdomain", resolver.BlockNXDomain}, {"null", resolver.BlockNull}, {"refused", resolver.BlockRefused},
	}
	logLevels = choices[slog.Level]{
		{"error", slog.LevelError}, {"warn", slog.LevelWarn}, {"info", slog.LevelInfo},
		{"debug", slog.LevelDebug}, {"trace", logging.LevelTrace},
	}
	strategies = choices[transport.Strategy]{
		{"fastest", transport.Fastest}, {"ordered", transport.Ordered}, {"parallel", transport.Parallel},
	}
	toggleNames = []string{"true", "false"}
	logIsJSON   = choices[bool]{{"text", false}, {"json", true}}
)

// settings are in the order of the help.
var settings = []*setting{
	{
		name: configName, short: "c", path: true, optional: true,
		help:  "YAML `FILE` of settings, with the flags' names as keys",
		apply: func(c *Config, s string) error { c.File = s; return nil },
	},
	{
		name: "listen", short: "l", list: true,
		help: "`ADDRESS` to serve over UDP and TCP, or encrypted after tls://, https://, h3:// or quic://; " +
			":53 serves the LAN (default 127.0.0.1:53 and [::1]:53)",
		apply:   func(c *Config, s string) error { return add(&c.Listen, s, listen.ParseAddress) },
		restart: pinned(func(c *Config) *[]listen.Address { return &c.Listen }),
	},
	{
		name: "tls-cert", path: true, optional: true,
		help:  "PEM `FILE` with the certificate chain of the encrypted listeners; a renewal needs no restart",
		apply: func(c *Config, s string) error { c.TLSCert = s; return nil },
	},
	{
		name: "tls-key", path: true, optional: true,
		help:  "PEM `FILE` with the private key of --tls-cert",
		apply: func(c *Config, s string) error { c.TLSKey = s; return nil },
	},
	{
		name: "allow-from", list: true,
		help:  "address or `SUBNET` that may ask (default loopback, private and the host's own subnets)",
		apply: func(c *Config, s string) error { return add(&c.AllowFrom, s, access.ParsePrefix) },
	},
	{
		name: "rate-limit", preset: "off",
		help:  "largest `NUMBER` of queries a second from one client, or off",
		apply: func(c *Config, s string) error { return set(&c.RateLimit, s, rateLimit) },
	},
	{
		name: "doh", list: true, group: "upstreams",
		help:  "DNS-over-HTTPS upstream, as a `HOST` or URL (default " + defaultDoH + ", if no default upstream is named)",
		apply: func(c *Config, s string) error { return add(&c.Upstreams, s, transport.ParseDoH) },
	},
	{
		name: upstreamName, short: "u", list: true, group: "upstreams",
		help: "`ADDRESS` of an upstream: IP, IP:PORT, or a udp://, tcp://, tls://, https://, h3:// or quic:// URL; " +
			"after [/a.example/b.example/] it serves those domains only",
		apply: addUpstream,
	},
	{
		name: "strategy", preset: "fastest", choices: strategies.names(),
		help:  "`WAY` to pick among several upstreams: fastest, ordered or parallel",
		apply: func(c *Config, s string) error { return set(&c.Strategy, s, strategies.parse) },
	},
	{
		name: "fallback", list: true,
		help:  "`ADDRESS` to ask only when no default upstream replies at all",
		apply: func(c *Config, s string) error { return add(&c.Fallback, s, transport.ParseAddress) },
	},
	{
		name: "bootstrap", short: "b", list: true,
		help:  "`ADDRESS` of a resolver for the upstreams' host names",
		apply: func(c *Config, s string) error { return add(&c.Bootstrap, s, transport.ParseAddress) },
	},
	{
		name: "ca-file", path: true, optional: true,
		help:  "PEM `FILE` of roots to trust besides the system's, for upstreams, list downloads and Redis",
		apply: func(c *Config, s string) error { c.CAFile = s; return nil },
	},
	{
		name: proxyName, optional: true,
		help:  "socks5:// or http:// `URL` of a proxy for the default upstreams, the fallback and list downloads; routes go direct",
		apply: func(c *Config, s string) error { return set(&c.Proxy, s, proxy) },
	},
	{
		name: "timeout", preset: "4s",
		help: "longest `DURATION` to wait for the upstreams, retries included",
		apply: func(c *Config, s string) error {
			return set(&c.Timeout, s, duration(10*time.Millisecond, 5*time.Minute))
		},
	},
	{
		name: "max-inflight", preset: "4096",
		help:  "largest `NUMBER` of queries that wait for upstreams at once",
		apply: func(c *Config, s string) error { return set(&c.MaxInflight, s, integer(1, 1_000_000)) },
	},
	{
		name: "doh-conns", preset: "2",
		help:  "largest `NUMBER` of HTTP/2 or HTTP/3 connections in use per DoH upstream",
		apply: func(c *Config, s string) error { return set(&c.DoHConns, s, integer(1, 64)) },
	},
	{
		name: "source-port", preset: "random",
		help:    "fixed `PORT` toward UDP upstreams, for strict firewalls; eases spoofing",
		apply:   func(c *Config, s string) error { return set(&c.SourcePort, s, sourcePort) },
		restart: pinned(func(c *Config) *uint16 { return &c.SourcePort }),
	},
	{
		name: hostsName, list: true, path: true,
		help:  "`FILE` with a table of addresses and blocks",
		apply: func(c *Config, s string) error { c.Hosts = append(c.Hosts, s); return nil },
	},
	{
		name: "blocklist", list: true, path: true, url: true,
		help:  "path or URL of a `LIST` of names to block, in any common syntax",
		apply: func(c *Config, s string) error { return addLocation(&c.Blocklists, s) },
	},
	{
		name: "allowlist", list: true, path: true, url: true,
		help:  "path or URL of a `LIST` of names that no list may block",
		apply: func(c *Config, s string) error { return addLocation(&c.Allowlists, s) },
	},
	{
		name: "list-refresh", preset: "24h",
		help: "`DURATION` between downloads of a list; 1m at the least",
		apply: func(c *Config, s string) error {
			return set(&c.ListRefresh, s, duration(time.Minute, 365*24*time.Hour))
		},
	},
	{
		name: "block-mode", preset: "nxdomain", choices: blockModes.names(),
		help:  "`MODE` of answering a blocked name: nxdomain, null (0.0.0.0 and ::) or refused",
		apply: func(c *Config, s string) error { return set(&c.BlockMode, s, blockModes.parse) },
	},
	{
		name: "local-ttl", preset: "10s",
		help:  "`TTL` of local and blocked answers",
		apply: func(c *Config, s string) error { return set(&c.LocalTTL, s, ttl(0)) },
	},
	{
		name: "rebind-protection", preset: "false", toggle: true, choices: toggleNames,
		help:  "refuse private addresses in the answers of the default upstreams",
		apply: func(c *Config, s string) error { return set(&c.RebindProtection, s, toggle) },
	},
	{
		name: "cache-size", preset: "32MiB",
		help:    "`SIZE` of the cache in memory; 0 turns it off",
		apply:   func(c *Config, s string) error { return set(&c.CacheSize, s, cacheSize) },
		restart: pinned(func(c *Config) *int64 { return &c.CacheSize }),
	},
	{
		name: "min-ttl", preset: "0s",
		help:  "raise shorter TTLs of relayed answers to this `TTL`",
		apply: func(c *Config, s string) error { return set(&c.MinTTL, s, ttl(0)) },
	},
	{
		name: "max-ttl", preset: "24h",
		help:  "lower longer TTLs of relayed answers to this `TTL`",
		apply: func(c *Config, s string) error { return set(&c.MaxTTL, s, ttl(time.Second)) },
	},
	{
		name: "serve-stale", preset: "24h",
		help:    "`DURATION` past its expiry for which an answer may stand in for failing upstreams; 0 turns it off",
		apply:   func(c *Config, s string) error { return set(&c.ServeStale, s, duration(0, 30*24*time.Hour)) },
		restart: pinned(func(c *Config) *time.Duration { return &c.ServeStale }),
	},
	{
		name: "prefetch", preset: "true", toggle: true, choices: toggleNames,
		help:  "refresh answers that are asked for shortly before they expire; --prefetch=false turns it off",
		apply: func(c *Config, s string) error { return set(&c.Prefetch, s, toggle) },
	},
	{
		name: "redis", optional: true,
		help:    "redis://, rediss:// or unix:// `URL` of a second cache level, shared by replicas (default none)",
		apply:   func(c *Config, s string) error { return set(&c.Redis, s, redisAddress) },
		restart: pinned(func(c *Config) **rediscache.Address { return &c.Redis }),
	},
	{
		name: "state-dir", path: true, output: true, optional: true,
		help:    "`DIRECTORY` that keeps the cache and downloaded lists across restarts (default none: nothing is written)",
		apply:   func(c *Config, s string) error { c.StateDir = s; return nil },
		restart: pinned(func(c *Config) *string { return &c.StateDir }),
	},
	{
		name: "admin", optional: true,
		help:    "`ADDRESS` of the dashboard, API and metrics, such as 127.0.0.1:8053",
		apply:   func(c *Config, s string) error { return set(&c.Admin, s, adminAddress) },
		restart: pinned(func(c *Config) *api.Address { return &c.Admin }),
	},
	{
		name: "admin-token-file", path: true, optional: true,
		help:    "`FILE` with the token that guards --admin; needed unless that is on loopback",
		apply:   func(c *Config, s string) error { c.AdminTokenFile = s; return nil },
		restart: pinned(func(c *Config) *string { return &c.AdminTokenFile }),
	},
	{
		name: "query-log", path: true, output: true, stdout: true, optional: true,
		help:    "`FILE` for a line of JSON per query, rotated; - is stdout (default none)",
		apply:   func(c *Config, s string) error { c.QueryLog = s; return nil },
		restart: pinned(func(c *Config) *string { return &c.QueryLog }),
	},
	{
		name: "log-level", preset: "info", choices: logLevels.names(),
		help:    "`LEVEL` of detail: error, warn, info, debug (each query) or trace (each packet)",
		apply:   func(c *Config, s string) error { return set(&c.Log.Level, s, logLevels.parse) },
		restart: pinned(func(c *Config) *slog.Level { return &c.Log.Level }),
	},
	{
		name: "log-file", path: true, output: true, optional: true,
		help:    "`FILE` for the log, rotated (default stderr)",
		apply:   func(c *Config, s string) error { c.Log.File = s; return nil },
		restart: pinned(func(c *Config) *string { return &c.Log.File }),
	},
	{
		name: "log-format", preset: "text", choices: logIsJSON.names(),
		help:    "`FORMAT` of the log: text or json",
		apply:   func(c *Config, s string) error { return set(&c.Log.JSON, s, logIsJSON.parse) },
		restart: pinned(func(c *Config) *bool { return &c.Log.JSON }),
	},
}

const variablePrefix = "DNSRELAY_"

func (s *setting) variable() string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(s.name, "-", "_"))
}

// lookup returns the setting of that name, or nil.
func lookup(name string) *setting {
	if i := slices.IndexFunc(settings, func(s *setting) bool { return s.name == name }); i >= 0 {
		return settings[i]
	}
	return nil
}

func settingNames() []string {
	names := make([]string, len(settings))
	for i, s := range settings {
		names[i] = s.name
	}
	return names
}
