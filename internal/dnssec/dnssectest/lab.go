// Package dnssectest runs a signed hierarchy for tests, with a root of its own:
//
//	ldns-signzone ─► Knot ─► Unbound, not validating ─► a proxy that tampers ─► a validator
//
// The validator is ours, or a second Unbound to compare it with. All of them are on loopback.
package dnssectest

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A Lab is the hierarchy and its servers.
type Lab struct {
	// AnchorFile holds the root's DS record.
	AnchorFile string

	t        *testing.T
	dir      string
	keyFiles map[string]string
	records  map[string][]dns.RR
	resolver netip.AddrPort
	replies  sync.Map // the resolver's first for each query, so that both validators get the same
}

// Start runs a Lab until the test ends.
func Start(t *testing.T) *Lab {
	t.Helper()
	dir, err := os.MkdirTemp("", "lab") //nolint:usetesting // the path of a socket must be short
	l := &Lab{t: t, dir: dir, keyFiles: map[string]string{}, records: map[string][]dns.RR{}}
	l.check(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	l.signAll()

	zones := hierarchy()
	knot := l.launch("knotd", "-c", func(port uint16) string {
		config := []string{fmt.Sprintf(knotConfig, port, dir)}
		for _, z := range zones {
			config = append(config, fmt.Sprintf("  - domain: %q\n    file: %q\n", z.name, filepath.Join(dir, z.name+"zone")))
		}
		return strings.Join(config, "")
	})
	for _, z := range zones {
		dnstest.Eventually(t, "Knot serves "+z.name, func() bool {
			reply, err := exchange(knot, dnstest.PackQuery(z.name, dns.TypeSOA))
			return err == nil && len(dnstest.Parse(t, reply).Answer) > 0
		})
	}
	l.resolver = l.launch("unbound", "-dc", func(port uint16) string {
		config := []string{fmt.Sprintf(unboundConfig, port) + "\tmodule-config: iterator\n"}
		for _, z := range zones {
			config = append(config, fmt.Sprintf("stub-zone:\n\tname: %q\n\tstub-addr: 127.0.0.1@%d\n", z.name, knot.Port()))
		}
		return strings.Join(config, "")
	})
	// Some of the resolver's replies depend on what it has cached, so they are settled in a fixed order.
	for _, question := range Questions() {
		l.resolve(dnstest.Unpack(Query(question + " +do")))
	}
	return l
}

const knotConfig = `
server:
  listen: 127.0.0.1@%d
  rundir: %[2]q
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
log:
  - target: stderr
    any: info
database:
  storage: %[2]q
template:
  - id: default
    zonefile-sync: -1
    journal-content: none
zone:
`

const unboundConfig = `
server:
	interface: 127.0.0.1@%d
	outgoing-interface: 127.0.0.1
	do-ip6: no
	do-not-query-localhost: no
	so-reuseport: no
	username: ""
	chroot: ""
	directory: ""
	pidfile: ""
	use-syslog: no
	qname-minimisation: no
	rrset-roundrobin: no
	infra-cache-min-rtt: 2000
	incoming-num-tcp: 100
	msg-cache-size: 1m
	rrset-cache-size: 4m
`

const validatorConfig = `
	module-config: "validator iterator"
	trust-anchor-file: %q
	trust-anchor-signaling: no
	aggressive-nsec: no
	val-max-restart: 0
remote-control:
	control-enable: yes
	control-interface: %q
forward-zone:
	name: "."
	forward-addr: 127.0.0.1@%d
`

// launch returns once a server has started. It cannot pick its own port, and another test may take ours first.
func (l *Lab) launch(program, flag string, config func(port uint16) string) netip.AddrPort {
	var log string
	for range 5 {
		placeholder := dnstest.Start(l.t, dnstest.UDP, nil)
		placeholder.Stop()
		addr := placeholder.Addr()
		name := fmt.Sprint(program, addr.Port())
		logFile, err := os.Create(filepath.Join(l.dir, name+".log"))
		l.check(err)
		cmd := exec.CommandContext(l.t.Context(), dnstest.Program(l.t, program), flag, l.write(name+".conf", config(addr.Port())))
		cmd.Stderr = logFile
		l.check(cmd.Start())
		l.check(logFile.Close())
		exited := make(chan struct{})
		go func() {
			_ = cmd.Wait() // it is killed at the test's end
			close(exited)
		}()
		l.t.Cleanup(func() { <-exited })
		var started bool
		dnstest.Eventually(l.t, program+" starts or fails", func() bool {
			log = l.read(name + ".log")
			started = strings.Contains(log, "start of service") || strings.Contains(log, "server started")
			select {
			case <-exited:
				return true
			default:
				return started
			}
		})
		if started {
			return addr
		}
	}
	l.t.Fatalf("%s did not start:\n%s", program, log)
	return netip.AddrPort{}
}

// An Unbound validates what one upstream tells it.
type Unbound struct {
	Addr    netip.AddrPort
	control string
}

// StartUnbound runs a validating Unbound for as long as the Lab.
func (l *Lab) StartUnbound(upstream netip.AddrPort) (u Unbound) {
	u.Addr = l.launch("unbound", "-dc", func(port uint16) string {
		u.control = filepath.Join(l.dir, fmt.Sprint(port))
		return fmt.Sprintf(unboundConfig+validatorConfig, port, l.AnchorFile, u.control, upstream.Port())
	})
	return u
}

// Forget empties Unbound's caches.
func (u Unbound) Forget(t *testing.T) {
	t.Helper()
	for _, command := range []string{"flush_zone .", "flush_infra all"} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "unix", u.control)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = fmt.Fprintf(conn, "UBCT1 %s\n", command) // a failure shows in the reply
		reply, err := io.ReadAll(conn)
		_ = conn.Close()
		if !strings.HasPrefix(string(reply), "ok") {
			t.Fatalf("%s: %q, %v", command, reply, err)
		}
	}
}

func (l *Lab) check(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}
