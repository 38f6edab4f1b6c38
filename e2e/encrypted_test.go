//go:build unix

package e2e

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

var encryptedSchemes = []string{"tls", "https", "h3", "quic"}

// A pair is the files of a certificate and its key.
type pair struct{ cert, key string }

func newPair(t *testing.T, hosts ...string) pair {
	t.Helper()
	cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue(hosts...))
	return pair{tempFile(t, string(cert)), tempFile(t, string(key))}
}

func (p pair) flags() []string { return []string{"--tls-cert", p.cert, "--tls-key", p.key} }

func (p pair) settings() string { return fmt.Sprintf("tls-cert: %q\ntls-key: %q\n", p.cert, p.key) }

// encryptedAddr returns where a relay listens for a scheme.
func encryptedAddr(t *testing.T, p *process, scheme string) netip.AddrPort {
	t.Helper()
	return listenAddr(t, strings.Replace(p.waitLog(t, "listening", scheme+"://"), scheme+"://", "", 1))
}

// serveEncrypted starts a relay with every kind of listener, in front of Unbound.
func serveEncrypted(t *testing.T, p pair) *relay {
	t.Helper()
	flags := p.flags()
	for _, scheme := range encryptedSchemes {
		flags = append(flags, "--listen", scheme+"://127.0.0.1:0")
	}
	return serve(t, startUnbound(t).plain.String(), flags...)
}

func TestRealClientsGetAnswersFromEncryptedListeners(t *testing.T) {
	t.Parallel()
	r := serveEncrypted(t, newPair(t, dnstest.Hostname))
	for _, c := range []struct {
		client
		scheme, option string
	}{
		{kdig, "tls", "+tls"}, {kdig, "https", "+https"}, {kdig, "https", "+https-get"}, {kdig, "quic", "+quic"},
		{dig, "tls", "+tls"}, {dig, "https", "+https"}, {dig, "https", "+https-get"},
	} {
		t.Run(string(c.client)+c.option, func(t *testing.T) {
			help := launch(t, dnstest.Program(t, string(c.client)), "-h")
			if help.wait(t); !strings.Contains(help.stdout.String(), "]"+c.option[1:]) {
				dnstest.Unavailable(t, "this %s was built without %s", c.client, c.option)
			}
			at := encryptedAddr(t, r.process, c.scheme)
			// The protocol comes last, as kdig's TLS options switch it back to TCP.
			options := []string{"+tls-ca=" + dnstest.CAFile(t), "+tls-hostname=" + dnstest.Hostname, c.option}
			c.ask(t, at, "www.zone.example.", dns.TypeA, options...).want(t, "NOERROR", recordA, recordOtherA)
			c.ask(t, at, "large.zone.example.", dns.TypeTXT, options...).want(t, "NOERROR", largeRecords...)
			c.ask(t, at, "absent.zone.example.", dns.TypeA, options...).wantNegative(t, "NXDOMAIN")
			c.ask(t, at, "zone.example.", dns.TypeMX, append(options, "+padding=128")...).wantText(t, `; PAD`)
		})
	}
}

// This Unbound knows no way to an answer but the relay.
const forwarderConfig = `
	interface: 127.0.0.1@%d
	tls-cert-bundle: "%s"
	do-not-query-localhost: no
forward-zone:
	name: "."
	forward-tls-upstream: yes
	forward-addr: 127.0.0.1@%d#%s
`

func TestUnboundForwardsToTheRelayOverTLS(t *testing.T) {
	t.Parallel()
	relay := encryptedAddr(t, serveEncrypted(t, newPair(t, dnstest.Hostname)).process, "tls")
	var err error
	for range 3 { // another test may take the port first
		at := freeAddr(t)
		config := fmt.Sprintf(forwarderConfig, at.Port(), dnstest.CAFile(t), relay.Port(), dnstest.Hostname)
		if _, err = launchUnbound(t, config); err == nil {
			dig.ask(t, at, "www.zone.example.", dns.TypeA).want(t, "NOERROR", recordA, recordOtherA)
			dig.ask(t, at, "large.zone.example.", dns.TypeTXT, "+tcp").want(t, "NOERROR", largeRecords...)
			dig.ask(t, at, "absent.zone.example.", dns.TypeA).wantNegative(t, "NXDOMAIN")
			return
		}
	}
	t.Fatalf("Unbound did not start: %v", err)
}

// awaitCertificate tries more than once, as a handshake waits only briefly for a slow disk.
func awaitCertificate(t *testing.T, at netip.AddrPort, name string) {
	t.Helper()
	dnstest.Eventually(t, "the relay shows a certificate for "+name, func() bool {
		conn, err := tls.Dial("tcp", at.String(), &tls.Config{ServerName: name, RootCAs: dnstest.DefaultCA().Pool()})
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	})
}

func TestARenewedCertificateIsServedAndABrokenOneIsNot(t *testing.T) {
	t.Parallel()
	files := newPair(t, "old.test")
	r := serve(t, dnstest.Start(t, dnstest.UDP, nil).Addr().String(), append(files.flags(), "--listen", "tls://127.0.0.1:0")...)
	at := encryptedAddr(t, r.process, "tls")
	cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue("new.test"))

	overwrite(t, files.cert, string(cert))
	awaitCertificate(t, at, "old.test")
	r.waitLog(t, "the old one stays", "does not match")
	overwrite(t, files.key, string(key))
	awaitCertificate(t, at, "new.test")

	overwrite(t, files.cert, string(cert[:100]))
	for range 3 {
		awaitCertificate(t, at, "new.test")
	}
	r.waitLog(t, "cut short")
	r.stop(t)
	if lines := r.stderr.lines("cut short"); len(lines) != 1 {
		t.Errorf("the broken certificate was logged %d times", len(lines))
	}
}

func TestAReloadMayMoveTheCertificateButNotLoseIt(t *testing.T) {
	t.Parallel()
	base := fmt.Sprintf("upstream: [%s]\n", dnstest.Start(t, dnstest.UDP, nil).Addr())
	file := tempFile(t, base+newPair(t, "old.test").settings())
	p := dnsrelay(t, "serve", "--config", file, "--listen", "127.0.0.1:0", "--listen", "tls://127.0.0.1:0", "--admin", "127.0.0.1:0")
	r := &reloadable{listening(t, p), file, dashboardAttribute.FindStringSubmatch(p.waitLog(t, "dashboard", "url="))[1]}
	at, moved := encryptedAddr(t, p, "tls"), newPair(t, "new.test")

	for _, bad := range []string{"", pair{moved.key, moved.cert}.settings()} {
		if result := r.tryReload(t, base+bad); result.OK {
			t.Errorf("a reload took %q", bad)
		}
		awaitCertificate(t, at, "old.test")
	}
	r.reload(t, base+moved.settings())
	awaitCertificate(t, at, "new.test")

	overwrite(t, moved.key, "")
	if result := r.reload(t, base+moved.settings()); !strings.Contains(fmt.Sprint(result.Warnings), "a restart would fail") {
		t.Errorf("warnings: %q", result.Warnings)
	}
	awaitCertificate(t, at, "new.test")
}

func TestCertificateMistakesStopServeAndCheck(t *testing.T) {
	t.Parallel()
	files := newPair(t, dnstest.Hostname)
	for _, command := range []string{"serve", "check"} {
		run := func(flags ...string) *process {
			return dnsrelay(t, append([]string{command, "--upstream", "127.0.0.1:1", "--listen", "quic://127.0.0.1:0"}, flags...)...)
		}
		run().wantFailure(t, 2, "needs --tls-cert and --tls-key")
		run("--tls-cert", files.cert).wantFailure(t, 2, "needs --tls-key")
		run("--tls-key", files.key).wantFailure(t, 2, "needs --tls-cert")
		run(pair{files.key, files.cert}.flags()...).wantFailure(t, 1, "swapped")
	}
}

func TestTheCommandToTryReachesARelayWithoutPlainDNS(t *testing.T) {
	t.Parallel()
	for _, scheme := range encryptedSchemes {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			files := newPair(t, "*.relay.test")
			upstream := dnstest.Start(t, dnstest.UDP, nil).Addr().String()
			p := dnsrelay(t, append([]string{"serve", "--upstream", upstream, "--listen", scheme + "://127.0.0.1:0"}, files.flags()...)...)
			target := scheme + "://" + encryptedAddr(t, p, scheme).String()
			p.waitLog(t, "ready", "query example.com --listen "+target+" --tls-cert")
			if status := dnsrelay(t, "query", "example.com", "--listen", target, "--tls-cert", files.cert).wait(t); status != 0 {
				t.Errorf("query exited with %d", status)
			}
			dnsrelay(t, "query", "example.com", "--listen", target).wantFailure(t, 1, "cannot verify", "--tls-cert")
		})
	}
}
