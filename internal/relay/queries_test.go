package relay

import (
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/clients/devices"
	"github.com/dnsrelay/dnsrelay/internal/config/configtest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A watchedHome is a relay with two lists that overlap, and a tablet with two addresses.
type watchedHome struct {
	*Relay
	t *testing.T
}

func watchedHomeFlags(t *testing.T) []string {
	t.Helper()
	return []string{
		"--admin=127.0.0.1:0", "-u", dnstest.Start(t, dnstest.UDP, dnstest.Echo).URL(),
		"--blocklist", tempFile(t, []byte("ads.example\nboth.example\n")), "--blocklist", tempFile(t, []byte("both.example\n")),
	}
}

func startWatchedHome(t *testing.T, flags ...string) watchedHome {
	t.Helper()
	cfg := load(t, flags...)
	r, err := Start(cfg, configtest.Logger(t, io.Discard, cfg), Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Stop() })
	r.publisher.devices.Close() // or what it finds would replace the tablet at any moment
	h := watchedHome{r, t}
	h.callTablet("Tablet")
	return h
}

func (h watchedHome) callTablet(name string) {
	addrs := []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("::1")}
	h.publisher.publish(func(in *policy.Inputs) {
		in.Devices = []devices.Device{{MAC: "02:00:5e:10:00:01", Addrs: addrs, Name: name}}
	})
}

func (h watchedHome) ask(client, name string) {
	message, _ := dnstest.NewQuery(name+".example.", dns.TypeA).Pack()
	if _, miss := h.resolver.Resolve(nil, resolver.Request{Message: message, Client: netip.MustParseAddr(client)}); miss != nil {
		miss.Finish(h.t.Context(), nil)
	}
}

// find returns the first labels of all pages, the newest page first.
func (h watchedHome) find(s api.Search) string {
	var pages []string
	for s.Limit = 3; ; {
		page, err := h.Queries(h.t.Context(), s)
		if err != nil {
			return err.Error()
		}
		var names []string
		for _, q := range page.Queries {
			names = append(names, strings.TrimSuffix(q.Name, ".example"))
		}
		if pages = append(pages, strings.Join(names, " ")); page.Next == "" {
			return strings.Join(pages, " | ")
		}
		s.Before, _ = strconv.ParseInt(page.Next, 10, 64)
	}
}

func (h watchedHome) live() {
	h.ask("127.0.0.2", "ads")
	h.ask("127.0.0.20", "both")
	h.ask("::1", "a_b")
	h.callTablet("Kim's")
	h.ask("127.0.0.2", "axb")
}

func (h watchedHome) wantPast() {
	h.t.Helper()
	for s, want := range map[api.Search]string{
		{}:                                   "both a_b axb | ads",
		{Client: "127.0.0.2"}:                "ads axb",
		{Client: "Kim's"}:                    "ads a_b axb",
		{Client: "02:00:5E:10:00:01"}:        "ads a_b axb",
		{Client: "Kim"}:                      "",
		{Words: "tablet BLOCKED"}:            "ads",
		{Words: "a_b"}:                       "a_b",
		{Words: "a%b"}:                       "",
		{Outcome: "blocked"}:                 "ads both",
		{Since: time.Now().Add(time.Minute)}: "",
		{Until: time.Now().Add(-time.Hour)}:  "",
		{Words: "xb", Since: time.Now().Add(-time.Hour), Until: time.Now().Add(time.Hour)}: "axb",
	} {
		if got := h.find(s); got != want {
			h.t.Errorf("%+v: got %q, want %q", s, got, want)
		}
	}
	for client, want := range map[string]string{
		"":      "[{127.0.0.2 3 Kim's 02:00:5e:10:00:01 } {127.0.0.20 1   }] [{ads.example 1   127.0.0.2} {both.example 1   127.0.0.20}]",
		"Kim's": "[{127.0.0.2 3 Kim's 02:00:5e:10:00:01 }] [{ads.example 1   127.0.0.2}]",
	} {
		a, err := h.Activity(h.t.Context(), time.Hour, client)
		if got := fmt.Sprint(a.TopClients, a.TopBlocked); got != want || err != nil {
			h.t.Errorf("activity of %q: got %s, %v", client, got, err)
		}
	}
	if l := h.Status().Lists; l[0].Hits+l[1].Hits != 2 || l[0].UniqueHits != 1 || l[1].UniqueHits != 0 {
		h.t.Errorf("got %+v", l)
	}
}

func TestThePastIsSearchedAndSummedUpByDevice(t *testing.T) {
	h := startWatchedHome(t, watchedHomeFlags(t)...)
	h.live()
	h.wantPast()
	if got := h.find(api.Search{Outcome: "lost"}); !strings.Contains(got, "not one of local, blocked") {
		t.Errorf("an unknown outcome: %s", got)
	}
	if _, err := h.Activity(t.Context(), 7*24*time.Hour, ""); err == nil {
		t.Error("a week is shown without a history")
	}
}

func TestAHistoryShowsTheSamePastAfterARestartUntilItIsCleared(t *testing.T) {
	flags := append(watchedHomeFlags(t), "--history=7d", "--state-dir", t.TempDir())
	t.Run("before", func(t *testing.T) {
		h := startWatchedHome(t, flags...)
		h.live()
		h.wantPast()
	})
	h := startWatchedHome(t, flags...)
	h.callTablet("Kim's")
	h.wantPast()
	if week, err := h.Activity(t.Context(), 7*24*time.Hour, ""); err != nil || len(week.Intervals) != 168 || len(week.TopBlocked) != 2 {
		t.Errorf("got %+v, %v", week, err)
	}

	h.ask("127.0.0.2", "ads")
	cleared, err := h.ClearHistory()
	a, _ := h.Activity(t.Context(), time.Hour, "")
	if got := h.find(api.Search{}); got != "" || len(a.TopBlocked) > 0 || h.Status().Lists[0].Hits > 0 || cleared.Oldest != nil || err != nil {
		t.Errorf("after clearing: %q, %v, %+v, %v", got, a.TopBlocked, cleared, err)
	}
}

func TestAHistoryNeedsAStateDirectoryAndNoAdminAddress(t *testing.T) {
	flags := []string{"--history=7d", "-u", dnstest.Start(t, dnstest.UDP, dnstest.Echo).URL()}
	cfg := load(t, flags...)
	if _, err := Start(cfg, configtest.Logger(t, io.Discard, cfg), Options{}); err == nil || !strings.Contains(err.Error(), "--state-dir") {
		t.Errorf("got %v", err)
	}
	flags = append(flags, "--state-dir", t.TempDir())
	t.Run("unwatched", func(t *testing.T) { start(t, io.Discard, flags...)("a.example.") })
	if got := startWatchedHome(t, append(flags, "--admin=127.0.0.1:0")...).find(api.Search{}); got != "a" {
		t.Errorf("got %q", got)
	}
}
