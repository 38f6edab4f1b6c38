package policy

import (
	"log/slog"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/rules"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

// A Generation is what one version of the settings holds open. A reload opens
// the next one beside it.
type Generation struct {
	Config    *config.Config
	Lists     *lists.Keeper
	Upstreams *Upstreams
}

// OpenOptions say how a [Generation] is opened. All but Log are optional.
type OpenOptions struct {
	Log      *logging.Logger
	State    *state.Dir // has the saved copies of lists
	ReadOnly bool       // nothing is written there
	// Added are the lists that came through the API.
	Added []rules.List
	// SkipUnusable goes on without a table or list whose file is missing or broken.
	SkipUnusable bool
	// Listeners are the addresses as they are bound, since the settings may say port 0.
	Listeners []listen.Address
	// Adjust may change how upstreams are reached.
	Adjust func(*transport.Options)
}

// Open reads the tables and lists, and prepares the upstreams. It sends nothing.
func Open(cfg *config.Config, opts OpenOptions) (*Generation, error) {
	return open(cfg, opts, Generation{})
}

func open(cfg *config.Config, opts OpenOptions, previous Generation) (g *Generation, err error) {
	g = &Generation{Config: cfg}
	g.Lists, err = openLists(cfg, opts, previous.Lists)
	if err != nil {
		return nil, err
	}
	tables := g.Lists.Tries()[globalSet]
	g.Config = cfg.WithTables(newTablesInForce(tables).addresses)
	if g.Upstreams, err = openUpstreams(g.Config, tables, opts, previous.Upstreams); err != nil {
		g.Lists.Close()
		return nil, err
	}
	return g, nil
}

// Inputs returns the generation with its lists and the network as they are now.
func (g *Generation) Inputs(base resolver.Options) Inputs {
	return Inputs{Config: g.Config, Tries: g.Lists.Tries(), Upstreams: g.Upstreams, Network: g.Upstreams.Network(), Now: time.Now(), Base: base}
}

// Close stops the work on the lists, and frees the connections that no other generation shares.
func (g *Generation) Close() {
	g.Lists.Close() // first, as downloads use the upstreams
	g.Upstreams.Close()
}

// LogLists tells of each table and list.
func (g *Generation) LogLists(log *slog.Logger) {
	all := g.Lists.Status()
	if len(all) == 0 {
		log.Info("no table or list loaded", "rules", 0)
	}
	for _, s := range all {
		if !s.Pending {
			s.LogLoaded(log)
		} else if s.Remote { // the keeper has told of a file that it skipped
			log.Info("a list is not in force until it is downloaded", "source", s.Name)
		}
	}
}

// LogUpstreams tells where queries go, and warns of [Generation.UnknownHosts].
func (g *Generation) LogUpstreams(log *slog.Logger) {
	for _, warning := range g.UnknownHosts() {
		log.Warn(warning)
	}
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
	for _, client := range cfg.Clients {
		for _, addr := range client.Upstreams {
			log.Info("forwarding", "client", client.Name, "upstream", addr.String())
		}
	}
	for _, route := range cfg.Routes {
		for _, addr := range route.Upstreams {
			log.Info("routing", "domains", route.Summary(), "upstream", addr.String())
		}
	}
}

// UnknownHosts is [config.Config.UnknownHosts] with the generation's tables.
func (g *Generation) UnknownHosts() []string {
	return g.Config.UnknownHosts(g.Upstreams.Direct().Hosts)
}
