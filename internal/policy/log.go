package policy

import (
	"log/slog"

	"github.com/dnsrelay/dnsrelay/transport"
)

// LogLists tells of each table and list.
func (g *Generation) LogLists(log *slog.Logger) {
	all := g.Lists.Status()
	if len(all) == 0 {
		log.Info("no table or list loaded", "rules", 0)
	}
	for _, s := range all {
		if s.Pending {
			log.Info("a list is not in force until it is downloaded", "source", s.Name)
			continue
		}
		s.LogLoaded(log)
	}
}

// LogUpstreams tells where queries go.
func (g *Generation) LogUpstreams(log *slog.Logger) {
	cfg := g.Config
	logDefault := func(message string, addrs []transport.Address) {
		for _, addr := range addrs {
			if cfg.Proxy == nil {
				log.Info(message, "upstream", addr.String())
			} else {
				log.Info(message, "upstream", addr.String(), "proxy", cfg.Proxy.String())
			}
		}
	}
	logDefault("forwarding", cfg.Upstreams)
	logDefault("fallback", cfg.Fallback)
	for _, route := range cfg.Routes {
		for _, addr := range route.Upstreams {
			log.Info("routing", "domains", route.Summary(), "upstream", addr.String())
		}
	}
}
