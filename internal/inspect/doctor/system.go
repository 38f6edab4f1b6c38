package doctor

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/netx/resolvconf"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
)

const (
	dnsPort    = 53
	resolvConf = resolvconf.Path
	// lookupWait leaves time to ask the relay's API afterwards.
	lookupWait = longestWait + grace
)

type systemReport struct {
	findings  []Finding
	usesRelay bool
}

func (e *exam) checkSystem(context.Context) []Finding { return e.system().findings }

func (e *exam) examineSystem(ctx context.Context) systemReport {
	var findings []Finding
	state, err := sysdns.Status(ctx, e.Env)
	if err != nil {
		findings = append(findings, warnf(e.asRoot(e.command("system-dns", "status")), "What system-dns has changed cannot be checked: %v.", err))
	}
	for _, problem := range state.Problems {
		findings = append(findings, warnf(e.restoreCommand()+"; "+e.enableCommand(), "The resolver has changed since system-dns set it: %s.", strings.TrimSuffix(problem, ".")))
	}
	if state.Enabled {
		findings = append(findings, e.checkBypass(state.Routing)...)
	}
	use, used := e.checkUse(ctx, state)
	return systemReport{append(findings, use), used}
}

func (e *exam) checkUse(ctx context.Context, state sysdns.State) (_ Finding, used bool) {
	servers := e.nameServers(resolvConf)
	others := slices.DeleteFunc(slices.Clone(servers), e.isOurs)
	direct := len(servers) > 0 && e.isOurs(servers[0])
	viaStub := len(servers) > 0 && !direct && servers[0].IsLoopback()
	configured := direct || state.Enabled && len(state.Problems) == 0 && e.isOurs(state.Relay) ||
		viaStub && slices.ContainsFunc(e.nameServers(resolvconf.BehindStubs...), e.isOurs)

	q := unique(e.publicZones()[0])
	lookupCtx, cancel := context.WithTimeout(ctx, lookupWait)
	defer cancel()
	_, err := e.Lookup(lookupCtx, q.Name.String()+".")
	if failed, ok := errors.AsType[*net.DNSError](err); ok && failed.IsNotFound {
		err = nil
	}

	used = configured
	switch running := e.api(); {
	case !e.relayAt().IsValid() && configured && err != nil && state.Enabled:
		return failf(e.restoreCommand(), "The system asks the relay, which does not answer, so no name resolves. Start it, or go back to the previous servers."), used
	case !e.relayAt().IsValid() && configured && err != nil:
		return failf(e.startCommand(), "The system asks the relay, which does not answer, so no name resolves."), used
	case !e.relayAt().IsValid():
		used = false
	case running != nil && err == nil: // a look-up that failed may not be on record yet
		if seen, err := running.saw(ctx, q.Name, time.Now()); err == nil {
			used = seen
		}
	case viaStub && !used:
		used = askAt(ctx, "udp", netip.AddrPortFrom(servers[0], dnsPort), inspect.MarkQuestion(), grace).marked()
	}

	switch {
	case used && err != nil:
		return failf(e.withSettings("doctor"), "The system asks the relay, and its look-ups fail: mend what the other findings say, and try again."), used
	case err != nil:
		return failf(e.enableCommand(), "The system does not use the relay, and its own look-ups fail: %s.", lookupProblem(err)), used
	case used && direct && len(others) > 0:
		return warnf(e.enableCommand(), "The system uses the relay, but also asks %s when that is slow, which is then not private or filtered.", others[0]), used
	case used && viaStub:
		return okf("The system uses the relay, by way of the local stub at %s.", servers[0]), used
	case used:
		return okf("The system uses the relay."), used
	case e.api() == nil && e.relayAt().IsValid() && (viaStub || len(servers) == 0 && len(e.ourPort53()) > 0):
		return warnf(e.enableCommand(), "Nothing shows that the system uses the relay; with the relay's API on (--admin), doctor can tell for certain."), used
	case len(e.ourPort53()) == 0:
		return warnf(e.enableCommand(), "The system does not use the relay, which would have to listen on port 53 for that."), used
	}
	return warnf(e.enableCommand(), "The system does not use the relay."), used
}

func lookupProblem(err error) string {
	if failed, ok := errors.AsType[*net.DNSError](err); ok {
		return failed.Err // without the made-up name
	}
	return err.Error()
}

// isOurs reports whether a name server is at an address of the settings.
func (e *exam) isOurs(ip netip.Addr) bool {
	return listen.IsSelf(e.ourPort53())(netip.AddrPortFrom(ip, dnsPort))
}

func (e *exam) ourPort53() []listen.Address {
	return slices.DeleteFunc(slices.Clone(e.Config.Listen), func(a listen.Address) bool {
		return a.Scheme() != "" || a.AddrPort().Port() != dnsPort
	})
}

// nameServers skips the files that it cannot read.
func (e *exam) nameServers(paths ...string) (servers []netip.Addr) {
	for _, path := range paths {
		text, _ := e.Env.ReadFile(path)
		servers = append(servers, resolvconf.Servers(string(text))...)
	}
	return servers
}

func (e *exam) restoreCommand() string { return e.asRoot(e.command("system-dns", "restore")) }

// enableCommand makes the system use the relay, which is first installed on port 53 if it is elsewhere.
func (e *exam) enableCommand() string {
	enable := e.asRoot(e.command("system-dns", "enable"))
	switch ours := e.ourPort53(); {
	case len(ours) == 0 && e.Service.Installed:
		return e.setCommand(extended("listen", e.Config.Listen, "127.0.0.1:53")...) + "; " + enable
	case len(ours) == 0:
		return e.asRoot(e.withSettings("service install", "--listen", "127.0.0.1:53")) + "; " + enable
	case !e.Service.Installed && !e.isOurs(netip.AddrFrom4([4]byte{127, 0, 0, 1})):
		return enable + " --listen " + quote(e.Env.OS, ours[0].String())
	}
	return enable
}
