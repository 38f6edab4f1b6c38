package config

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/clients/access"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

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
	validates   = choices[bool]{{"off", false}, {"validate", true}}
	logIsJSON   = choices[bool]{{"text", false}, {"json", true}}
)

// A group is a heading of the help, with its settings.
type group struct {
	title    string
	settings []*setting
}

// settings are those of all groups, in order.
var settings = func() (all []*setting) {
	for _, g := range groups {
		all = append(all, g.settings...)
	}
	return all
}()

var groups = []group{
	{"General", []*setting{
		{
			name: configName, short: "c", path: true, optional: true, outdates: Snapshot,
			help:  "YAML `FILE` of settings, with the flags' names as keys",
			value: filePath(func(c *Config) *string { return &c.File }),
		},
	}},
	{"Serving", []*setting{
		{
			name: "listen", short: "l", list: true, outdates: Process,
			help: "`ADDRESS` to serve over UDP and TCP, or encrypted after tls://, https://, h3:// or quic://; " +
				":53 serves the LAN (default 127.0.0.1:53 and [::1]:53)",
			value: many(func(c *Config) *[]listen.Address { return &c.Listen }, listen.ParseAddress),
		},
		{
			name: "tls-cert", path: true, optional: true, outdates: Snapshot,
			help:  "PEM `FILE` with the certificate chain of the encrypted listeners; a renewal needs no restart",
			value: filePath(func(c *Config) *string { return &c.TLSCert }),
		},
		{
			name: "tls-key", path: true, optional: true, outdates: Snapshot,
			help:  "PEM `FILE` with the private key of --tls-cert",
			value: filePath(func(c *Config) *string { return &c.TLSKey }),
		},
		{
			name: "allow-from", list: true, outdates: Snapshot,
			help:  "address or `SUBNET` that may ask (default loopback, private and the host's own subnets)",
			value: many(func(c *Config) *[]netip.Prefix { return &c.AllowFrom }, access.ParsePrefix),
		},
		{
			name: "trusted-proxy", list: true, outdates: Snapshot,
			help:  "address or `SUBNET` of a reverse proxy whose X-Forwarded-For names the DoH client",
			value: many(func(c *Config) *[]netip.Prefix { return &c.TrustedProxies }, access.ParsePrefix),
		},
		{
			name: "rate-limit", preset: "off", outdates: Snapshot,
			help:  "largest `NUMBER` of queries a second from one client, or off",
			value: one(func(c *Config) *int { return &c.RateLimit }, rateLimit),
		},
	}},
	{"Upstreams", []*setting{
		{
			name: "doh", list: true, sharesList: upstreamName, outdates: Snapshot,
			help:  "DNS-over-HTTPS upstream, as a `HOST`, a URL, or a short name such as quad9 (default " + defaultDoH + ", if no default upstream is named)",
			value: bind(func(c *Config) *[]transport.Address { return &c.Upstreams }, addDoH),
		},
		{
			name: upstreamName, short: "u", list: true, sharesList: "doh", outdates: Snapshot,
			help: "`ADDRESS` of an upstream: IP, IP:PORT, a udp://, tcp://, tls://, https://, h3:// or quic:// URL, an sdns:// stamp, or network for the network's own servers; " +
				"after [/a.example/b.example/] it serves those domains only",
			value: bind(func(c *Config) *[]transport.Address { return &c.Upstreams }, addUpstream),
		},
		{
			name: "strategy", preset: "fastest", choices: strategies.names(), outdates: Snapshot,
			help:  "`WAY` to pick among several upstreams: fastest, ordered or parallel",
			value: one(func(c *Config) *transport.Strategy { return &c.Strategy }, strategies.parse),
		},
		{
			name: "fallback", list: true, outdates: Snapshot,
			help:  "`ADDRESS` to ask only when every default upstream is down; its answers last 30 s at most",
			value: many(func(c *Config) *[]transport.Address { return &c.Fallback }, parseUpstream),
		},
		{
			name: "bootstrap", short: "b", list: true, outdates: HostLookups,
			help:  "`ADDRESS` of a resolver for the upstreams' host names",
			value: many(func(c *Config) *[]transport.Address { return &c.Bootstrap }, parseServer),
		},
		{
			// A reload compares the roots themselves, since the file can change behind its path.
			name: "ca-file", path: true, optional: true, outdates: Snapshot,
			help:  "PEM `FILE` of roots to trust besides the system's, for upstreams, list downloads and Redis",
			value: filePath(func(c *Config) *string { return &c.CAFile }),
		},
		{
			// An upstream is identified by its address and its proxy, so another proxy is another upstream.
			name: proxyName, optional: true, outdates: Snapshot,
			help:  "socks5:// or http:// `URL` of a proxy for the default upstreams, the fallback and list downloads; routes go direct",
			value: one(func(c *Config) **transport.Proxy { return &c.Proxy }, proxy),
		},
		{
			name: "timeout", preset: "4s", outdates: Snapshot,
			help:  "longest `DURATION` to wait for the upstreams, retries included",
			value: one(func(c *Config) *time.Duration { return &c.Timeout }, duration(10*time.Millisecond, 5*time.Minute)),
		},
		{
			name: "max-inflight", preset: "4096", outdates: Snapshot,
			help:  "largest `NUMBER` of queries that wait for upstreams at once",
			value: one(func(c *Config) *int { return &c.MaxInflight }, integer(1, 1_000_000)),
		},
		{
			name: "doh-conns", preset: "2", outdates: Connections,
			help:  "largest `NUMBER` of HTTP/2 or HTTP/3 connections in use per DoH upstream",
			value: one(func(c *Config) *int { return &c.DoHConns }, integer(1, 64)),
		},
		{
			name: "source-port", preset: "random", outdates: Process,
			help:  "fixed `PORT` toward UDP upstreams, for strict firewalls; eases spoofing",
			value: one(func(c *Config) *uint16 { return &c.SourcePort }, sourcePort),
		},
	}},
	{"DNSSEC", []*setting{
		{
			name: "dnssec", preset: "off", choices: validates.names(), outdates: Snapshot,
			help:  "`MODE` of DNSSEC: off passes on the upstream's word, and validate checks each answer here",
			value: one(func(c *Config) *bool { return &c.DNSSEC }, validates.parse),
		},
		{
			name: "trust-anchor", path: true, optional: true, outdates: Snapshot,
			help:  "`FILE` of DS or DNSKEY records to trust in place of the root's built-in keys",
			value: filePath(func(c *Config) *string { return &c.TrustAnchor }),
		},
		{
			name: "dnssec-insecure", list: true, outdates: Snapshot,
			help:  "`DOMAIN` that is not validated, with all names under it",
			value: many(func(c *Config) *[]wire.Name { return &c.DNSSECInsecure }, parseDomain),
		},
	}},
	{"The machine's network", []*setting{
		{
			name: "follow-network", preset: "false", toggle: true, choices: toggleNames, outdates: Connections,
			help:  "send the names of the LAN and of VPNs to their own servers, notice moves, and get past sign-in portals",
			value: one(func(c *Config) *bool { return &c.FollowNetwork }, toggle),
		},
		{
			name: "network-resolv-conf", path: true, optional: true, outdates: Connections,
			help:  "`FILE` in resolv.conf form to watch for the network's servers and domains (default: ask the system)",
			value: filePath(func(c *Config) *string { return &c.NetworkResolvConf }),
		},
		{
			name: "private-domain", list: true, outdates: Snapshot,
			help:  "`NAME` of a domain that only the local network may be asked for, like lan",
			value: many(func(c *Config) *[]wire.Name { return &c.PrivateDomains }, parsePrivateDomain),
		},
		{
			name: dns64Name, optional: true, outdates: Connections,
			help:  "`PREFIX` of a NAT64 by which to make up AAAA records, auto to learn it, or off (default auto with --follow-network, else off)",
			value: one(func(c *Config) *DNS64 { return &c.DNS64 }, parseDNS64),
		},
	}},
	{"Tables and lists", []*setting{
		{
			name: hostsName, list: true, path: true, outdates: Snapshot,
			help:  "`FILE` with a table of addresses, other records and blocks",
			value: bind(func(c *Config) *[]string { return &c.Hosts }, addTable),
		},
		{
			name: "blocklist", list: true, path: true, url: true, outdates: Snapshot,
			help:  "path, URL or catalogue name of a `LIST` of names to block, in any common syntax",
			value: locations(func(c *Config) *[]string { return &c.Blocklists }),
		},
		{
			name: "allowlist", list: true, path: true, url: true, outdates: Snapshot,
			help:  "path or URL of a `LIST` of names that no list may block",
			value: locations(func(c *Config) *[]string { return &c.Allowlists }),
		},
		{
			name: "block", list: true, outdates: Snapshot,
			help:  "`NAME` to block for everyone, with all under it",
			value: many(func(c *Config) *[]wire.Name { return &c.Block }, ParseRuleName),
		},
		{
			name: "allow", list: true, outdates: Snapshot,
			help:  "`NAME` that no list may block, with all under it",
			value: many(func(c *Config) *[]wire.Name { return &c.Allow }, ParseRuleName),
		},
		{
			name: "leases", list: true, path: true, outdates: Snapshot,
			help:  "lease `FILE` of dnsmasq, ISC dhcpd or Kea, for the names and MACs of devices",
			value: bind(func(c *Config) *[]string { return &c.Leases }, addLeases),
		},
		{
			name: "list-refresh", preset: "24h", outdates: Snapshot,
			help:  "`DURATION` between downloads of a list; 1m at the least",
			value: one(func(c *Config) *time.Duration { return &c.ListRefresh }, duration(time.Minute, 365*24*time.Hour)),
		},
		{
			name: "block-mode", preset: "nxdomain", choices: blockModes.names(), outdates: Snapshot,
			help:  "`MODE` of answering a blocked name: nxdomain, null (0.0.0.0 and ::) or refused",
			value: one(func(c *Config) *resolver.BlockMode { return &c.BlockMode }, blockModes.parse),
		},
		{
			name: "block-type", list: true, outdates: Snapshot,
			help:  "record `TYPE`, such as AAAA or HTTPS, that gets an empty answer for all relayed names",
			value: many(func(c *Config) *[]wire.Type { return &c.BlockTypes }, recordType),
		},
		{
			name: "local-ttl", preset: "10s", outdates: Snapshot,
			help:  "`TTL` of local and blocked answers",
			value: one(func(c *Config) *time.Duration { return &c.LocalTTL }, ttl(0)),
		},
		{
			name: "rebind-protection", preset: "false", toggle: true, choices: toggleNames, outdates: Snapshot,
			help:  "refuse private addresses in the answers of the default upstreams",
			value: one(func(c *Config) *bool { return &c.RebindProtection }, toggle),
		},
	}},
	{"Cache", []*setting{
		{
			name: "cache-size", preset: "32MiB", outdates: Process,
			help:  "`SIZE` of the cache in memory; 0 turns it off",
			value: one(func(c *Config) *int64 { return &c.CacheSize }, cacheSize),
		},
		{
			name: "min-ttl", preset: "0s", outdates: Snapshot,
			help:  "raise shorter TTLs of relayed answers to this `TTL`",
			value: one(func(c *Config) *time.Duration { return &c.MinTTL }, ttl(0)),
		},
		{
			name: "max-ttl", preset: "24h", outdates: Snapshot,
			help:  "lower longer TTLs of relayed answers to this `TTL`",
			value: one(func(c *Config) *time.Duration { return &c.MaxTTL }, ttl(time.Second)),
		},
		{
			name: "serve-stale", preset: "24h", outdates: Process,
			help:  "`DURATION` past its expiry for which an answer may stand in for failing upstreams; 0 turns it off",
			value: one(func(c *Config) *time.Duration { return &c.ServeStale }, duration(0, 30*24*time.Hour)),
		},
		{
			name: "prefetch", preset: "true", toggle: true, choices: toggleNames, outdates: Snapshot,
			help:  "refresh answers that are asked for shortly before they expire; --prefetch=false turns it off",
			value: one(func(c *Config) *bool { return &c.Prefetch }, toggle),
		},
		{
			name: "keep-warm", preset: "1000", outdates: Snapshot,
			help:  "largest `NUMBER` of recurring names to refresh before they expire; 0 for a metered upstream",
			value: one(func(c *Config) *int { return &c.KeepWarm }, integer(0, 100_000)),
		},
		{
			name: "optimistic", preset: "false", toggle: true, choices: toggleNames, outdates: Snapshot,
			help:  "serve an expired answer at once while it is refreshed, within --serve-stale",
			value: one(func(c *Config) *bool { return &c.Optimistic }, toggle),
		},
		{
			name: "redis", optional: true, outdates: Process,
			help:  "redis://, rediss:// or unix:// `URL` of a second cache level, shared by replicas (default none)",
			value: one(func(c *Config) **rediscache.Address { return &c.Redis }, redisAddress),
		},
		{
			name: "state-dir", path: true, output: true, optional: true, outdates: Process,
			help:  "`DIRECTORY` that keeps the cache, rules, history and downloaded lists across restarts (default none: nothing is written)",
			value: filePath(func(c *Config) *string { return &c.StateDir }),
		},
	}},
	{"Monitoring", []*setting{
		{
			name: "admin", optional: true, outdates: Process,
			help:  "`ADDRESS` of the dashboard, API and metrics, such as 127.0.0.1:8053",
			value: one(func(c *Config) *api.Address { return &c.Admin }, adminAddress),
		},
		{
			name: "admin-token-file", path: true, optional: true, outdates: Process,
			help:  "`FILE` with the token that guards --admin; needed unless that is on loopback",
			value: filePath(func(c *Config) *string { return &c.AdminTokenFile }),
		},
		{
			name: "history", preset: "off", outdates: Process,
			help:  "keep queries in --state-dir for this `DURATION`, such as 7d",
			value: one(func(c *Config) *time.Duration { return &c.History }, historyAge),
		},
		{
			name: "history-size", preset: "256MiB", outdates: Process,
			help:  "`SIZE` of the history on disk, beyond which the oldest queries go",
			value: one(func(c *Config) *int64 { return &c.HistorySize }, historySize),
		},
		{
			name: "query-log", path: true, output: true, stdout: true, optional: true, outdates: Process,
			help:  "`FILE` for a line of JSON per query, rotated; - is stdout (default none)",
			value: filePath(func(c *Config) *string { return &c.QueryLog }),
		},
		{
			name: "log-level", preset: "info", choices: logLevels.names(), outdates: Process,
			help:  "`LEVEL` of detail: error, warn, info, debug (each query) or trace (each packet)",
			value: one(func(c *Config) *slog.Level { return &c.Log.Level }, logLevels.parse),
		},
		{
			name: "log-name", optional: true, outdates: Process,
			help:  "keep the debug and trace lines to `DOMAIN` and the names under it",
			value: one(func(c *Config) *wire.Name { return &c.Log.Domain }, parseLogName),
		},
		{
			name: "log-file", path: true, output: true, optional: true, outdates: Process,
			help:  "`FILE` for the log, rotated (default stderr)",
			value: filePath(func(c *Config) *string { return &c.Log.File }),
		},
		{
			name: "log-format", preset: "text", choices: logIsJSON.names(), outdates: Process,
			help:  "`FORMAT` of the log: text or json",
			value: one(func(c *Config) *bool { return &c.Log.JSON }, logIsJSON.parse),
		},
	}},
}
