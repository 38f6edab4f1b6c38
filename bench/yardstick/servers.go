//go:build linux

package main

import (
	"fmt"
	"os"

	"github.com/dnsrelay/dnsrelay/bench/internal/testbed"
)

// A server says how to start one program for a scenario; nil where it cannot do that work.
// Every one has its cache on and large enough for the popular names, and its query log off.
type server struct {
	name    string
	command func(*lab, scenario) []string
}

var servers = []server{
	{"dnsrelay", dnsrelay}, {"echo", echoServer}, {"unbound", unbound}, {"dnsdist", dnsdist},
	{"dnsmasq", dnsmasq}, {"smartdns", smartdns},
}

func dnsrelay(l *lab, sc scenario) []string {
	argv := []string{l.dnsrelay, "serve", "--listen", serverAddr}
	if sc.list {
		argv = append(argv, "--hosts", l.list("hosts", "0.0.0.0 %s"))
	}
	if sc.doh {
		return append(argv, "--doh", dohURL, "--ca-file", l.CAFile)
	}
	return append(argv, "--upstream", upstreamUDP)
}

func echoServer(_ *lab, sc scenario) []string {
	self, err := os.Executable()
	if err != nil || !sc.warm || sc.list {
		return nil
	}
	return []string{self, "echo"}
}

func unbound(l *lab, sc scenario) []string {
	if sc.doh {
		return nil
	}
	conf := testbed.UnboundServer + `
  interface: 127.0.0.1@1053
  msg-cache-size: 16m
  rrset-cache-size: 16m
`
	if sc.list {
		conf += "include: " + l.list("unbound.list", `local-zone: "%s" always_nxdomain`) + "\n"
	}
	conf += "forward-zone:\n  name: \".\"\n  forward-addr: 127.0.0.1@2053\n"
	return []string{"unbound", "-d", "-c", l.Write("unbound.conf", conf)}
}

func dnsdist(l *lab, sc scenario) []string {
	conf := fmt.Sprintf(`setSecurityPollSuffix("")
setLocal(%q)
setUDPMultipleMessagesVectorSize(64)
getPool(""):setCache(newPacketCache(100000))
`, serverAddr)
	if sc.list {
		conf += fmt.Sprintf(`local names = newDNSNameSet()
for name in io.lines(%q) do names:add(newDNSName(name)) end
addAction(QNameSetRule(names), RCodeAction(DNSRCode.NXDOMAIN))
`, l.list("domains", "%s"))
	}
	if sc.doh {
		conf += fmt.Sprintf(`newServer({address=%q, tls="openssl", subjectName="upstream.test", dohPath="/dns-query", caStore=%q}):setUp()`, upstreamDoH, l.CAFile)
	} else {
		conf += fmt.Sprintf(`newServer({address=%q}):setUp()`, upstreamUDP)
	}
	return []string{"dnsdist", "--supervised", "--disable-syslog", "-C", l.Write("dnsdist.conf", conf)}
}

func dnsmasq(l *lab, sc scenario) []string {
	if sc.doh {
		return nil
	}
	argv := []string{"dnsmasq", "--keep-in-foreground", "--conf-file=/dev/null", "--pid-file=", "--user=root", "--group=root",
		"--no-resolv", "--no-hosts", "--bind-interfaces", "--listen-address=127.0.0.1", "--port=1053",
		"--cache-size=20000", "--dns-forward-max=1000", "--server=127.0.0.1#2053"}
	if sc.list {
		argv = append(argv, "--addn-hosts="+l.list("hosts", "0.0.0.0 %s"))
	}
	return argv
}

func smartdns(l *lab, sc scenario) []string {
	conf := "bind " + serverAddr + "\nspeed-check-mode none\ndualstack-ip-selection no\ncache-size 32768\ncache-persist no\n" +
		"log-level fatal\nlog-file " + l.Dir + "/smartdns.log\nca-file " + l.CAFile + "\n"
	if sc.list {
		conf += "conf-file " + l.list("smartdns.list", "address /%s/#") + "\n"
	}
	if sc.doh {
		return nil // Debian's version has no HTTP/2
	}
	conf += "server " + upstreamUDP + "\n"
	return []string{"smartdns", "-f", "-p", l.Dir + "/smartdns.pid", "-c", l.Write("smartdns.conf", conf)}
}
