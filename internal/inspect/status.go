package inspect

import (
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/transport"
)

// Upstreams describes each server once, in the order of the settings.
func Upstreams(upstreams *policy.Upstreams) []api.Upstream {
	var all []api.Upstream
	places, sameName := map[*transport.Upstream]int{}, map[string]int{}
	for role, server := range upstreams.All {
		i, known := places[server]
		if !known {
			i, places[server] = len(all), len(all)
			sameName[server.String()]++
			all = append(all, describeUpstream(server, sameName[server.String()]))
		}
		if !slices.Contains(all[i].Roles, role) {
			all[i].Roles = append(all[i].Roles, role)
		}
	}
	return all
}

// describeUpstream adds nth to the name of a server that looks like an earlier one,
// as two do that differ only in a private path or login.
func describeUpstream(server *transport.Upstream, nth int) api.Upstream {
	s := server.Status()
	described := api.Upstream{
		Name: server.String(), State: s.State.String(), RoundTrip: logging.Milliseconds(s.RoundTrip),
		Queries: s.Queries, Failures: s.Failures, Error: errorText(s.Err),
	}
	if nth > 1 {
		described.Name += fmt.Sprintf(" (%d)", nth)
	}
	return described
}

// DNSSEC describes the validator, without its counts, or returns nil if there is none.
func DNSSEC(upstreams *policy.Upstreams) *api.DNSSEC {
	validator := upstreams.Validator()
	if validator == nil {
		return nil
	}
	described := &api.DNSSEC{Problems: []api.DNSSECProblem{}}
	for _, p := range validator.Problems() {
		described.Problems = append(described.Problems, api.DNSSECProblem{
			Cause: string(p.Cause), Upstream: p.Upstream, Text: p.Text, Remedy: p.Cause.Remedy(), Last: p.Last,
		})
	}
	return described
}

// Lists describes tables and lists.
func Lists(sources []lists.Status) []api.List {
	all := make([]api.List, len(sources))
	for i, s := range sources {
		all[i] = api.List{
			Name: s.Name, Kind: SettingOf(s.Kind), Remote: s.Remote, Added: s.Added,
			Rules: s.Report.Rules, Skipped: s.Report.Skipped, Error: errorText(s.Err),
		}
		if !s.Pending {
			all[i].Loaded = new(s.Loaded)
		}
	}
	return all
}

// Catalogue describes the lists that can be given by name.
func Catalogue() (c api.Catalogue) {
	for _, p := range lists.Catalogue() {
		c.Lists = append(c.Lists, api.CatalogueList(p))
	}
	return c
}

// SettingOf returns the name of the setting that gives sources of a kind.
func SettingOf(kind lists.Kind) string {
	return [...]string{lists.Table: "hosts", lists.Blocklist: "blocklist", lists.Allowlist: "allowlist", lists.Names: "route"}[kind]
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
