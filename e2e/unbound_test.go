package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// Records that Unbound serves.
const (
	recordSOA     = "zone.example. 300 SOA ns.zone.example. admin.zone.example. 1 3600 600 86400 60"
	recordNS      = "zone.example. 300 NS ns.zone.example."
	recordMX      = "zone.example. 300 MX 10 mail.zone.example."
	recordA       = "www.zone.example. 300 A 192.0.2.10"
	recordOtherA  = "www.zone.example. 300 A 192.0.2.11"
	recordAAAA    = "www.zone.example. 300 AAAA 2001:db8::10"
	recordHTTPS   = `www.zone.example. 300 HTTPS 1 . alpn="h2,h3" ipv4hint="192.0.2.10"`
	recordTXT     = `www.zone.example. 300 TXT "two words" "second string"`
	recordUnknown = `www.zone.example. 300 TYPE65280 \# 4 c00c00ff` // would be a pointer in a known type
	recordCNAME   = "alias.zone.example. 300 CNAME www.zone.example."
	recordSRV     = "_sip._udp.zone.example. 300 SRV 10 60 5060 sip.zone.example."
	recordPTR     = "10.2.0.192.in-addr.arpa. 300 PTR www.zone.example."
)

// bulkyRecords returns n TXT records of about 200 bytes each.
func bulkyRecords(name string, n int) []string {
	records := make([]string, n)
	for i := range records {
		records[i] = fmt.Sprintf(`%s 300 TXT "%0190d"`, name, i)
	}
	return records
}

var (
	mediumRecords = bulkyRecords("medium.zone.example.", 4) // over 512 bytes, under 1232
	largeRecords  = bulkyRecords("large.zone.example.", 15)
)

// Unbound refuses names outside the zone and may query no address, so it never recurses.
// unboundPreamble keeps Unbound unprivileged, and answering only for the test's
// zone. It leaves the server clause open.
const unboundPreamble = `
remote-control:
	control-enable: no
server:
	so-reuseport: no
	do-ip6: no
	username: ""
	chroot: ""
	directory: ""
	pidfile: ""
	use-syslog: no
	module-config: "iterator"
	local-zone: "." refuse
	local-zone: "zone.example." transparent
`

// launchUnbound returns once Unbound serves, or has failed to.
func launchUnbound(t *testing.T, config string) (*process, error) {
	t.Helper()
	p := launch(t, dnstest.Program(t, "unbound"), "-d", "-c", tempFile(t, unboundPreamble+config))
	_, err := p.awaitLines(1, "start of service")
	return p, err
}

const unboundConfig = `
	interface: 127.0.0.1@%[1]d
	interface: 127.0.0.1@%[2]d
	interface: 127.0.0.1@%[7]d
	https-port: %[2]d
	tls-port: %[7]d
	tls-service-pem: "%[3]s"
	tls-service-key: "%[4]s"
	do-not-query-address: 0.0.0.0/0
	local-data: "%[6]s"
auth-zone:
	name: "zone.example."
	zonefile: "%[5]s"
`

// An unbound is a real resolver that serves the records above.
type unbound struct {
	*process
	plain netip.AddrPort // UDP and TCP
	doh   string         // with a certificate from dnstest.DefaultCA
	dot   string         // likewise
}

func startUnbound(t *testing.T) *unbound {
	t.Helper()
	cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue("127.0.0.1"))
	records := []string{
		recordSOA, recordNS, recordMX, recordA, recordOtherA, recordAAAA,
		recordHTTPS, recordTXT, recordUnknown, recordCNAME, recordSRV,
	}
	records = append(append(records, mediumRecords...), largeRecords...)
	zone := tempFile(t, strings.Join(records, "\n")+"\n")

	// Unbound cannot pick its own ports, and another test may take ours first.
	var err error
	for range 3 {
		plain, secure, dot := freeAddr(t), freeAddr(t), freeAddr(t)
		if plain == secure || plain == dot || secure == dot {
			continue
		}
		config := fmt.Sprintf(unboundConfig, plain.Port(), secure.Port(),
			tempFile(t, string(cert)), tempFile(t, string(key)), zone, recordPTR, dot.Port())
		var p *process
		if p, err = launchUnbound(t, config); err == nil {
			return &unbound{p, plain, fmt.Sprintf("https://%s/dns-query", secure), "tls://" + dot.String()}
		}
	}
	t.Fatalf("Unbound did not start: %v", err)
	return nil
}

// throughUnbound runs test once for each way of reaching a fresh Unbound.
func throughUnbound(t *testing.T, test func(*testing.T, *relay, *unbound)) {
	t.Helper()
	for name, flags := range map[string]func(*unbound) []string{
		"udp": func(u *unbound) []string { return []string{"--upstream", u.plain.String()} },
		"tcp": func(u *unbound) []string { return []string{"--upstream", "tcp://" + u.plain.String()} },
		"dot": func(u *unbound) []string { return []string{"--upstream", u.dot} },
		"doh": func(u *unbound) []string { return []string{"--doh", u.doh} },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := startUnbound(t)
			args := append([]string{"serve", "--listen", "127.0.0.1:0", "--ca-file", dnstest.CAFile(t)}, flags(u)...)
			test(t, listening(t, dnsrelay(t, args...)), u)
		})
	}
}
