package config

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/transport"
)

// describeRoutes gives "domain, domain>host+host; ...; default hosts".
func describeRoutes(c *Config) string {
	var parts []string
	for _, r := range c.Routes {
		parts = append(parts, r.Summary()+">"+strings.ReplaceAll(upstreamHosts(&Config{Upstreams: r.Upstreams}), " ", "+"))
	}
	return strings.Join(append(parts, upstreamHosts(c)), "; ")
}

func TestRoutesFromEverySource(t *testing.T) {
	const file = "upstream: [10.0.0.9, '[/a/]10.0.0.1']\nroutes:\n- domains: [b, c]\n  upstream: 10.0.0.2\n"
	for want, in := range map[string]input{
		"a, b>10.0.0.1; cloudflare-dns.com":            {flags: "-u [/a/b/]10.0.0.1"},
		"a>10.0.0.1+::1; b>10.0.0.1; 10.0.0.9":         {flags: "-u [/a/b/]10.0.0.1 -u 10.0.0.9 -u [/A./][::1]:53 -u [/a/]10.0.0.1:53"},
		"xn--bcher-kva.example, _x.b, c>::1; 10.0.0.9": {flags: "-u [/*.Bücher。example/._x.b./c/]::1 -u 10.0.0.9"},
		"a>d.example; b>10.0.0.2; 10.0.0.9":            {env: map[string]string{"UPSTREAM": "[/a/]https://d.example/q?x=1,2,[/b/]10.0.0.2,10.0.0.9"}},
		"a>10.0.0.1; b, c>10.0.0.2; 10.0.0.9":          {file: file},
		"a>10.0.0.1; b, c>10.0.0.2; d.example":         {file: file, flags: "--doh d.example"},
		"b>10.0.0.3; c>10.0.0.2; 10.0.0.9":             {file: file, flags: "-u [/b/]10.0.0.3"},
		"c>10.0.0.3; b>10.0.0.2; 10.0.0.9":             {file: file, env: map[string]string{"UPSTREAM": "[/c/]10.0.0.3"}},
		"0/25.2.0.192.in-addr.arpa>::1+::2; cloudflare-dns.com": {
			file: "routes:\n  domains: 0/25.2.0.192.in-addr.arpa\n  upstream: ['::1', '::2']\n",
		},
		"a, b, c, d, e and 2 more>::1; cloudflare-dns.com": {file: "upstream: '[/a/b/c/d/e/f/g/]::1'\nroutes:\n"},
	} {
		t.Run("", func(t *testing.T) {
			c := mustLoad(t, in.loader(t))
			equal(t, describeRoutes(c), want)
			equal(t, c.Warnings, nil)
		})
	}
}

func TestMistakesInRoutesAndUpstreamSettings(t *testing.T) {
	for _, tc := range []struct {
		in           input
		place, cause string
	}{
		{input{file: "route: []"}, "c.yaml:1", `did you mean "routes"?`},
		{input{file: "routes:\n- upstream: ::1\n  domain: a"}, "c.yaml:3", `did you mean "domains"?`},
		{input{file: "routes:\n- domains: a\n  domains: b"}, "c.yaml:3", "already set on line 2"},
		{input{file: "routes:\n\n- domains: a"}, "c.yaml:3: routes", `no "upstream"`},
		{input{file: "routes:\n- upstream: ::1\n  domains: []"}, "c.yaml:2: routes", `no "domains"`},
		{input{file: "routes: [a]"}, "c.yaml:1: routes", "the keys domains, upstream"},
		{input{file: "routes:\n- domains:\n  - a\n  - b..c"}, "c.yaml:4: domains", "empty label"},
		{input{file: "routes:\n- domains: 10.0.0.0/8"}, "c.yaml:2: domains", "in-addr.arpa"},
		{input{file: "routes:\n- domains: a, b"}, "c.yaml:2: domains", "write a list"},
		{input{file: "routes:\n- domains: https://me:secret@a/secret"}, "c.yaml:2: domains", "the name alone"},
		{input{file: "routes:\n- domains: a\n  upstream: 10.0.0.1:0"}, "c.yaml:3: upstream", "port"},
		{input{file: "routes:\n- upstream: ::1\n  domains: *.a"}, "c.yaml:3", "wildcard in quotes"},
		{input{file: "upstream: [/a/]10.0.0.1"}, "c.yaml:1", "route in quotes"},
		{input{flags: "-u [/a]https://me:secret@b"}, "--upstream", "has the form"},
		{input{flags: "-u [/]::1"}, "--upstream", "domain is empty"},
		{input{flags: "-u [//]::1"}, "--upstream", "domain is empty"},
		{input{flags: "-u [/./]::1"}, "--upstream", "needs a domain"},
		{input{flags: "-u [/a*.b/]::1"}, "--upstream", "wildcard"},
		{input{flags: "-u [/a/]"}, "--upstream", "address is empty"},
		{input{flags: "-u [/a/]#"}, "--upstream", "repeat the default"},
		{input{flags: "--fallback [/a/]::1"}, "--fallback", "prefix"},
		{input{flags: "--strategy parallels"}, "--strategy", `did you mean "parallel"?`},
		{input{flags: "--proxy ftp://me:secret@a"}, "--proxy", "socks5://"},
		{input{flags: "--prefetch=fasle"}, "--prefetch", `did you mean "false"?`},
		{input{flags: "--serve-stale -1s"}, "--serve-stale", "from 0s to 720h"},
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

func TestSwitchesAndUndoing(t *testing.T) {
	const file = "prefetch: off\nproxy: http://a\nstate-dir: state\nstrategy: ordered\nserve-stale: 0\nfallback: ::1\n"
	describe := func(c *Config) string {
		return fmt.Sprintf("%t %t %t %q", c.Prefetch, c.RebindProtection, c.Proxy != nil, c.StateDir)
	}
	c := mustLoad(t, input{file: file}.loader(t))
	equal(t, describe(c), `false false true "state"`)
	equal(t, fmt.Sprint(c.Strategy == transport.Ordered, c.ServeStale, c.Fallback), "true 0s [udp://[::1]]")
	c = mustLoad(t, input{file: file, flags: "--prefetch --rebind-protection --proxy= --state-dir="}.loader(t))
	equal(t, describe(c), `true true false ""`)
}

func TestEntriesMayBeIndentedWithTabs(t *testing.T) {
	for _, entry := range []string{"\t- %s\n\t\t%s", "\t-\t%s\n\t\t%s", "\t- %s\n\t  %s", "- %s\n\t%s"} {
		text := "routes:\n" + fmt.Sprintf(entry, "domains: corp.example", "upstream: 10.0.0.53")
		if c, err := (input{file: text}).loader(t).Load(); err != nil || len(c.Routes) != 1 {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestTabAmongSpacesIsNamed(t *testing.T) {
	_, err := input{file: "routes:\n  - domains: corp.example\n\tupstream: 10.0.0.53"}.loader(t).Load()
	if !strings.Contains(fmt.Sprint(err), "tabs and spaces") {
		t.Errorf("got %v", err)
	}
}
