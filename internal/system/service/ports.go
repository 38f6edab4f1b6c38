package service

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// A Binder binds an address and frees it at once. If it cannot, it says why, and names
// the program that holds the port where that is known.
type Binder func(listen.Address) (holder string, err error)

// resolvedName is what the kernel keeps of the name of systemd-resolved.
const resolvedName = "systemd-resolve"

var resolvedStub = netip.MustParseAddrPort("127.0.0.53:53")

// checkPorts refuses addresses that the new relay could not bind. A port that the
// previous relay may hold passes until that has been stopped, and is checked again then.
func (p *plan) checkPorts() error {
	mayRun := p.before.Installed && !p.before.stopped && !p.interrupted
	for _, addr := range listen.Endpoints(p.listen) {
		at := addr.AddrPort()
		wildcard := at.Addr().IsUnspecified()
		holder, err := p.bind(addr)
		if err == nil {
			continue
		}
		// Asked apart, as the previous relay's hold on the port would hide the stub's.
		if p.env.OS == "linux" && wildcard && at.Addr().Is4() && at.Port() == resolvedStub.Port() {
			if stub, _ := p.bind(listen.NewAddress(listen.Plain, resolvedStub)); stub == resolvedName {
				return fmt.Errorf("cannot listen on port 53 of every address, as systemd-resolved holds %s: "+
					"name the addresses, as in --listen 127.0.0.1:53 --listen LAN-ADDRESS:53; "+
					"or set DNSStubListener=no under [Resolve] in /etc/systemd/resolved.conf, and restart systemd-resolved", resolvedStub)
			}
		}
		overlaps := slices.ContainsFunc(listen.Endpoints(p.listened), func(own listen.Address) bool {
			held := own.AddrPort()
			return held.Port() == at.Port() && (held == at || wildcard || held.Addr().IsUnspecified())
		})
		if !mayRun || !overlaps && !strings.HasPrefix(holder, name) {
			return err
		}
	}
	return nil
}
