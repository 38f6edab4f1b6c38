package relay

import (
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// CheckFiles is the part of [Check] that reads tables, lists and certificates. It sends nothing.
func CheckFiles(cfg *config.Config, log *logging.Logger) error {
	c, err := openReadOnly(cfg, log, asConfigured)
	if err == nil {
		c.close()
	}
	return err
}

// CheckPlaces is the part of [Check] that looks at what only a running relay
// takes. Its verdict holds for the calling user alone.
func CheckPlaces(cfg *config.Config) error { return checkPlaces(cfg) }

// ReachableAt returns where a program on this host finds a listener.
func ReachableAt(addr listen.Address) netip.AddrPort { return reachableAt(addr) }

// DirectOptions returns how a relay with these settings reaches an upstream
// without a proxy, for a program that runs beside it. It leaves out a table or
// a file of certificates that is unusable, which [CheckFiles] reports.
func DirectOptions(cfg *config.Config, log *logging.Logger) transport.Options {
	keeper, err := lists.Open([]lists.Set{{ID: globalSet, Sources: sources(lists.Table, cfg.Hosts)}}, lists.Options{ReadOnly: true, Logger: log.Logger})
	opts := transport.Options{IsSelf: listen.IsSelf(cfg.Listen), Bootstrap: cfg.Bootstrap, DoHConns: 1}
	if err == nil {
		tables := keeper.Tries()[globalSet]
		keeper.Close()
		opts.Hosts = func(name wire.Name) []netip.Addr { return tables.Address(name).Addrs() }
	}
	if cfg.CAFile != "" {
		opts.Roots, _ = readRoots(cfg.CAFile)
	}
	return opts
}
