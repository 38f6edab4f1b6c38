package config

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestListsClientsAndRoutesByList(t *testing.T) {
	c := mustLoad(t, input{
		env: map[string]string{"ALLOWLIST": "a.txt, https://a.example/b"},
		file: `blocklist: [./ads.txt, "https://a.example//x"]
clients:
  - {name: kids, match: [10.0.0.77/26, "::ffff:10.0.0.1"], blocklist: [./b.txt, b.txt], allowlist: "http://a.example/c"}
  - {match: 10.0.0.65, filter: off, blocklist: b.txt}
routes:
  - {lists: ./near.conf, domains: a, upstream: ["::1", "::1"]}
`,
	}.loader(t))
	equal(t, fmt.Sprint(c.Blocklists, c.Allowlists, c.ListRefresh), "[ads.txt https://a.example//x] [a.txt https://a.example/b] 24h0m0s")
	var clients []string
	for _, c := range c.Clients {
		clients = append(clients, fmt.Sprint(c.Name, c.Match, c.Blocklists, c.Allowlists, c.Unfiltered))
	}
	equal(t, clients, []string{"kids[10.0.0.64/26 10.0.0.1/32] [b.txt] [http://a.example/c] false", "10.0.0.65/32[10.0.0.65/32] [b.txt] [] true"})
	equal(t, describeRoutes(c), "a>::1; near.conf>::1; cloudflare-dns.com")
	equal(t, c.Warnings, []string{`the client "10.0.0.65/32" has "filter: false", so its lists have no effect`})
}

func TestClientsByDeviceWithRulesAndSchedules(t *testing.T) {
	c := mustLoad(t, input{
		flags: "--block https://me@WWW.Video.test:8443/watch?v=http://b --allow *.school.test",
		file: `clients:
  - match: [02-00-00-00-00-AB, Kims-Tablet, "id:Kim"]
    upstream: tls://192.0.2.1
    safe-search: true
    schedules: [{from: 21:00, to: 7:00, days: [sun-tue, Thursday], block: "*"}]
`,
	}.loader(t))
	kim := c.Clients[0]
	equal(t, fmt.Sprint(c.Block, c.Allow, kim.Match), "[www.video.test] [school.test] [02:00:00:00:00:ab kims-tablet id:kim]")
	equal(t, fmt.Sprint(len(kim.Upstreams), kim.SafeSearch, kim.Schedules[0].Window, kim.Schedules[0].Block), "1 true 21:00-07:00 on mon, tue, thu, sun [.]")
}

func TestMistakesInListsAndClients(t *testing.T) {
	for _, tc := range []struct {
		in           input
		place, cause string
	}{
		{input{flags: "--list-refresh 59s"}, "--list-refresh", "from 1m"},
		{input{flags: "--blocklist ftp://me:secret@a/b"}, "--blocklist", "https://"},
		{input{flags: "--blocklist https://a/secret,https://b/c"}, "--blocklist", "several URLs"},
		{input{flags: "--allowlist https://me:secret/b"}, "--allowlist", "not valid"},
		{input{flags: "--allowlist https:///secret"}, "--allowlist", "no host"},
		{input{flags: "--blocklist https:/me:secret@a/b"}, "--blocklist", "must start with"},
		{input{flags: "--blocklist me:secret@a/b"}, "--blocklist", "must start with"},
		{input{flags: "--blocklist https://me:1/secret@a/b"}, "--blocklist", "%2F"},
		{input{flags: "--hosts https://a/secret"}, "--hosts", "use --blocklist"},
		{input{file: "clients:\n- name: a"}, "c.yaml:2: clients", `no "match"`},
		{input{file: "clients:\n- match: 10.0.0.x"}, "c.yaml:2: match", "not an IP address"},
		{input{file: "clients:\n- match: id:my.phone"}, "c.yaml:2: match", "not an ID"},
		{input{file: "clients:\n- match: ::1\n  schedules: {from: 21:00, block: a.test}"}, "c.yaml:3: schedules", `"to"`},
		{input{file: "clients:\n- match: ::1\n  schedules: {from: 21:00, to: 7:00}"}, "c.yaml:3: schedules", `"blocklist"`},
		{input{flags: "--block http://me:secret@192.0.2.1/a"}, "--block", "is an address"},
		{input{file: "clients:\n- match: ::1\n  blocklists: a"}, "c.yaml:3", `did you mean "blocklist"?`},
		{input{file: "clients:\n- {name: a, match: 10.0.0.0/24}\n- {name: b, match: 10.0.0.9/24}"}, "c.yaml:3: clients", `10.0.0.0/24 is in both "a" and "b"`},
	} {
		t.Run(tc.cause, func(t *testing.T) {
			_, err := tc.in.loader(t).Load()
			e, ok := errors.AsType[*Error](err)
			if !ok || e.Place != tc.place || !strings.Contains(e.Cause.Error(), tc.cause) || strings.Contains(e.Error(), "secret") {
				t.Errorf("got %v, want %s: ...%s...", err, tc.place, tc.cause)
			}
		})
	}
}
