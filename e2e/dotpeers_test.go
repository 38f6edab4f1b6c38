package e2e

import (
	"fmt"
	"net/netip"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// The long time-out keeps dnsdist from freeing a blocked connection by itself.
const dnsdistDoTConfig = `
setSecurityPollSuffix("")
setLocal("%[5]s")
addTLSLocal("%[1]s", "%[2]s", "%[3]s")
newServer({address = "%[4]s", tcpRecvTimeout = 60}):setUp()
`

// By default dnsdist takes one query at a time on a DoT connection.
func TestDoTGetsPastADeadNameAtDnsdist(t *testing.T) {
	const dead = "dead.zone.example."
	program, backend := dnstest.Program(t, "dnsdist"), dnstest.Start(t, dnstest.UDP, dnstest.ForName(dead, dnstest.Drop, dnstest.Echo))
	cert, key := loopbackPair(t)
	at := startPeer(t, "Console ACL", func(at netip.AddrPort) *process {
		config := tempFile(t, fmt.Sprintf(dnsdistDoTConfig, at, cert, key, backend.Addr(), freeAddr(t)))
		return launch(t, "sh", "-c", `exec "$@" >&2`, "sh", program, "--supervised", "--disable-syslog", "-C", config)
	})
	r := serve(t, "tls://"+at.String(), "--ca-file", dnstest.CAFile(t))

	conn, err := dns.Dial("tcp", r.addr.String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.WriteMsg(new(dns.Msg).SetQuestion(dead, dns.TypeA)); err != nil {
		t.Fatal(err)
	}
	backend.WaitQueries(t, 1)
	var wg sync.WaitGroup
	for i := range 12 {
		wg.Go(func() {
			if reply, err := askOverTCP(r, fmt.Sprintf("n%d.zone.example.", i)); err != nil || reply.Rcode != dns.RcodeSuccess {
				t.Errorf("got %v, %v", reply, err)
			}
		})
	}
	wg.Wait()
	backend.Stop() // fails the dead name, for which the relay's shutdown would wait
}
