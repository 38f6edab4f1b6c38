package e2e

import (
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

var (
	homeLAN   = subnet{laptop: "192.168.178.50", gateway: "192.168.178.1"}
	otherLAN  = subnet{laptop: "10.20.0.50", gateway: "10.20.0.1"}
	officeVPN = subnet{laptop: "10.8.0.2", gateway: "10.8.0.1"}
)

const nasIP = "192.168.178.20"

func (l *lab) joinHome() *router {
	l.t.Helper()
	return l.join(homeLAN, "fritz.box", "--host-record=nas.fritz.box,nas,nas.lan,"+nasIP, "--local=/fritz.box/")
}

// joinVPN brings up a link as a VPN client does: with a fixed address, no default
// route, and a file for resolvconf.
func (l *lab) joinVPN() *router {
	l.t.Helper()
	l.connect("tun0", officeVPN)
	r := l.startRouter(officeVPN.gateway, "--host-record=wiki.corp.example.com,10.8.0.7", "--local=/corp.example.com/")
	l.write(vpnFile, resolvConf(officeVPN.gateway, "corp.example.com"))
	return r
}

const vpnFile = "/run/resolvconf/interface/tun0.openvpn"

func TestNetworkAtHome(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream, home := l.startUpstream(nil), l.joinHome()
		r := l.follow("--rebind-protection", "--hosts", tempFile(t, "192.168.178.9 tv.fritz.box\n"))
		r.gets("nas.fritz.box", nasIP)
		r.gets("nas.lan", nasIP)
		r.gets("nas", nasIP)
		r.getsType("20.178.168.192.in-addr.arpa", dns.TypePTR, "nas.fritz.box.")
		r.gets("typo.fritz.box", "NXDOMAIN")
		r.gets("tv.fritz.box", "192.168.178.9")
		r.gets("www.example.com", publicIP)
		r.gets("intern.example.com", "NXDOMAIN")
		r.gets("captive.apple.com", publicIP)

		r.awaitState("online")
		r.run([]string{"status"}, homeLAN.gateway)
		r.run([]string{"explain", "nas.fritz.box"}, homeLAN.gateway)
		if refusals := r.stderr.lines("refused a client"); len(refusals) > 0 {
			t.Errorf("the relay logged %q", refusals)
		}
		l.sawOnly(home, "nas.fritz.box", "nas.lan", "nas", "20.178.168.192.in-addr.arpa", "typo.fritz.box")
		l.sawOnly(upstream, "www.example.com", "intern.example.com", "captive.apple.com")
	})
}

func TestNetworkWithoutServers(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream, home := l.startUpstream(nil), l.joinHome()
		// The relay's own address is none of the network's servers.
		l.write(networkManagerFile, resolvConf("127.0.0.1", ""))
		r := l.follow()
		for _, domain := range []string{"lan", "home.arpa", "home", "corp", "localdomain", "intranet", "private", "fritz.box"} {
			r.gets("nas."+domain, "NXDOMAIN")
		}
		r.gets("www.example.com", publicIP)
		l.sawOnly(home)
		l.sawOnly(upstream, "www.example.com")
	})
}

// friendsNames are those of another network with the same kind of router.
const friendsNames = "--host-record=nas.fritz.box,printer.fritz.box,10.20.0.7"

func TestNetworkMove(t *testing.T) {
	inLab(t, func(l *lab) {
		l.checkMove(func(home *router) *router {
			l.leave(home)
			return l.join(otherLAN, "fritz.box", friendsNames)
		})
	})
}

// Only the loss of the carrier tells of this move.
func TestNetworkMoveToTheSameAddresses(t *testing.T) {
	inLab(t, func(l *lab) {
		l.checkMove(func(home *router) *router {
			l.ipOutside("link set wlan0 down")
			l.awaitCarrier("wlan0", false)
			home.stop()
			friends := l.startRouter(homeLAN.gateway, friendsNames)
			l.ipOutside("link set wlan0 up")
			l.awaitCarrier("wlan0", true)
			return friends
		})
	})
}

func (l *lab) checkMove(move func(home *router) *router) {
	upstream, home := l.startUpstream(nil), l.joinHome()
	r := l.follow()
	r.gets("nas.fritz.box", nasIP)
	r.gets("printer.fritz.box", "NXDOMAIN")
	r.gets("before.example.com", publicIP)
	l.sawOnly(home, "nas.fritz.box", "printer.fritz.box")

	before := upstream.Queries()
	friends := move(home)
	r.awaitVerdict(l.t, "nas.fritz.box", "10.20.0.7")
	r.gets("printer.fritz.box", "10.20.0.7")

	// No query can wait for a connection that the relay no longer holds. Where the
	// addresses stay, these still work, so nothing but the move can have ended them.
	dnstest.Eventually(l.t, "the old connections are dropped", func() bool {
		return !slices.ContainsFunc(before, func(q *dnstest.Query) bool { return l.holdsConnection(q.From) })
	})
	r.gets("after.example.com", publicIP)
	l.sawOnly(friends, "nas.fritz.box", "printer.fritz.box")
	l.sawOnly(upstream, "before.example.com", "after.example.com")
}

// holdsConnection reports whether the laptop has a TCP connection from that address.
func (l *lab) holdsConnection(from netip.AddrPort) bool {
	p := launch(l.t, dnstest.Program(l.t, "ss"), "--no-header", "--tcp", "--numeric", "state", "established", "src", from.String())
	if p.wait(l.t) != 0 {
		l.t.Fatal("ss failed")
	}
	return p.stdout.String() != ""
}

func TestNetworkVPNBesideALAN(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream, home := l.startUpstream(nil), l.joinHome()
		r := l.follow("--rebind-protection")
		r.gets("wiki.corp.example.com", publicIP)

		office := l.joinVPN()
		r.awaitDomain("corp.example.com")
		r.gets("wiki.corp.example.com", "10.8.0.7")
		r.gets("secret.corp.example.com", "NXDOMAIN")
		r.getsType("7.0.8.10.in-addr.arpa", dns.TypePTR, "wiki.corp.example.com.")
		r.gets("nas.fritz.box", nasIP)
		r.gets("nas.lan", nasIP)
		r.gets("www.example.com", publicIP)
		l.sawOnly(office, "wiki.corp.example.com", "secret.corp.example.com", "7.0.8.10.in-addr.arpa")

		l.ip("link delete tun0")
		l.must(os.Remove(vpnFile))
		r.awaitVerdict(t, "wiki.corp.example.com", publicIP)
		l.sawOnly(home, "nas.fritz.box", "nas.lan")
		l.sawOnly(upstream, "wiki.corp.example.com", "www.example.com")
	})
}

func TestNetworkCannotClaimPublicNames(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream := l.startUpstream(nil)
		cafe := l.join(otherLAN, "com co.uk github.io example.org cafe-wifi")
		r := l.follow()
		public := []string{"bank.com", "bank.co.uk", "me.github.io", "www.example.org"}
		for _, name := range public {
			r.gets(name, publicIP)
		}
		missing := []string{"intern.com", "intern.co.uk", "intern.github.io"}
		for _, name := range missing {
			r.gets(name, "NXDOMAIN")
		}
		r.gets("intern.example.org", webIP)
		r.gets("menu.cafe-wifi", webIP)
		l.sawOnly(cafe, "intern.example.org", "menu.cafe-wifi")
		l.sawOnly(upstream, slices.Concat(public, missing, []string{"intern.example.org"})...)
	})
}

func TestNetworkCannotClaimTheNamesOfAVPN(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream := l.startUpstream(nil)
		cafe := l.join(otherLAN, "example.com corp.example.com intern.corp.example.com")
		office := l.joinVPN()
		r := l.follow()
		r.gets("wiki.corp.example.com", "10.8.0.7")
		r.gets("pay.intern.corp.example.com", "NXDOMAIN")
		l.sawOnly(office, "wiki.corp.example.com", "pay.intern.corp.example.com")
		l.sawOnly(cafe)
		l.sawOnly(upstream)
	})
}

func TestNetworkFromAFile(t *testing.T) {
	inLab(t, func(l *lab) {
		const file = "/run/resolv.conf.d/resolv.conf.auto" // which is not there yet
		upstream, home := l.startUpstream(nil), l.joinHome()
		office := l.joinVPN()
		r := l.follow("--network-resolv-conf", file)
		r.gets("nas.fritz.box", "NXDOMAIN")

		l.write(file, resolvConf(officeVPN.gateway, "corp.example.com"))
		r.awaitDomain("corp.example.com")
		r.gets("wiki.corp.example.com", publicIP) // a file counts as DHCP
		r.gets("nas.fritz.box", webIP)
		l.sawOnly(home)
		l.sawOnly(office, "nas.fritz.box")
		l.sawOnly(upstream, "wiki.corp.example.com")
	})
}

func TestNetworkPrivateDomain(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream, home := l.startUpstream(nil), l.joinHome()
		r := l.serve("--upstream", upstreamURL, "--private-domain", "family.example.com")
		r.gets("photos.family.example.com", "NXDOMAIN")
		r.gets("nas.lan", "NXDOMAIN")
		r.stop(t)
		l.sawOnly(home)

		r = l.follow("--private-domain", "family.example.com")
		r.gets("photos.family.example.com", webIP)
		r.gets("www.example.com", publicIP)
		l.sawOnly(home, "photos.family.example.com")
		l.sawOnly(upstream, "www.example.com")
	})
}

func TestNetworkAsUpstream(t *testing.T) {
	inLab(t, func(l *lab) {
		home := l.joinHome()
		r := l.serve("--upstream", "network")
		r.gets("www.example.com", webIP)
		l.sawOnly(home, "www.example.com")

		l.leave(home)
		cafe := l.join(otherLAN, "", "--host-record=www.example.com,10.20.0.7")
		r.awaitVerdict(t, "www.example.com", "10.20.0.7")
		l.sawOnly(cafe, "www.example.com")
	})
}

func TestNetworkInARoute(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream, home := l.startUpstream(nil), l.joinHome()
		r := l.serve("--upstream", upstreamURL, "--upstream", "[/corp.example/]network")
		r.gets("wiki.corp.example", webIP)
		r.gets("www.example.com", publicIP)
		r.gets("nas.lan", "NXDOMAIN") // the relay does not follow
		l.sawOnly(home, "wiki.corp.example")
		l.sawOnly(upstream, "www.example.com")
	})
}

func TestNetworkAsFallback(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream, home := l.startUpstream(nil), l.joinHome()
		r := l.serve("--upstream", upstreamURL, "--fallback", "network")
		r.gets("before.example.com", publicIP)
		upstream.Stop()
		r.awaitVerdict(t, "after.example.com", webIP)
		l.sawOnly(home, "after.example.com")
		l.sawOnly(upstream, "before.example.com")
	})
}

func TestNetworkAsBootstrap(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream := l.startUpstream(nil)
		home := l.join(homeLAN, "", "--host-record="+dnstest.Hostname+","+upstreamIP)
		r := l.serve("--upstream", "tls://"+dnstest.Hostname, "--bootstrap", "network")
		r.gets("www.example.com", publicIP)
		l.sawOnly(home, dnstest.Hostname)
		l.sawOnly(upstream, "www.example.com")
	})
}

func TestNetworkWhoseRouterForwardsToTheRelay(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream := l.startUpstream(nil)
		home := l.join(homeLAN, "lan", "--server="+homeLAN.laptop, "--host-record=nas.lan,"+nasIP)
		r := l.follow("--listen", "127.0.0.1:53", "--listen", homeLAN.laptop+":53")
		r.gets("nas.lan", nasIP)
		r.gets("typo.lan", "NXDOMAIN")
		gateway := netip.MustParseAddrPort(home.addr)
		dig.ask(t, gateway, "phone.lan.", dns.TypeA).want(t, "NXDOMAIN")
		dig.ask(t, gateway, "www.example.com.", dns.TypeA).want(t, "NOERROR", "www.example.com. A "+publicIP)

		asked := slices.DeleteFunc(home.asked(t), func(name string) bool {
			return slices.Contains(ownQuestions, name) || name == "1.178.168.192.in-addr.arpa" // the name of a device that has asked
		})
		if want := []string{"nas.lan", "typo.lan", "phone.lan", "www.example.com"}; !slices.Equal(slices.Compact(asked), want) {
			t.Errorf("the router saw %q, want %q", asked, want)
		}
		if sentBack := home.stderr.lines("query[A] phone.lan"); len(sentBack) != 1 {
			t.Errorf("the router's own query came back to it: %q", sentBack)
		}
		l.sawOnly(upstream, "www.example.com")
	})
}

func TestNetworkIdleRelaySendsNothing(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream, home := l.startUpstream(nil), l.joinHome()
		r := l.follow()
		r.gets("nas.fritz.box", nasIP)
		r.gets("www.example.com", publicIP)
		dnstest.Eventually(t, "the relay has looked for NAT64", func() bool { return slices.Contains(home.asked(t), "ipv4only.arpa") })

		sent := func() int { return len(home.asked(t)) + upstream.Stats().Queries + upstream.Stats().Opened }
		// What the relay began at its start may end late, but a timer never would.
		dnstest.Eventually(t, "the relay is silent", func() bool {
			before := sent()
			// A renewed lease changes nothing.
			l.write(networkManagerFile, resolvConf(homeLAN.gateway, "fritz.box"))
			l.ip("address change " + homeLAN.laptop + "/24 dev wlan0 valid_lft 3600 preferred_lft 3600")
			time.Sleep(5 * time.Second)
			r.gets("nas.fritz.box", nasIP)
			return sent() == before
		})
	})
}

func TestNetworkWithNAT64(t *testing.T) {
	inLab(t, func(l *lab) {
		// The upstream stands where a translator would make it appear.
		const translated = "2001:db8:64::c633:6435"
		l.ipOutside("address add " + translated + " dev lo nodad")
		upstream := l.startUpstreamAt(translated, dnstest.DefaultCA().Issue(upstreamIP))
		mobile := l.join(subnet{laptop: "2001:db8:1::50", gateway: "2001:db8:1::1"}, "",
			"--host-record=ipv4only.arpa,192.0.0.170,2001:db8:64::192.0.0.170")
		r := l.follow()
		dnstest.Eventually(t, "the prefix is known", func() bool { return r.network().NAT64Prefix == "2001:db8:64::/96" })
		dnstest.Eventually(t, "an IPv6 address is made up", func() bool {
			got, _ := r.lookUp("old.example.com", dns.TypeAAAA)
			return got == "2001:db8:64::cb00:7101"
		})
		r.gets("old.example.com", publicIP)
		r.getsType("dual.example.com", dns.TypeAAAA, publicIPv6)
		r.getsType("intern.example.com", dns.TypeAAAA, "NXDOMAIN")
		l.sawOnly(mobile)
		l.sawOnly(upstream, "old.example.com", "dual.example.com", "intern.example.com")

		l.leave(mobile)
		l.startUpstream(nil)
		home := l.joinHome()
		r.awaitDomain("fritz.box")
		r.getsType("old.example.com", dns.TypeAAAA, "NOERROR")
		l.sawOnly(home)
	})
}
