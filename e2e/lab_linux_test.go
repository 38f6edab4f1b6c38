package e2e

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A lab is a laptop and the world around it. The test and the relay run on the
// laptop, and all servers in a second network namespace, the outside. Links
// between the two are the only ones that either has.
type lab struct {
	t       *testing.T
	outside *os.File
}

const (
	upstreamIP  = "198.51.100.53"
	upstreamURL = "tls://" + upstreamIP
	// The upstream gives publicIP for every name, and a router gives webIP for
	// those that are not its own. So an answer shows who gave it.
	publicIP = "203.0.113.1"
	webIP    = "10.99.0.80"
)

// inLab runs body in a new lab. It must be all that a top-level test does.
func inLab(t *testing.T, body func(*lab)) {
	t.Helper()
	isolated(t, func() {
		emptyEtc(t)
		putFile(t, "/etc/resolv.conf", "nameserver 127.0.0.1\n")
		putFile(t, "/etc/passwd", "nobody:x:65534:65534::/:/bin/false\n") // for dnsmasq
		body(newLab(t))
	})
}

// newLab is for a test that is isolated.
func newLab(t *testing.T) *lab {
	l := &lab{t: t}
	l.onThread(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() { l.outside = l.threadNamespace() })
	l.ipOutside("link set lo up", "address add "+upstreamIP+" dev lo", "address add "+webIP+" dev lo")
	return l
}

func (l *lab) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l *lab) threadNamespace() *os.File {
	file, err := os.Open("/proc/thread-self/ns/net")
	l.must(err)
	l.t.Cleanup(func() { file.Close() })
	return file
}

// onThread calls f in the network namespace that enter leads to. The sockets and
// processes that f makes stay there.
func (l *lab) onThread(enter func() error, f func()) {
	runtime.LockOSThread()
	laptop := l.threadNamespace()
	defer func() {
		l.must(unix.Setns(int(laptop.Fd()), unix.CLONE_NEWNET))
		runtime.UnlockOSThread()
	}()
	l.must(enter())
	f()
}

func (l *lab) runOutside(f func()) {
	l.onThread(func() error { return unix.Setns(int(l.outside.Fd()), unix.CLONE_NEWNET) }, f)
}

// ip runs commands of ip(8) on the laptop.
func (l *lab) ip(commands ...string) {
	l.t.Helper()
	cmd := exec.Command(dnstest.Program(l.t, "ip"), "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		l.t.Fatalf("ip %q: %v: %s", commands, err, out)
	}
}

func (l *lab) ipOutside(commands ...string) { l.runOutside(func() { l.ip(commands...) }) }

// A subnet is the laptop's address on a link, and that of the link's far end.
type subnet struct{ laptop, gateway string }

// connect adds a link to the outside, where it has the same name.
func (l *lab) connect(link string, s subnet) {
	l.t.Helper()
	address := func(ip string) string {
		if strings.Contains(ip, ":") {
			return fmt.Sprintf("address add %s/64 dev %s nodad", ip, link)
		}
		return fmt.Sprintf("address add %s/24 dev %s", ip, link)
	}
	l.ip(fmt.Sprintf("link add %s type veth peer name %[1]s netns /proc/%d/fd/%d", link, os.Getpid(), l.outside.Fd()))
	l.ipOutside(address(s.gateway), "link set "+link+" up")
	l.ip(address(s.laptop), "link set "+link+" up")
	l.awaitCarrier(link, true)
}

func (l *lab) awaitCarrier(link string, present bool) {
	l.t.Helper()
	dnstest.Eventually(l.t, "the carrier of "+link+" has changed", func() bool {
		nic, err := net.InterfaceByName(link)
		return err == nil && present == (nic.Flags&net.FlagRunning != 0)
	})
}

// join connects the laptop to a network whose gateway is a router with these
// options of dnsmasq, and tells the system what DHCP would.
func (l *lab) join(s subnet, search string, options ...string) *router {
	l.t.Helper()
	l.connect("wlan0", s)
	l.ip("route add default via " + s.gateway)
	r := l.startRouter(s.gateway, options...)
	l.write(networkManagerFile, resolvConf(s.gateway, search))
	return r
}

// leave takes the laptop out of reach, with no goodbye on any connection.
func (l *lab) leave(r *router) {
	l.t.Helper()
	l.ip("link delete wlan0")
	l.write(networkManagerFile, "")
	r.stop()
}

const networkManagerFile = "/run/NetworkManager/no-stub-resolv.conf"

func resolvConf(server, search string) string {
	if search == "" {
		return "nameserver " + server + "\n"
	}
	return "search " + search + "\nnameserver " + server + "\n"
}

// write replaces a file as the system's daemons do, by a rename.
func (l *lab) write(path, content string) {
	l.t.Helper()
	l.must(os.MkdirAll(filepath.Dir(path), 0o750))
	temporary := filepath.Join(filepath.Dir(path), ".new")
	putFile(l.t, temporary, content)
	l.must(os.Rename(temporary, path))
}

// A router is a dnsmasq outside.
type router struct {
	*process
	addr  string
	marks int
}

func (l *lab) startRouter(ip string, options ...string) *router {
	l.t.Helper()
	r := &router{addr: net.JoinHostPort(ip, "53")}
	if !slices.ContainsFunc(options, func(o string) bool { return strings.HasPrefix(o, "--server=") }) {
		options = append(options, "--address=/#/"+webIP, "--local=/#/")
	}
	options = append(options, "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--log-queries",
		"--log-facility=-", "--local-ttl=3600", "--local=/mark/", "--bind-interfaces", "--listen-address="+ip)
	l.runOutside(func() { r.process = launch(l.t, dnstest.Program(l.t, "dnsmasq"), options...) })
	r.waitLog(l.t, "started")
	return r
}

func (r *router) stop() {
	_ = r.cmd.Process.Kill()
	<-r.exited
}

var loggedQuery = regexp.MustCompile(`query\[\S+\] (\S+) from`)

// asked returns the name of each query so far.
func (r *router) asked(t *testing.T) []string {
	t.Helper()
	// The log is complete once it has a query that was sent last.
	r.marks++
	mark := fmt.Sprintf("%d.mark", r.marks)
	if _, _, err := (&dns.Client{Timeout: dnstest.Timeout}).Exchange(dnstest.NewQuery(mark, dns.TypeA), r.addr); err != nil {
		t.Fatal(err)
	}
	r.waitLog(t, "] "+mark+" from")
	var names []string
	for _, match := range loggedQuery.FindAllStringSubmatch(r.stderr.String(), -1) {
		if !strings.HasSuffix(match[1], ".mark") {
			names = append(names, match[1])
		}
	}
	return names
}

// A publicResolver is the laptop's default upstream. It knows every name without
// the label "intern", and has an IPv6 address for those with "dual".
type publicResolver struct{ *dnstest.Server }

const publicIPv6 = "2001:db8:f::1"

// startUpstream takes nil for a certificate that is valid.
func (l *lab) startUpstream(cert *tls.Certificate) publicResolver {
	return l.startUpstreamAt(upstreamIP, cert)
}

func (l *lab) startUpstreamAt(ip string, cert *tls.Certificate) (p publicResolver) {
	opts := dnstest.Options{Protocol: dnstest.DoT, Addr: netip.AddrPortFrom(netip.MustParseAddr(ip), 853), Certificate: cert}
	opts.Handler = func(q *dnstest.Query) {
		m, labels := dnstest.NewReply(q.Msg), dns.SplitDomainName(q.Name())
		switch qtype := q.Msg.Question[0].Qtype; {
		case slices.Contains(labels, "intern"):
			m.Rcode = dns.RcodeNameError
		case qtype == dns.TypeA:
			m = dnstest.NewReply(q.Msg, "@ 3600 A "+publicIP)
		case qtype == dns.TypeAAAA && slices.Contains(labels, "dual"):
			m = dnstest.NewReply(q.Msg, "@ 3600 AAAA "+publicIPv6)
		}
		if len(m.Answer) == 0 {
			m.Ns = []dns.RR{dnstest.RR(". 3600 SOA ns.test. admin.test. 1 3600 600 86400 3600")}
		}
		q.Reply(m)
	}
	l.runOutside(func() { p.Server = dnstest.StartWith(l.t, opts) })
	return p
}

func (p publicResolver) asked(*testing.T) []string {
	var names []string
	for _, q := range p.Queries() {
		names = append(names, cmp.Or(strings.TrimSuffix(q.Name(), "."), "."))
	}
	return names
}

// startWeb serves HTTP at webIP, where a router's answers lead.
func (l *lab) startWeb(handler http.Handler) {
	l.runOutside(func() {
		listener, err := net.Listen("tcp", webIP+":80")
		l.must(err)
		server := &http.Server{Handler: handler, ReadHeaderTimeout: dnstest.Timeout}
		go func() { _ = server.Serve(listener) }()
		l.t.Cleanup(func() { server.Close() })
	})
}

// A witness is a name server that remembers what it was asked.
type witness interface{ asked(*testing.T) []string }

// ownQuestions are the names that the relay asks of its own accord: the root as
// a probe, and those that show NAT64 and a portal.
var ownQuestions = []string{".", "ipv4only.arpa", "connectivitycheck.gstatic.com", signInHost}

// sawOnly checks that a server was asked for all of these names, and no other.
func (l *lab) sawOnly(server witness, names ...string) {
	l.t.Helper()
	set := func(names []string) []string {
		return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(names))), func(name string) bool {
			return slices.Contains(ownQuestions, name)
		})
	}
	if got, want := set(server.asked(l.t)), set(names); !slices.Equal(got, want) {
		l.t.Errorf("the server saw %q, want %q", got, want)
	}
}
