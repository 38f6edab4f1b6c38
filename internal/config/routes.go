package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/netx/idn"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	routesName = "routes"
	// An upstream with a prefix, [/a.example/b.example/]ADDRESS, is a route.
	prefixStart, prefixEnd = "[/", "/]"
	maxRouteUpstreams      = 64
)

// A Route sends the names in and under its domains to upstreams of its own.
type Route struct {
	Domains   []wire.Name
	Lists     []string            // paths and URLs with more domains; in a Config, a route has these or Domains
	Upstreams []transport.Address // in the order given
}

// ID tells r from the other routes of a [Config], where no domain is in two.
// Routes with the same lists share it, and the first of them takes all their names.
// It may hold a private URL, so it is not for showing.
func (r Route) ID() string {
	if len(r.Domains) > 0 {
		return r.Domains[0].String()
	}
	return fmt.Sprintf("lists %q", r.Lists)
}

// Summary names the first few domains or lists, and counts the rest.
func (r Route) Summary() string {
	const shown = 5
	names := append(api.Texts(r.Domains), r.ListNames()...)
	if more := len(names) - shown; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), more)
	}
	return strings.Join(names, ", ")
}

// ListNames returns the lists as they may be shown.
func (r Route) ListNames() []string {
	names := make([]string, len(r.Lists))
	for i, location := range r.Lists {
		names[i] = lists.Source{Kind: lists.Names, Location: location}.Name()
	}
	return names
}

func hasRoutePrefix(text string) bool { return strings.HasPrefix(strings.TrimSpace(text), prefixStart) }

func parsePrefixed(text string) (Route, error) {
	domains, address, found := strings.Cut(text[1:], prefixEnd)
	if !found {
		return Route{}, errors.New("a route has the form [/a.example/b.example/]ADDRESS")
	}
	var route Route
	for domain := range strings.SplitSeq(strings.TrimPrefix(domains, "/"), "/") {
		name, err := parseDomain(strings.TrimSpace(domain))
		if err != nil {
			return Route{}, err
		}
		route.Domains = append(route.Domains, name)
	}
	if strings.TrimSpace(address) == "#" { // what dnsmasq and AdGuard Home take for "the default"
		return Route{}, errors.New("a route needs an address: in place of #, repeat the default upstream")
	}
	addr, err := parseUpstream(address)
	route.Upstreams = append(route.Upstreams, addr)
	return route, err
}

func addUpstream(c *Config, text string) error {
	if hasRoutePrefix(text) {
		return add(&c.Routes, text, parsePrefixed)
	}
	return c.addDefault(text, parseServer)
}

var routeFields = []field[Route]{
	{name: "domains", list: true, apply: func(r *Route, s string) error { return add(&r.Domains, s, parseDomain) }},
	{name: "upstream", list: true, apply: func(r *Route, s string) error { return add(&r.Upstreams, s, parseUpstream) }},
	{name: "lists", list: true, path: true, apply: func(r *Route, s string) error { return addLocation(&r.Lists, s) }},
}

func (f file) routes(node *yaml.Node) ([]Route, error) {
	return readSection(f, routesName, node, routeFields, func(r *Route) error {
		switch {
		case len(r.Domains)+len(r.Lists) == 0:
			return errors.New(`this route has no "domains" and no "lists"`)
		case len(r.Upstreams) == 0:
			return errors.New(`this route has no "upstream"`)
		case len(r.Upstreams) > maxRouteUpstreams:
			return fmt.Errorf("this route has more than %d upstreams", maxRouteUpstreams)
		}
		return nil
	})
}

// withoutDomainsOf returns routes without the domains that stronger names.
func withoutDomainsOf(stronger, routes []Route) []Route {
	taken := map[string]bool{}
	for _, route := range stronger {
		for _, domain := range route.Domains {
			taken[string(domain)] = true
		}
	}
	for i := range routes {
		routes[i].Domains = slices.DeleteFunc(routes[i].Domains, func(d wire.Name) bool { return taken[string(d)] })
	}
	return routes
}

// mergeRoutes puts each domain in one route, with all the upstreams that were
// given for it. Domains with the same upstreams share a route. Lists follow in
// routes of their own, so that a domain that is written out wins a tie.
func mergeRoutes(routes []Route) ([]Route, error) {
	var domains []wire.Name
	upstreams := map[string][]transport.Address{}
	for _, route := range routes {
		for _, domain := range route.Domains {
			group, known := upstreams[string(domain)]
			if !known {
				domains = append(domains, domain)
			}
			for _, addr := range route.Upstreams {
				if !slices.Contains(group, addr) {
					group = append(group, addr)
				}
				if len(group) > maxRouteUpstreams {
					return nil, &Error{routesName, fmt.Errorf("%s has more than %d upstreams", domain, maxRouteUpstreams)}
				}
			}
			upstreams[string(domain)] = group
		}
	}
	var merged []Route
	for _, domain := range domains {
		group := upstreams[string(domain)]
		i := slices.IndexFunc(merged, func(r Route) bool { return slices.Equal(r.Upstreams, group) })
		if i < 0 {
			i, merged = len(merged), append(merged, Route{Upstreams: group})
		}
		merged[i].Domains = append(merged[i].Domains, domain)
	}
	for _, route := range routes {
		if len(route.Lists) > 0 {
			merged = append(merged, Route{Lists: route.Lists, Upstreams: withoutRepeats(route.Upstreams)})
		}
	}
	return merged, nil
}

func withoutRepeats(addrs []transport.Address) (distinct []transport.Address) {
	for _, addr := range addrs {
		if !slices.Contains(distinct, addr) {
			distinct = append(distinct, addr)
		}
	}
	return distinct
}

var (
	addressOrSubnet = regexp.MustCompile(`^([\d.]*\.\d+|[[:xdigit:].]*:[[:xdigit:].]*:[[:xdigit:]:.]*)(/\d+)?$`)
	// A slash has its place in the reverse zones of RFC 2317.
	plainDomain = regexp.MustCompile(`^([\w.-]+|[\d./-]+\.in-addr\.arpa)$`)
)

// parseDomain reads the domain of a route. With "*." or "." before it or not,
// it stands for itself and all under it.
func parseDomain(text string) (wire.Name, error) {
	bare := strings.TrimPrefix(strings.TrimPrefix(text, "*."), ".")
	switch {
	case text == "":
		return nil, errors.New("a domain is empty")
	case bare == "" || bare == "*":
		return nil, errors.New("a route needs a domain; for all names, give the upstream without a route")
	case addressOrSubnet.MatchString(bare):
		return nil, fmt.Errorf("%.50q is not a domain; for reverse look-ups, name the zone, such as 168.192.in-addr.arpa", text)
	}
	name, err := idn.Parse(bare)
	switch {
	case strings.ContainsAny(text, "@:"): // an upstream in the wrong place, which may hold a secret
		return nil, errors.New("a domain cannot hold : or @; give the name alone")
	case err != nil:
		return nil, fmt.Errorf("%.64q is not a domain: %w", text, err)
	case strings.Contains(bare, "*"):
		return nil, fmt.Errorf(`%.64q is not a domain: a wildcard must have the form "*.name"`, text)
	case name.IsRoot() || !plainDomain.MatchString(name.String()):
		return nil, fmt.Errorf("%.64q is not a domain: it may hold letters, digits, - and _ between its dots", text)
	}
	return name, nil
}
