package main

import (
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func hotel() api.Network {
	return api.Network{
		State: api.Portal, SignInPage: "http://login.hotel.example/\x1b[2J\r\n\u009b", NAT64Prefix: "64:ff9b::/96",
		Problems: []string{"cannot read\a a file"},
		Links: []api.Link{
			{Name: "wlan0", Servers: []string{"192.0.2.1:53"}, Domains: []string{"lan"}, PublicDomains: []string{"hotel.example"}, IgnoredDomains: []string{"com"}},
			{Name: "tun\x1b0", VPN: true, Servers: []string{"10.8.0.1:53", "10.8.0.2:53"}},
		},
	}
}

// wantText checks that text has all of parts, however it is aligned, and nothing that a terminal obeys.
func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
	if strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
		t.Errorf("a control character in %q", text)
	}
}

func TestStatusShowsTheNetwork(t *testing.T) {
	n := hotel()
	n.OpenUntil = new(time.Date(2030, 1, 1, 12, 5, 0, 0, time.Local))
	wantText(t, statusResult{Network: &n}.String(),
		"network: portal", `sign-in page: http://login.hotel.example/\x1b[2J\r\n\u009b`, "in the clear until 12:05:00",
		"NAT64 prefix: 64:ff9b::/96", `problem: cannot read\a a file`,
		"wlan0 192.0.2.1:53 lan; after NXDOMAIN: hotel.example; ignored: com", `tun\x1b0 (VPN) 10.8.0.1:53, 10.8.0.2:53 -`)
	wantText(t, statusResult{Network: &api.Network{State: api.Offline}}.String(), "network: offline", "links: none")
	if text := (statusResult{}).String(); strings.Contains(strings.ToLower(text), "link") {
		t.Errorf("a relay that does not follow the network shows:\n%s", text)
	}
}
