package e2e

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// TestGuides pastes each guide into a shell, from top to bottom, on a machine in a lab.
func TestGuides(t *testing.T) {
	t.Parallel()
	pages, err := filepath.Glob(filepath.Join(repository, "docs", "guides", "*.md"))
	if err != nil || len(pages) == 0 {
		t.Fatalf("no guides: %v", err)
	}
	for _, page := range pages {
		name := strings.TrimSuffix(filepath.Base(page), ".md")
		// The lab runs the subtests whose names end in this one's, hence the prefix.
		t.Run("page_"+name, func(t *testing.T) {
			steps := readGuide(t, page)
			inLab(t, func(l *lab) {
				w := newGuideWorld(l)
				events := w.prepare(name)
				term := openTerminal(t, w.dir)
				for _, s := range steps {
					if event := events[s.section]; event != nil {
						delete(events, s.section)
						event()
					}
					term.follow(s)
				}
				for section := range events {
					t.Errorf("the guide has no steps under %q", section)
				}
			})
		})
	}
}

// A guideWorld is a machine at home with the addresses that the guides use, and an Internet
// with the upstreams and lists that they name.
type guideWorld struct {
	*lab
	dir        string // where the reader starts
	router     *router
	cloudflare *dnstest.Server
}

var guideLAN = subnet{laptop: "192.168.1.2", gateway: "192.168.1.1"}

// listsIP counts as public, as "lists add" demands.
const listsIP = "11.0.0.1"

var listHosts = []string{"raw.githubusercontent.com", "adguardteam.github.io"}

func newGuideWorld(l *lab) *guideWorld {
	w := &guideWorld{lab: l, dir: l.t.TempDir()}
	w.installPrograms()
	w.startInternet()
	w.router = l.join(guideLAN, "lan")
	l.write("/etc/resolv.conf", resolvConf(guideLAN.gateway, "lan"))
	return w
}

// installPrograms puts the relay on the path, beside the stand-ins in testdata/guides.
func (w *guideWorld) installPrograms() {
	const bin = "/usr/local/bin"
	relay := binary(w.t)
	if err := syscall.Mount("tmpfs", bin, "tmpfs", 0, "mode=755"); err != nil {
		dnstest.Unavailable(w.t, "mounting over %s is not permitted: %v", bin, err)
	}
	w.must(os.CopyFS(bin, os.DirFS("testdata/guides")))
	putFile(w.t, bin+"/dnsrelay", "")
	mountOver(w.t, bin+"/dnsrelay", relay)
	w.must(os.MkdirAll("/run/systemd/system", 0o750))
	// The service's account is root, as the namespace may have no other.
	w.write("/etc/passwd", "root:x:0:0::/:/bin/sh\ndnsrelay:x:0:0::/:/bin/false\nnobody:x:65534:65534::/:/bin/false\n")
	w.write("/etc/group", "root:x:0:\ndnsrelay:x:0:\n")
}

func (w *guideWorld) startInternet() {
	answer := func(q *dnstest.Query) {
		m := dnstest.NewReply(q.Msg)
		if strings.HasPrefix(q.Name(), "test") { // made up by a guide
			m.Rcode, m.Ns = dns.RcodeNameError, []dns.RR{dnstest.RR("example.com. 3600 SOA ns.test. admin.test. 1 3600 600 86400 3600")}
		} else if q.Msg.Question[0].Qtype == dns.TypeA {
			m = dnstest.NewReply(q.Msg, "@ 3600 A "+listsIP)
		}
		q.Reply(m)
	}
	start := func(protocol dnstest.Protocol, addr, host string) *dnstest.Server {
		return dnstest.StartWith(w.t, dnstest.Options{
			Protocol: protocol, Addr: netip.MustParseAddrPort(addr), Certificate: dnstest.DefaultCA().Issue(host), Handler: answer,
		})
	}
	lists := &http.Server{ReadHeaderTimeout: dnstest.Timeout, Handler: http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(rw, "||doubleclick.net^\n")
	})}
	w.t.Cleanup(func() { lists.Close() })

	w.ipOutside("address add 1.1.1.1 dev lo", "address add 9.9.9.9 dev lo", "address add "+listsIP+" dev lo")
	w.runOutside(func() {
		start(dnstest.UDP, "1.1.1.1:53", "cloudflare-dns.com")
		w.cloudflare = start(dnstest.DoH, "1.1.1.1:443", "cloudflare-dns.com")
		start(dnstest.DoH, "9.9.9.9:443", "dns.quad9.net")
		config := &tls.Config{Certificates: []tls.Certificate{*dnstest.DefaultCA().Issue(listHosts...)}}
		listener, err := tls.Listen("tcp", net.JoinHostPort(listsIP, "443"), config)
		w.must(err)
		go func() { _ = lists.Serve(listener) }()
	})
}

// prepare gives the machine what a guide takes for granted. It returns what happens, or is
// checked, before the steps under some of the guide's headings.
func (w *guideWorld) prepare(guide string) map[string]func() {
	needs := func(programs ...string) {
		for _, program := range programs {
			dnstest.Program(w.t, program)
		}
	}
	switch guide {
	case "laptop":
		return w.travel()
	case "home", "from-adguard-home":
		needs("openssl")
	case "campus":
		needs("openssl", "redis-server", "curl")
	case "embedding":
		needs("dig")
		w.dir = repository
	case "from-pihole":
		needs("openssl", "sqlite3")
		w.write("/etc/pihole/mine.txt", "mine.doubleclick.net\n")
		w.write("/etc/pihole/hosts/custom.list", "# Custom DNS entries\n192.168.1.10 nas.lan\n")
		w.write("/etc/pihole/dnsmasq.conf", "no-resolv\ncname=photos.lan,nas.lan\n")
		return map[string]func(){"The way back": func() {
			w.wantAnswers(map[string]string{
				"doubleclick.net": "0.0.0.0", "exact.example": "0.0.0.0", "telemetry.example": "0.0.0.0", "typed.example": "0.0.0.0",
				"allowed.doubleclick.net": listsIP, "regex.doubleclick.net": listsIP, "mine.doubleclick.net": listsIP,
				"www.exact.example": listsIP, "disabled.example": listsIP, "kids.example": listsIP, "photos.lan": "192.168.1.10",
			})
		}}
	case "from-dnscrypt-proxy":
		w.write("/etc/dnscrypt-proxy/blocked-names.txt", "ads.*\n=exact.example\n")
		w.write("/etc/dnscrypt-proxy/allowed-names.txt", "ads.shop.example\n")
		w.write("/etc/dnscrypt-proxy/cloaking-rules.txt", "www.google.* forcesafesearch.google.com\nnas.example 192.168.1.10\n")
		w.write("/etc/resolv.conf", "nameserver 127.0.0.1\n")
		return map[string]func(){"The way back": func() {
			w.wantAnswers(map[string]string{"ads.example": "", "ads.shop.example": listsIP, "nas.example": "192.168.1.10", "printer.lan": webIP})
		}}
	}
	return nil
}

// travel takes the laptop to a hotel, signs in there, and connects to the office.
func (w *guideWorld) travel() map[string]func() {
	return map[string]func(){
		"Hotel Wi-Fi": func() {
			w.cloudflare.Stop()
			w.leave(w.router)
			w.joinHotel()
		},
		"A VPN": func() {
			w.runOutside(func() { w.must(w.cloudflare.Restart()) })
			w.joinVPN()
		},
	}
}

// wantAnswers asks the installed relay for each name's address, which is empty for none.
func (w *guideWorld) wantAnswers(addresses map[string]string) {
	w.t.Helper()
	for name, want := range addresses {
		dnstest.Eventually(w.t, name+" is at "+want, func() bool {
			reply, err := dns.Exchange(dnstest.NewQuery(name, dns.TypeA), "127.0.0.1:53")
			if err != nil || reply.Rcode == dns.RcodeServerFailure {
				return false
			}
			var got string
			for _, record := range reply.Answer {
				if a, ok := record.(*dns.A); ok {
					got = a.A.String()
				}
			}
			return got == want
		})
	}
}
