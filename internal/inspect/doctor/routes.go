package doctor

import (
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/wire"
)

// RoutesCommand returns the command that gives the service a route for each link whose
// domains have none, or nothing if no link needs one. A domain of several links goes to
// the first.
func RoutesCommand(env system.Env, cfg *config.Config, links []api.Link) string {
	e := &exam{Options: Options{Env: env, Config: cfg}}
	var flags, taken []string
	for _, l := range links {
		domains := api.Texts(slices.DeleteFunc(domainsOf(l), func(d wire.Name) bool { return e.isRouted(d) || slices.Contains(taken, d.String()) }))
		if len(domains) == 0 {
			continue
		}
		taken = append(taken, domains...)
		for _, server := range l.Servers {
			flags = append(flags, "--upstream", "[/"+strings.Join(domains, "/")+"/]"+server)
		}
	}
	if flags == nil {
		return ""
	}
	return e.asRoot(e.withSettings("service set", flags...))
}
