//go:build linux

package main

import (
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"runtime"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/testbed"
)

const (
	upstreamPort = "2053"
	upstreamAddr = host + ":" + upstreamPort
	dohType      = "application/dns-message"
	recordSize   = 16 // of an A record with a compressed name

	floor        = "net/http"
	floorCommand = "floor"
)

// servers say how to start each program with all four listeners, a cache that holds every
// name, one worker for its one core, and no query log.
var servers = map[string]func(*bench) []string{
	"dnsrelay": dnsrelay, "dnsdist": dnsdist, "unbound": unbound,
	floor: func(b *bench) []string { return []string{os.Args[0], floorCommand, b.CAFile, b.KeyFile} },
}

func dnsrelay(b *bench) []string {
	return []string{b.dnsrelay, "serve", "--upstream", upstreamAddr, "--tls-cert", b.CAFile, "--tls-key", b.KeyFile,
		"--listen", udp.addr(), "--listen", "tls://" + dot.addr(), "--listen", "https://" + doh.addr()}
}

// Without maxInFlight, dnsdist takes a connection's queries one at a time.
func dnsdist(b *bench) []string {
	return []string{"dnsdist", "--supervised", "--disable-syslog", "-C", b.Write("dnsdist.conf", fmt.Sprintf(`setSecurityPollSuffix("")
setMaxTCPClientThreads(1)
setUDPMultipleMessagesVectorSize(64)
setLocal(%[1]q, {maxInFlight=256})
addTLSLocal(%[2]q, %[4]q, %[5]q, {maxInFlight=256})
addDOHLocal(%[3]q, %[4]q, %[5]q, "/dns-query")
getPool(""):setCache(newPacketCache(100000))
newServer({address=%[6]q, maxInFlight=256}):setUp()
`, udp.addr(), dot.addr(), doh.addr(), b.CAFile, b.KeyFile, upstreamAddr))}
}

func unbound(b *bench) []string {
	return []string{"unbound", "-d", "-c", b.Write("unbound.conf", testbed.UnboundServer+fmt.Sprintf(`
  interface: %[1]s@%[2]s
  interface: %[1]s@%[3]s
  interface: %[1]s@%[4]s
  tls-port: %[3]s
  https-port: %[4]s
  tls-service-pem: %[5]q
  tls-service-key: %[6]q
  incoming-num-tcp: 100
  msg-cache-size: 16m
  rrset-cache-size: 16m
forward-zone:
  name: .
  forward-addr: %[1]s@%[7]s
`, host, udp.port, dot.port, doh.port, b.CAFile, b.KeyFile, upstreamPort))}
}

// serveFloor is the least that a DoH listener on net/http can do: it reads nothing, and sends
// as many zeros as an answer has bytes.
func serveFloor(certFile, keyFile string) error {
	l, err := net.Listen("tcp", doh.addr())
	if err != nil {
		return err
	}
	body, contentType := make([]byte, len(queryFor(0))+recordSize), []string{dohType}
	return http.ServeTLS(yieldingListener{l}, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Type"] = contentType
		_, _ = w.Write(body)
	}), certFile, keyFile)
}

// A yieldingListener's connections let replies gather before each write, as the relay's do.
type yieldingListener struct{ net.Listener }

func (l yieldingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return yieldingConn{conn}, err
}

type yieldingConn struct{ net.Conn }

func (c yieldingConn) Write(p []byte) (int, error) {
	runtime.Gosched()
	return c.Conn.Write(p)
}

// An upstream gives every name an address, and counts the queries, which are the misses.
type upstream struct{ queries atomic.Int64 }

func (u *upstream) start() {
	for _, network := range []string{"udp", "tcp"} {
		srv := &dns.Server{Addr: upstreamAddr, Net: network, Handler: u, MaxTCPQueries: -1}
		go func() { log.Fatal(srv.ListenAndServe()) }()
	}
}

func (u *upstream) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	u.queries.Add(1)
	reply := new(dns.Msg).SetReply(query)
	reply.RecursionAvailable, reply.Compress = true, true
	header := dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 3600}
	reply.Answer = []dns.RR{&dns.A{Hdr: header, A: net.IPv4(198, 41, 0, 4)}} // only ever data
	if query.IsEdns0() != nil {
		reply.SetEdns0(1232, false)
	}
	_ = w.WriteMsg(reply)
}
