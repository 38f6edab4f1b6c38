package doctor

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A member is an upstream in one of its groups.
type member struct {
	addr  transport.Address
	proxy *transport.Proxy
	group int
	role  string
	// zone holds names that the relay sends there. It is nil for a route of lists.
	zone wire.Name
}

const defaultGroup, fallbackGroup, firstRouteGroup = 0, 1, 2

func (m member) String() string { return fmt.Sprintf("%s (%s)", m.addr, m.role) }

func (e *exam) members() (all []member) {
	add := func(addrs []transport.Address, m member) {
		for _, m.addr = range addrs {
			all = append(all, m)
		}
	}
	cfg, zone := e.Config.WithTables(e.direct().Hosts), e.publicZones()[0]
	add(cfg.Upstreams, member{proxy: cfg.Proxy, group: defaultGroup, role: "default", zone: zone})
	add(cfg.Fallback, member{proxy: cfg.Proxy, group: fallbackGroup, role: "fallback", zone: zone})
	for i, route := range cfg.Routes {
		m := member{group: firstRouteGroup + i, role: "route for " + route.Summary()}
		if len(route.Domains) > 0 {
			m.zone = route.Domains[0]
		}
		add(route.Upstreams, m)
	}
	return all
}

// open reaches an upstream as the relay would.
func (e *exam) open(m member) (transport.Transport, error) {
	opts := e.direct()
	opts.Proxy = m.proxy
	return transport.New(m.addr, opts)
}

func (e *exam) askMember(ctx context.Context, m member, q wire.Question) *answer {
	to, err := e.open(m)
	if err != nil {
		return &answer{err: err}
	}
	defer to.Close()
	return ask(ctx, to, q, e.timeout())
}

func (e *exam) checkUpstreams(ctx context.Context) []Finding {
	members := e.members()
	findings := each(members, func(m member) Finding { return e.checkUpstream(ctx, m) })
	// Names resolve for as long as one member of their group answers.
	working := map[int]bool{}
	for i, m := range members {
		working[m.group] = working[m.group] || findings[i].Level != Failure
	}
	for i, m := range members {
		if findings[i].Level == Failure && (working[m.group] || m.group == fallbackGroup && working[defaultGroup]) {
			findings[i].Level = Warning
		}
	}
	if len(e.Config.Upstreams) == 0 {
		findings = append(findings, warnf(e.withSettings("check"), "The default upstreams were not asked: the settings do not tell which they are, or how to reach them."))
	}
	return findings
}

func (e *exam) checkUpstream(ctx context.Context, m member) Finding {
	zone := m.zone
	if zone == nil {
		zone = publicZones[0]
	}
	a, retry := e.askMember(ctx, m, unique(zone)), e.withSettings("doctor")
	switch {
	case a.err != nil:
		// The transport's error starts with the address, and names the way out.
		cause := strings.TrimPrefix(a.err.Error(), m.addr.String()+": ")
		return failf(e.upstreamFix(a.err), "%s fails: %s.%s", m, cause, describeCertificate(a.err))
	case !a.answered() && m.zone == nil:
		return okf("%s replies, in %s; no name of its lists was tried.", m, a.roundTrip())
	case !a.answered():
		return failf(retry, "%s replies %s to a name under %s: see that it serves this machine, or name another, and try again.", m, a.problem(), zone)
	case m.group < firstRouteGroup && slices.ContainsFunc(a.addresses(), isPortal):
		return warnf(e.portalCommand(), "%s gives the private address %s for a name that does not exist, as a sign-in portal does.", m, a.addresses()[0])
	case m.group < firstRouteGroup && e.Config.DNSSEC:
		return e.checkValidation(ctx, m, a)
	}
	return okf("%s answers, in %s.", m, a.roundTrip())
}

func isPortal(ip netip.Addr) bool {
	return addrclass.IsPrivate(ip) && !ip.IsUnspecified() && !ip.IsLoopback()
}

// upstreamFix picks the command for the way out that the transport's error names.
func (e *exam) upstreamFix(err error) string {
	_, unknownIssuer := errors.AsType[x509.UnknownAuthorityError](err)
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	switch text := err.Error(); {
	case isInvalid && invalid.Reason == x509.Expired:
		return e.clockCommand()
	case unknownIssuer:
		return e.withSettings("doctor", "--ca-file", "ISSUER.pem")
	case strings.Contains(text, "portal"), strings.Contains(text, "redirect"):
		return e.portalCommand()
	}
	return e.withSettings("doctor")
}

// describeCertificate adds what the transport keeps from clients: the peer's own words.
func describeCertificate(err error) string {
	failed, ok := errors.AsType[*tls.CertificateVerificationError](err)
	if !ok || len(failed.UnverifiedCertificates) == 0 {
		return ""
	}
	cert := failed.UnverifiedCertificates[0]
	names := slices.Clone(cert.DNSNames)
	for _, ip := range cert.IPAddresses {
		names = append(names, ip.String())
	}
	return fmt.Sprintf(" Its certificate is for %.100q, from %.100q, and valid from %s to %s.",
		strings.Join(names, ", "), cert.Issuer.String(), cert.NotBefore.Format(time.DateOnly), cert.NotAfter.Format(time.DateOnly))
}

func (e *exam) clockCommand() string {
	switch e.Env.OS {
	case "linux":
		return "sudo timedatectl set-ntp true"
	case "darwin":
		return "sudo sntp -sS time.apple.com"
	case "windows":
		return "w32tm /resync"
	}
	return "sudo service ntpd onerestart"
}

// portalCommand opens a page that a portal will replace with its own. It is
// plain HTTP to an address, since no name resolves until then.
func (e *exam) portalCommand() string {
	const page = "http://1.1.1.1/"
	switch e.Env.OS {
	case "darwin":
		return "open " + page
	case "windows":
		return "start " + page
	}
	return "xdg-open " + page
}
