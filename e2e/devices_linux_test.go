package e2e

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	kidsMAC  = "02:00:5e:10:00:01"
	adultMAC = "02:00:5e:10:00:02"
)

// A home is a lab whose outside is one machine on the relay's link.
type home struct {
	*lab
	relay *relay
	port  string
}

// newHome starts a relay without privileges, for which games.example is blocked for the clients that match.
func newHome(l *lab, match string, flags ...string) home {
	l.connect("lan0", subnet{"192.168.7.1", "192.168.7.20"})
	l.ip("address add fd07::1/64 dev lan0 nodad", "address add fe80::1/64 dev lan0 nodad")
	l.ipOutside("link set lan0 address " + kidsMAC)
	// The machine knows the relay's MAC, as after any earlier traffic, so that nothing but its query announces it.
	nic, err := net.InterfaceByName("lan0")
	l.must(err)
	for _, ip := range []string{"192.168.7.1", "fd07::1", "fe80::1"} {
		l.ipOutside(fmt.Sprintf("neighbour replace %s lladdr %s dev lan0 nud permanent", ip, nic.HardwareAddr))
	}
	settings := tempFile(l.t, fmt.Sprintf("clients:\n  - {name: kids, match: [%q], block: [games.example]}\n", match))
	args := []string{
		"--bounding-set=-all", "--inh-caps=-all", binary(l.t), "serve", "--listen", ":0", "--config", settings,
		"--upstream", dnstest.Start(l.t, dnstest.UDP, nil).Addr().String(), "--query-log", "-",
	}
	r := listening(l.t, launch(l.t, dnstest.Program(l.t, "setpriv"), append(args, flags...)...))
	return home{l, r, strconv.Itoa(int(r.addr.Port()))}
}

// isBlocked sends one datagram from an address of the machine.
func (h home) isBlocked(from string) (blocked bool) {
	h.t.Helper()
	h.runOutside(func() {
		local, to := &net.UDPAddr{IP: net.ParseIP(from)}, "192.168.7.1"
		if strings.HasPrefix(from, "fe80:") {
			nic, err := net.InterfaceByName("lan0")
			h.must(err)
			local.Zone = strconv.Itoa(nic.Index)
			to = "fe80::1%" + local.Zone
		} else if strings.Contains(from, ":") {
			to = "fd07::1"
		}
		c := dns.Client{Timeout: dnstest.Timeout, Dialer: &net.Dialer{LocalAddr: local}}
		reply, _, err := c.Exchange(dnstest.NewQuery("games.example.", dns.TypeA), net.JoinHostPort(to, h.port))
		h.must(err)
		blocked = reply.Rcode == dns.RcodeNameError
	})
	return blocked
}

func (h home) wantFirstQueriesBlocked(addrs ...string) {
	h.t.Helper()
	for _, addr := range addrs {
		if strings.Contains(addr, ":") {
			h.ipOutside("address add " + addr + "/64 dev lan0 nodad")
		}
		if !h.isBlocked(addr) {
			h.t.Errorf("the first query from %s escaped its device's rules", addr)
		}
	}
}

func TestAMACsRulesApplyFromTheFirstQueryOfEachAddress(t *testing.T) {
	inLab(t, func(l *lab) {
		h := newHome(l, kidsMAC)
		h.wantFirstQueriesBlocked("fd07::a", "192.168.7.20", "fe80::a")
		for i := range 40 { // more than a device may hold
			h.wantFirstQueriesBlocked(fmt.Sprintf("fd07::1:%d", i))
		}
		l.ip("neighbour flush dev lan0")
		if !h.isBlocked("192.168.7.20") || !h.isBlocked("fd07::a") {
			t.Error("an address escaped once the kernel had forgotten it")
		}

		l.ipOutside("link set lan0 address " + adultMAC) // which makes it ask for the relay's MAC again
		dnstest.Eventually(t, "the address has followed its MAC", func() bool { return !h.isBlocked("192.168.7.20") })
	})
}

func TestAnEntryForAnIPv4AddressCoversTheMachinesIPv6(t *testing.T) {
	inLab(t, func(l *lab) {
		h := newHome(l, "192.168.7.20")
		h.ipOutside("address add fd07::a/64 dev lan0 nodad")
		dnstest.Eventually(t, "the machine is known without a query over IPv4", func() bool { return h.isBlocked("fd07::a") })
		h.wantFirstQueriesBlocked("fd07::b", "192.168.7.20")
	})
}

func TestAHostNameFromTheLeasesCoversTheMachinesIPv6(t *testing.T) {
	inLab(t, func(l *lab) {
		leases := t.TempDir() + "/later/dnsmasq.leases"
		h := newHome(l, "kims-tablet", "--leases", leases)
		h.relay.waitLog(t, "cannot read the leases")
		l.write(leases, "0 "+kidsMAC+" 192.168.7.20 Kims-Tablet *\n")
		h.wantFirstQueriesBlocked("fd07::a", "192.168.7.20")
		dnstest.Eventually(t, "the log names the device", func() bool { return len(h.relay.stdout.lines("fd07::a", `"device":"Kims-Tablet"`)) > 0 })

		l.write(leases, "")
		dnstest.Eventually(t, "the name has gone with its lease", func() bool { return !h.isBlocked("fd07::a") })
	})
}
