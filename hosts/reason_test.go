package hosts

import (
	"fmt"
	"io"
	"strings"
	"testing"
)

type addFunc func(*Builder, string, io.Reader) (Report, error)

var listAndTable = map[string]addFunc{"list": (*Builder).AddBlocklist, "table": (*Builder).AddTable}

func TestAForeignFileIsRefusedByName(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{
		{"CSV", "id,type,domain,enabled\n1,1,a.test,1"},
		{"CSV", "timestamp,domain,query_type\n2026-01-02T03:04:05+00:00,a.test,A"},
		{"CSV", "# feed\n\"77\",\"2026-01-02 03:04:05\",\"http://a.test/x\",\"online\""},
		{"TSV", "a.test\tmalware\t2026\nb.test\tphishing\t2025"},
		{"ranking", "1,a.test\r\n2,b.test"},
		{"ranking", "GlobalRank,TldRank,Domain\n1,1,a.test\n2,2,b.test"},
		{"lease", "1767225600 02:00:00:00:00:01 192.168.1.5 nas 01:02:00:00:00:00:01\nduid 00:01:00:01"},
		{"lease", "authoring-byte-order little-endian;\nlease 192.168.1.5 {\n  starts 4 2026/01/01 00:00:00;\n}"},
		{"lease", "address,hwaddr,client_id,valid_lifetime\n192.168.1.5,02:00:00:00:00:01,,3600"},
		{"IP addresses", "192.0.2.0/24 ; SBL1\n2001:db8::/32\n192.0.2.1-192.0.2.9"},
		{"URLs", "http://a.test/x.exe\nhttps://b.test/?a=1,2"},
		{"JSON", "[\n\"a.test\",\n\"b.test\"\n]"},
		{"sing-box", "{\n\"version\": 2,\n\"rules\": [{\"domain_suffix\": [\"a.test\"]}]}"},
		{"sing-box", "SRS\x01\x78\xda\x00"},
		{"v2ray", "\n\x91\x02\n\x03ADS\x12\x0a\x08\x02\x12\x06a.test"},
		{"v2ray", `{"routing": {"rules": [{"domain": ["a.test"], "outboundTag": "block"}]}}`},
		{"Little Snitch", `{"name": "x", "denied-remote-domains": ["a.test"]}`},
		{"SQLite", "SQLite format 3\x00\x10\x00\x01\x01" + strings.Repeat("\x00", 600)},
		{"Git LFS", "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12"},
		{"YAML", "dns:\n  port: 53\n  upstream_dns:\n    - https://a.test/dns-query"},
		{"TOML", "listen_addresses = ['127.0.0.1:53']\n[sources]\ncache = true"},
		{"INI", "[Resolve]\nDNS=192.0.2.1\nCache=yes"},
		{"resolv.conf", "search lan\noptions edns0"},
		{"Squid", "acl ads dstdomain .a.test\nhttp_access deny ads"},
		{"Privoxy", "{+block{Ads}}\n/banner/"},
		{"MikroTik", "/ip dns static\nadd address=127.0.0.1 name=a.test"},
		{"PAC", "function FindProxyForURL(url, host) {\n  return \"DIRECT\";\n}"},
		{"error message", "404: Not Found"},
		{"error message", "Too Many Requests"},
		{"prose", "This list has moved, see the new page.\nThank you for using it"},
	} {
		for kind, add := range listAndTable {
			if _, err := add(new(Builder), "f", strings.NewReader(c[1])); err == nil || !strings.Contains(err.Error(), c[0]) {
				t.Errorf("%q as a %s: got %v, want %q", c[1], kind, err, c[0])
			}
		}
	}
}

func TestAListGivenAsATableIsNamed(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"domain:a.test\nfull:b.test":                 "v2fly",
		"DOMAIN-SUFFIX,a.test,REJECT":                "Surge",
		"host-suffix, a.test, reject":                "Quantumult",
		"payload:\n  - '+.a.test'":                   "Clash",
		"address /a.test/#":                          "SmartDNS",
		"=a.test\nads.*":                             "dnscrypt-proxy",
		`zone "a.test" { type master; file "no"; };`: "BIND",
		"W0F1dG9Qcm94eSAwLjIuOV0KfHxhLnRlc3QK":       "AutoProxy",
	} {
		_, err := new(Builder).AddTable("f", strings.NewReader(text))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "--blocklist") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestASkippedLineOfAListGetsItsTrueReason(t *testing.T) {
	t.Parallel()
	for want, lines := range map[string][]string{
		"CSV":                {"1,a.test", "a.test;malware", `"a.test","x"`},
		"lease":              {"0 02:00:00:00:00:01 192.168.1.5 nas *"},
		"resolv.conf":        {"nameserver 192.0.2.1"},
		"a network":          {"192.0.2.1", "192.0.2.0/24", "2001:db8::1"},
		"--hosts":            {"cname=a.test,b.test", "||a.test^$dnsrewrite=NOERROR;MX;1 b.test"},
		"prose":              {"see a.test for more"},
		"no known syntax":    {"f(x)'"},
		"about a URL":        {"/ads,300/", "||a.test/a,b", "&ad=1", "_ad,300_", "a.test/ads"},
		"about IP addresses": {`/^192\.0\.2\.(1[0-9]|2)$/`, `^(\d{1,3}\.){3}\d{1,3}$`, `/^192\.0\.2\.\d+:/`, `^10\.1\.`, `@@/^192\.0\.2\./`},
	} {
		for _, line := range lines {
			report, err := new(Builder).AddBlocklist("l", strings.NewReader("good.test\n"+line))
			if err != nil || report.Rules != 1 || report.Skipped != 1 || !strings.Contains(report.Problems[0].Reason, want) {
				t.Errorf("%q: got %+v, %v; want %q", line, report.Problems, err, want)
			}
		}
	}
}

func TestARegexAboutNamesWithNumbersIsARule(t *testing.T) {
	t.Parallel()
	for _, line := range []string{`^[0-9]+\.`, `/^\d+\.\d+\./`, `^(\d+\.){4}`, `^1\.2\.3\.4\.test$`, `^1\.|^2\.|^3\.`, `/^360\..*$/`} {
		if report, err := new(Builder).AddBlocklist("l", strings.NewReader(line)); err != nil || report.Rules != 1 {
			t.Errorf("%q: got %+v, %v", line, report, err)
		}
	}
}

func TestABlocklistWarnsOfWhatWasHardlyMeant(t *testing.T) {
	t.Parallel()
	var sink string
	for i := range sinkLines {
		sink += fmt.Sprintf("192.168.1.2 ad%d.test\n", i)
	}
	for list, want := range map[string]string{
		"0.0.0.0 a.test\n192.168.1.5 nas.test":                          `line 2, "192.168.1.5 nas.test": ` + warnLANAddr,
		"address=/a.test/10.0.0.1\nb.test fd00::1":                      "and 1 more: " + warnLANAddr,
		"a.test A 172.16.0.1":                                           "--hosts",
		"local-zone: a.test static\nlocal-data: \"a.test A 10.0.0.1\"":  "--hosts",
		sink + "192.168.1.5 nas.test":                                   "--hosts",
		"a.test\nx##y\n1,b.test\n2,c.test":                              "most of it was skipped (3 skipped, 1 taken); the commonest reason: the line is a row of CSV",
		"127.0.0.1 a.test\n:: b.test\n192.0.2.1 c.test\nfe80::1 local ": "",
		"a.test\n10.0.0.1 b..test":                                      "",
		sink:                                                            "",
	} {
		report, err := new(Builder).AddBlocklist("l", strings.NewReader(list))
		if got := strings.Join(report.Warnings, "\n"); err != nil || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: got %q, %v; want %q", list, got, err, want)
		}
	}
}

func TestAResolvConfGivenAsATableGetsAWarning(t *testing.T) {
	t.Parallel()
	report, err := new(Builder).AddTable("t", strings.NewReader("nameserver 192.0.2.1"))
	if err != nil || len(report.Warnings) != 1 || !strings.Contains(report.Warnings[0], "resolv.conf") {
		t.Errorf("got %+v, %v", report, err)
	}
}
