package hosts

import (
	"fmt"
	"io"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// contents prints a match's addresses and records, the latter as miekg/dns reads them.
func contents(t *testing.T, m Match) string {
	t.Helper()
	var all []string
	if m.Blocked() {
		all = append(all, "blocked")
	}
	for _, addr := range m.Addrs() {
		all = append(all, addr.String())
	}
	for _, r := range m.Records() {
		rr, _, err := dns.UnpackRRWithHeader(dns.RR_Header{Rrtype: uint16(r.Type), Rdlength: uint16(len(r.Data))}, r.Data, 0)
		if err != nil {
			t.Fatalf("%+v: %v", r, err)
		}
		text := dns.Type(r.Type).String() + " " + strings.SplitN(rr.String(), "\t", 5)[4]
		if r.HasTTL {
			text = fmt.Sprint(r.TTL, " ", text)
		}
		all = append(all, text)
	}
	return strings.Join(all, ", ")
}

var recordSamples = []struct{ table, name, want string }{
	{"www.test CNAME Nas.Test.", "www.test", "CNAME nas.test."},
	{"www.test. 1h IN CNAME nas ; why", "www.test", "3600 CNAME nas."},
	{"www.test in 60 txt \"a # b; c\" \"d\" # why", "www.test", `60 TXT "a # b; c" "d"`},
	{"_sip._tcp.test SRV 1 2 5060 pbx.test", "_sip._tcp.test", "SRV 1 2 5060 pbx.test."},
	{"mx MX 10 a.test\nmx MX 20 b.test\nmx MX 10 a.test", "mx", "MX 10 a.test., MX 20 b.test."},
	{"5.2.0.192.in-addr.arpa PTR nas.test", "5.2.0.192.in-addr.arpa", "PTR nas.test."},
	{"a.test HTTPS 1 . alpn=h2", "a.test", `HTTPS 1 . alpn="h2"`},
	{"a.test TYPE65280 \\# 2 abcd", "a.test", `TYPE65280 \# 2 abcd`},
	{"a.test A 192.0.2.1\na.test 5 AAAA ::2", "a.test", "192.0.2.1, ::2, 5 AAAA ::2"},
	{"a.test A 0.0.0.0", "a.test", "blocked"},
	{"*.test CNAME nas", "a.b.test", "CNAME nas."},
	{"*.test CNAME nas", "test", ""},
	{"$ORIGIN home.test.\n$TTL 9\n@ MX 1 mail", "home.test", "9 MX 1 mail.home.test."},
	{"$ORIGIN home.test.\nwww CNAME @", "www.home.test", "CNAME home.test."},
	{"mx 192.0.2.1", "mx", "192.0.2.1"},

	{"address=/a.test/b.test/192.0.2.1\naddress=/b.test/::2", "x.b.test", "192.0.2.1, ::2"},
	{"address=/a.test/", "x.a.test", "blocked"},
	{"address=/#/192.0.2.1", "any.example", "192.0.2.1"},
	{"host-record=a,a.test,192.0.2.1,::2", "a.test", "192.0.2.1, ::2"},
	{"host-record=a.test,192.0.2.1,,60", "a.test", "192.0.2.1, 60 A 192.0.2.1"},
	{"cname=a.test, b.test,nas,60", "b.test", "60 CNAME nas."},
	{`txt-record=a.test,"x, \"y\" ",z # why`, "a.test", `TXT "x, \"y\" " "z"`},
	{"txt-record=a.test", "a.test", `TXT ""`},
	{"srv-host=_ldap._tcp.test,dc.test,389,1,2", "_ldap._tcp.test", "SRV 1 2 389 dc.test."},
	{"srv-host=_ldap._tcp.test", "_ldap._tcp.test", "SRV 0 0 1 ."},
	{"mx-host=a.test,mail.test", "a.test", "MX 1 mail.test."},
	{"ptr-record=_http._tcp.test,web.test", "_http._tcp.test", "PTR web.test."},

	{"||a.test^$dnsrewrite=192.0.2.1", "x.a.test", "192.0.2.1"},
	{"|a.test^$dnsrewrite=nas.test", "x.a.test", ""},
	{"|a.test^$important,dnsrewrite=nas.test", "a.test", "CNAME nas.test."},
	{"||a.test^$dnsrewrite=NOERROR;AAAA;::2", "a.test", "::2"},
	{"||a.test^$dnsrewrite=NOERROR;MX;32 mail.test", "a.test", "MX 32 mail.test."},
	{`||a.test^$dnsrewrite=NOERROR;TXT;v=1\, b; # c`, "a.test", `TXT "v=1, b; # c"`},
	{"||a.test^$dnsrewrite=REFUSED", "a.test", "blocked"},
	{"/^n[0-9]\\./$dnsrewrite=192.0.2.1", "n1.test", "192.0.2.1"},

	{"www.a.test safe.b.test", "x.www.a.test", "CNAME safe.b.test."},
	{"=a.test safe.b.test", "www.a.test", ""},
	{"=a.test 192.0.2.1", "a.test", "192.0.2.1"},
	{"www.search.* safe.b.test # why", "www.search.co.uk", "CNAME safe.b.test."},
	{"ads.* 192.0.2.1\nads.* ::2", "ads.test", "192.0.2.1, ::2"},
	{"ads.* 192.0.2.1", "uploads.test", ""},
	{"ads.* 192.0.2.1\n0.0.0.0 *.test", "ads.test", "blocked"},

	{"0.0.0.0 localhost ads.test", "localhost", ""},
	{"0.0.0.0 localhost ads.test", "ads.test", "blocked"},
}

func TestTablesTakeRecordsInEachSyntaxAndKeepThemThroughReuse(t *testing.T) {
	t.Parallel()
	for _, c := range recordSamples {
		trie := build(t, c.table)
		var b Builder
		if err := b.Reuse(trie, "t0"); err != nil {
			t.Fatal(err)
		}
		for _, trie := range []*Trie{trie, b.Build()} {
			if got := contents(t, trie.Lookup(mustName(t, c.name), wire.TypeANY)); got != c.want {
				t.Errorf("%q: %s has %q, want %q", c.table, c.name, got, c.want)
			}
		}
	}
}

func TestBadRecordsAreSkippedWithTheirCause(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"a.test MX mail.test":                 "not valid for its type",
		"a.test A ::2":                        "IP address is not valid",
		"a.test 4000000000 TXT x":             "TTL",
		"a.test ANY x":                        "only for queries",
		"a.test CNAME .":                      "RPZ",
		"IN MX 1 mail.test":                   "its own name",
		"a.test SOA ns.test. me.test. (":      "one line",
		"$INCLUDE other.zone":                 "$ORIGIN and $TTL",
		"server=/a.test/192.0.2.1":            "route",
		"cname=a.test":                        "lacks",
		"mx-host=a.test,5":                    "lacks",
		"host-record=a.test":                  "lacks",
		"||a.test^$dnsrewrite=::2,client=me":  "modifier",
		"||a.test^$dnsrewrite=NOTIMP":         "keywords",
		"|a.test^$dnsrewrite=NOERROR;MX;1 !b": "character",
		"||a.test^$dnsrewrite=NOERROR;A":      "NOERROR;TYPE;data",
		"hello world":                         "IP name",
	} {
		report, err := new(Builder).AddTable("t", strings.NewReader("::2 good.test\n"+line))
		if err != nil || report.Rules != 1 || report.Skipped != 1 || !strings.Contains(report.Problems[0].Reason, want) {
			t.Errorf("%q: got %+v and %v, want a reason with %q", line, report, err, want)
		}
	}
}

func TestRecordsOfOtherTypesCountLast(t *testing.T) {
	t.Parallel()
	trie := build(t, "192.0.2.1 *.home.test\nhome.test MX 1 mail\nnote.test TXT hi\n*.wild.test TXT hi\n0.0.0.0 *.note.test")
	for _, c := range []struct {
		name string
		typ  uint16
		want string
	}{
		{"home.test", dns.TypeA, "192.0.2.1"},
		{"home.test", dns.TypeMX, "MX 1 mail."},
		{"note.test", dns.TypeA, `TXT "hi"`},
		{"a.wild.test", dns.TypeA, ""},
		{"a.wild.test", uint16(EveryType), `TXT "hi"`},
	} {
		if got := contents(t, trie.Lookup(mustName(t, c.name), wire.Type(c.typ))); got != c.want {
			t.Errorf("%s type %d: got %q, want %q", c.name, c.typ, got, c.want)
		}
	}
}

func TestAPatternGivesAnAddressNoName(t *testing.T) {
	t.Parallel()
	addr := netip.MustParseAddr("192.0.2.1")
	if name, _ := build(t, "ads.* 192.0.2.1").Reverse(addr); name != nil {
		t.Errorf("got %v, want no name", name)
	}
	if name, m := build(t, "ads.* 192.0.2.1\n192.0.2.1 nas").Reverse(addr); name.String() != "nas" || m.Line() != 2 {
		t.Errorf("got %v from line %d, want nas from line 2", name, m.Line())
	}
}

func TestRecordsOfANameAreLimited(t *testing.T) {
	t.Parallel()
	var table strings.Builder
	for i := range maxRecords + 1 {
		fmt.Fprintf(&table, "a.test TXT %d\n", i)
	}
	if _, err := new(Builder).AddTable("t", strings.NewReader(table.String())); err == nil || !strings.Contains(err.Error(), "1000 records") {
		t.Errorf("got %v", err)
	}
}

// joinLists builds each blocklist alone.
func joinLists(t *testing.T, lists ...string) *Trie {
	t.Helper()
	var tries []*Trie
	for i, list := range lists {
		var b Builder
		if report, err := b.AddBlocklist(fmt.Sprint("l", i), strings.NewReader(list)); err != nil || report.Skipped > 0 {
			t.Fatalf("%q: %+v, %v", list, report, err)
		}
		tries = append(tries, b.Build())
	}
	joined, err := Join(tries...)
	if err != nil {
		t.Fatal(err)
	}
	return joined
}

func TestAnExceptionForRewritesLiftsOnlyThose(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		block, exception string
		blocked          bool
	}{
		{"||a.test^$dnsrewrite=NXDOMAIN", "@@||www.a.test^$dnsrewrite", false},
		{"||www.a.test^$dnsrewrite=NXDOMAIN,important", "@@/^www/$important,dnsrewrite=NXDOMAIN;;", false},
		{"||a.test^$dnsrewrite=NXDOMAIN,important", "@@||a.test^$dnsrewrite", true},
		{"||a.test^$dnsrewrite=NXDOMAIN", "@@||a.test^$dnsrewrite,important", false},
		{"||a.test^$dnsrewrite=NXDOMAIN", "@@||a.test^$dnsrewrite=REFUSED", true},
		{"||a.test^$dnsrewrite=NXDOMAIN", "@@||b.a.test^$dnsrewrite", true},
		{"||a.test^$dnsrewrite=NXDOMAIN\n||test^", "@@||a.test^$dnsrewrite", true},
	} {
		for _, trie := range []*Trie{joinLists(t, c.block, c.exception), joinLists(t, c.block+"\n"+c.exception)} {
			if m := trie.Lookup(mustName(t, "www.a.test"), wire.TypeA); m.Blocked() != c.blocked || m.Allowed() {
				t.Errorf("%q with %q: the rule is %q", c.block, c.exception, m.Text())
			}
		}
	}
}

func TestEveryTypeIsBlockedOnlyIfNoneIsSpared(t *testing.T) {
	t.Parallel()
	var variants string // enough for a typeIndex
	for typ := range typeIndexMin {
		variants += fmt.Sprintf("||a.test^$dnstype=TYPE%d\n", 1000+typ)
	}
	for list, want := range map[string]bool{
		"||a.test^":                                true,
		"||a.test^$dnstype=AAAA":                   false,
		"||a.test^$dnstype=~A":                     false,
		"||a.test^$dnstype=AAAA\n||test^":          true,
		"||test^\n@@||a.test^$dnstype=A":           false,
		"||test^$important\n@@||a.test^$dnstype=A": true,
	} {
		for _, list := range []string{list, variants + list} {
			if got := joinLists(t, list).Filter(nil, mustName(t, "a.test"), EveryType).Blocked(); got != want {
				t.Errorf("%q: got %v", list, got)
			}
		}
	}
}

func TestJoinKeepsToTheLimitsForAllSources(t *testing.T) {
	t.Parallel()
	a, b := joinLists(t, "a.test"), joinLists(t, "b.test")
	a.views[0].used.memory, b.views[0].used.memory = defaultLimits.memory, 1
	if _, err := Join(a, a); err != nil {
		t.Errorf("one trie twice: %v", err)
	}
	if _, err := Join(a, b); err == nil {
		t.Error("no error")
	}
}

func FuzzRecords(f *testing.F) {
	for _, c := range recordSamples {
		f.Add(c.table, c.name)
	}
	f.Fuzz(func(t *testing.T, table, text string) {
		var b Builder
		_, err := b.AddTable("t", io.LimitReader(strings.NewReader(table), 4096))
		name, bad := wire.ParseName(text)
		if err != nil || bad != nil {
			return
		}
		for _, r := range b.Build().Lookup(name, wire.TypeANY).Records() {
			if r.Type != wire.TypeCNAME {
				continue
			}
			if target, err := wire.ParseName(wire.Name(r.Data).String()); err != nil || string(target) != string(r.Data) {
				t.Errorf("the target %q is no name", r.Data)
			}
		}
	})
}
