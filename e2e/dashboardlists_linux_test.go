package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/lists"
)

// serveLists answers for the hosts on another machine, at an address that counts as public, and
// returns that. It is for a test that is isolated.
func serveLists(t *testing.T, hosts ...string) string {
	t.Helper()
	const ip = "11.0.0.1"
	l := newLab(t)
	l.connect("wan0", subnet{laptop: "11.0.0.2", gateway: ip})
	var listener net.Listener
	l.runOutside(func() {
		var err error
		listener, err = tls.Listen("tcp", ip+":443", &tls.Config{Certificates: []tls.Certificate{*dnstest.DefaultCA().Issue(hosts...)}})
		l.must(err)
	})
	server := &http.Server{ReadHeaderTimeout: dnstest.Timeout, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/missing" {
			http.NotFound(w, r)
			return
		}
		_, _ = io.WriteString(w, "||ads.example^\n||only."+r.Host+"^\n")
	})}
	go server.Serve(listener) //nolint:errcheck // it ends with Close
	t.Cleanup(func() { server.Close() })
	return ip
}

func TestDashboardAddsListsFromAPhone(t *testing.T) {
	isolated(t, func() {
		published := lists.Catalogue()[0]
		home, err := url.Parse(published.URL)
		if err != nil {
			t.Fatal(err)
		}
		ip := serveLists(t, home.Host, "lists.example")
		flags := []string{"--admin", "127.0.0.1:8053", "--ca-file", dnstest.CAFile(t), "--hosts", tempFile(t, ip+" lists.example "+home.Host+"\n")}
		upstream := dnstest.Start(t, dnstest.UDP, dnstest.Echo)
		r := serve(t, upstream.URL(), flags...)
		r.waitLog(t, "dashboard", "http://127.0.0.1:")
		p := openPhone(t, "http://127.0.0.1:8053")

		p.task("add a list from the catalogue", func(t *testing.T, p *phone) {
			p.awaitText("#no-rules", "Nothing is being blocked")
			p.awaitHidden("#pause")
			p.look("empty")
			p.tap("#no-rules a")
			p.awaitText("#lists-unsaved", "not saved")
			p.tap(fmt.Sprintf(`#catalogue [value=%q]`, published.Name))
			p.awaitText("#lists", published.Name, "2 rules")
			p.awaitText("#catalogue", "in use")
			r.wantVerdict(t, "only."+home.Host, blocked)
		})
		p.task("add a list by its address", func(t *testing.T, p *phone) {
			p.awaitHidden("#no-rules")
			p.tap("#to-lists")
			p.tap("#list-url")
			p.write("https://lists.example/mine")
			p.tap("#add-list button")
			p.awaitText("#lists", "lists.example")
			r.wantVerdict(t, "ads.example", blocked)
			p.awaitText("#lists", "2 hits, 1 by this list alone")
		})
		p.task("a list that cannot be had says why", func(_ *testing.T, p *phone) {
			p.tap("#to-lists")
			p.tap("#list-url")
			p.write("https://lists.example/missing")
			p.tap("#add-list button")
			p.awaitText("#list-error", "404")
		})
		p.task("allow a site for everyone", func(t *testing.T, p *phone) {
			p.tap("#to-lists")
			p.tap("#rule-name")
			p.write("ads.example")
			p.tap(`#add-rule [value="allow"]`)
			p.awaitText("#rules", "ads.example", "everyone", "for good")
			p.awaitText("#toast", "--state-dir")
			p.run(`scrollTo(0, 0)`)
			p.look("lists")
			r.wantVerdict(t, "ads.example", dnstest.EchoIPv4)
		})
		p.task("remove a list", func(t *testing.T, p *phone) {
			p.tap("#to-lists")
			p.tap(fmt.Sprintf(`#lists [value*=%q]`, published.Name))
			p.awaitText("#toast", "removed")
			r.wantVerdict(t, "only."+home.Host, dnstest.EchoIPv4)
		})
		p.task("a failed list raises a banner", func(t *testing.T, p *phone) {
			r.stop(t)
			serve(t, upstream.URL(), append(flags, "--blocklist", "https://lists.example/missing")...).waitLog(t, "dashboard", "http://127.0.0.1:")
			p.do(chromedp.Reload())
			p.awaitText("#list-failed", "A list has failed", "lists.example", "404")
			p.look("failed")
		})
	})
}
