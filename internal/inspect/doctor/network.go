package doctor

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// homeZone is asked of a link that has no domain: a resolver keeps it to itself (RFC 8375).
var homeZone = wire.Name("\x04home\x04arpa\x00")

func (e *exam) checkNetwork(ctx context.Context) []Finding {
	// A running relay knows best: it may have other settings, or see less from its sandbox.
	running := e.api()
	if running != nil && running.status.Network.Followed() {
		network := *running.status.Network
		return append([]Finding{e.checkState(network)}, e.checkFollowed(ctx, network)...)
	}
	network := e.ReadNetwork(e.Config)
	switch {
	case network == nil:
		return nil
	case running == nil && e.Config.FollowNetwork:
		return e.checkFollowed(ctx, *network)
	case len(network.Links) == 0:
		return []Finding{okf("The relay does not follow the network, and no link was found that offers a name server.")}
	}
	return each(network.Links, e.checkUnfollowed)
}

func (e *exam) checkState(n api.Network) Finding {
	switch {
	case n.OpenUntil != nil:
		return warnf(e.adminCommand("portal", "close"), "The portal is open: every name goes to the network's servers, in the clear, until %s.%s",
			n.OpenUntil.Local().Format(time.TimeOnly), signInAdvice(n))
	case n.State == api.Portal:
		return failf(e.adminCommand("portal", "open"),
			"The network holds this machine at a portal.%s If that page does not load, let every name go to the network for a while, in the clear.", signInAdvice(n))
	case n.State == api.Offline:
		return warnf(e.adminCommand("portal", "open"),
			"The relay is offline: it reaches no default upstream, and has found no portal. If there is one, let every name go to the network for a while, in the clear.")
	case n.NAT64Prefix != "":
		return okf("The relay follows the network, and is online, with NAT64 at %s.", n.NAT64Prefix)
	}
	return okf("The relay follows the network, and is online.")
}

// signInAdvice names the page. It is a stranger's text, and so is never part of a command.
func signInAdvice(n api.Network) string {
	if n.SignInPage == "" {
		return ""
	}
	return fmt.Sprintf(" Sign in at %q.", n.SignInPage)
}

func (e *exam) checkFollowed(ctx context.Context, n api.Network) []Finding {
	findings := each(n.Links, func(l api.Link) Finding { return e.checkLink(ctx, l) })
	for _, problem := range n.Problems {
		findings = append(findings, warnf(e.withSettings("doctor"), "The network's names may not work: %s.", strings.TrimSuffix(problem, ".")))
	}
	if len(findings) == 0 {
		return []Finding{warnf(e.withSettings("doctor"),
			"No link offers a name server, so the network's own names and a sign-in page cannot resolve. Connect, or name a file of servers with --network-resolv-conf.")}
	}
	return findings
}

// checkLink finds out whether any server of a link answers.
func (e *exam) checkLink(ctx context.Context, l api.Link) Finding {
	domains := domainsOf(l)
	zone := append(domains, homeZone)[0]
	var faults []string
	for i, a := range each(l.Servers, func(server string) *answer { return e.askServer(ctx, server, unique(zone)) }) {
		if a.answered() || a.err == nil && len(domains) == 0 { // a server may refuse a zone that it never offered
			return okf("%s; %s answers, in %s.", describeLink(l), l.Servers[i], a.roundTrip())
		}
		faults = append(faults, a.problem())
	}
	return warnf(e.withSettings("doctor"), "%s, but no server there answers, so its names do not resolve: %s. Connect to it again, or mend its server.",
		describeLink(l), strings.Join(faults, "; "))
}

func (e *exam) askServer(ctx context.Context, server string, q wire.Question) *answer {
	addr, err := transport.ParseAddress(server)
	if err != nil {
		return &answer{err: err}
	}
	return e.askMember(ctx, member{addr: addr}, q)
}

// checkUnfollowed looks for domains of a link that the settings send elsewhere.
func (e *exam) checkUnfollowed(l api.Link) Finding {
	lost := slices.DeleteFunc(domainsOf(l), e.isRouted)
	switch {
	case len(lost) == 0 || e.forwardsTo(l) || !e.system().usesRelay:
		return okf("%s. The relay does not follow the network.", describeLink(l))
	case e.Config.FollowNetwork:
		return warnf(e.restartCommand(), "%s. The settings follow the network, but the running relay does not.", describeLink(l))
	}
	return warnf(e.changeCommand("follow-network", "true"),
		`%s, but the relay does not ask there for names under %s. Set "follow-network: true", or add the upstream "[/%s/]network".`,
		describeLink(l), strings.Join(api.Texts(lost), ", "), strings.Join(api.Texts(lost), "/"))
}

func (e *exam) isRouted(domain wire.Name) bool {
	return slices.ContainsFunc(e.Config.Routes, func(r config.Route) bool { return slices.ContainsFunc(r.Domains, domain.Within) })
}

// forwardsTo reports whether a default upstream is a server of l.
func (e *exam) forwardsTo(l api.Link) bool {
	return slices.ContainsFunc(e.Config.Upstreams, func(upstream transport.Address) bool {
		if upstream.IsNetwork() {
			return !l.VPN
		}
		at, _ := upstream.AddrPort()
		return slices.ContainsFunc(l.Servers, func(text string) bool {
			server, err := netip.ParseAddrPort(text)
			return err == nil && server.Addr() == at.Addr()
		})
	})
}

// domainsOf returns the domains whose names a link can answer, its own first.
func domainsOf(l api.Link) (domains []wire.Name) {
	for _, text := range slices.Concat(l.Domains, l.PublicDomains) {
		if domain, err := wire.ParseName(text); err == nil {
			domains = append(domains, domain)
		}
	}
	return domains
}

func describeLink(l api.Link) string {
	kind := "link"
	if l.VPN {
		kind = "VPN"
	}
	text := fmt.Sprintf("The %s %s offers %s", kind, l.Name, strings.Join(l.Servers, ", "))
	if domains := slices.Concat(l.Domains, l.PublicDomains); len(domains) > 0 {
		text += " for " + strings.Join(domains, ", ")
	}
	if len(l.IgnoredDomains) > 0 {
		text += fmt.Sprintf(" (its claim to %s is ignored)", strings.Join(l.IgnoredDomains, ", "))
	}
	return text
}
