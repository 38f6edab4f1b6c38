package hosts

import (
	"encoding/base64"
	"slices"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/wire"
)

const autoProxySample = "[AutoProxy 0.2.9]\n! sites\n||a.test\n@@||ok.a.test\n|http://b.test/\n|https://*.c.test\n.d.test\n||goog\n|http://cdn*.e.test/\n|http://f.test/news\n|http://192.0.2.1/\n"

// The lists of other programs, with the verdicts of checkVerdicts.
var foreignSamples = []struct {
	syntax, list, verdicts string
	skipped                int
}{
	{"v2fly", "domain:a.test\nFULL: b.test @cn # why\nkeyword:beacon\nregexp:^c[0-9]+\\.test$ @ads\ndomain:zip", "x.a.test b.test -x.b.test mybeacon.org c7.test -c.test x.zip", 0},
	{"v2fly", "a.test @ads\nb.test @own &list\ndomain:c.test:@ads,@cn\nregexp:^d\\.test$:@ads", "x.a.test b.test x.c.test d.test", 0},
	{"v2fly", "full:a.test\ninclude:b.test @ads\nfull:c.test 192.0.2.1\nkeyword:\nkeyword:.\nregexp:\nkeyword:*", "a.test -b.test -c.test", 6},
	{"v2fly", "a.test\nmov\ninclude:other\nzip\nlocalhost\nfull:b.test", "-x.mov x.zip -localhost", 2},

	{"clash", "[Rule]\nDOMAIN,a.test\ndomain-suffix, b.test, reject-img // why\nHOST-KEYWORD,beacon,REJECT\nHOST,c.test,extended-matching", "a.test -x.a.test x.b.test mybeacon.org c.test", 0},
	{"clash", "DOMAIN-WILDCARD,*.a.test\nHOST-WILDCARD,b?.*.test,reject\nDOMAIN-REGEX,^c{2,3}\\.test$,REJECT-DROP", "-a.test y.x.a.test b1.x.test -xb1.x.test cc.test -c.test", 0},
	{"clash", "DOMAIN,a.test,DIRECT\nHOST-SUFFIX,b.test,Rejected\nIP-CIDR,192.0.2.0/24,REJECT\nMATCH,REJECT\nAND,((DOMAIN,c.test),(NETWORK,UDP)),REJECT", "-a.test -b.test -c.test", 5},
	{"clash", "---\npayload:\n  - '+.a.test'\n  - \".b.test\" # why\n  - '*.c.test'\n  - d.test\n  - 'e.*.test'\n  - '192.0.2.0/24'", "a.test x.a.test -b.test y.x.b.test -c.test x.c.test -y.x.c.test d.test -x.d.test e.x.test -e.y.x.test", 1},
	{"clash", "payload:\n- DOMAIN-SUFFIX,a.test\n- 'DOMAIN,b.test,REJECT'\n- \"DOMAIN-REGEX,^c\\\\.test$\"", "x.a.test b.test c.test", 0},
	{"clash", "fake-ip-filter:\n - '+.a.test'\nrules:\n - DOMAIN,b.test,REJECT\n - DOMAIN,c.test,Proxy", "-a.test b.test -c.test", 3},
	{"clash", "+.a.test\n- b.test", "a.test x.a.test -b.test", 1},
	{"clash", "payload: []", "-a.test", 0},

	{"smartdns", "address /a.test/#\naddress /-.b.test/# # why\naddress /*.c.test/0.0.0.0,::\naddress /ok.a.test/-\naddress /*-d.test/#", "x.a.test b.test -x.b.test -c.test x.c.test +ok.a.test x-d.test -d.test", 0},
	{"smartdns", "address /a.test/#4\naddress #6\naddress /b.test/-6", "a.test -a.test/mx -c.test c.test/aaaa +b.test/aaaa", 0},
	{"smartdns", "domain-rules /a.test/ -no-cache -c none -address #\ndomain-rules /b.test/ -a #6\ndomain-rules /ok.a.test/ -a - -d no", "a.test -b.test b.test/aaaa +ok.a.test", 0},
	{"smartdns", "nameserver /a.test/home\ndomain-rules /b.test/ -a # -g kids\ngroup-begin kids\naddress /c.test/#\ngroup-end\naddress /d.test/#\naddress //#\naddress /domain-set:ads/#", "-a.test -b.test -c.test d.test", 5},

	{"dnscrypt", "=a.test\nmetrics.* # why\n*beacon*\nspot[0-9]*\n*.video.*", "a.test -x.a.test metrics.b.test -x.metrics.test mybeacon.org spot1.test -spot.test -hotspot1.test x.video.org", 0},
	{"dnscrypt", "[a-z0-9\\-_]*.a.test\nb?.test\nc*.d.test\n*e.test", "x.a.test -a.test b1.test -b.test c1.d.test -x.c1.d.test x.e.test -xe.test", 0},
	{"dnscrypt", "a.test @work\n*.b.* @sleep\nc.test@work\n=d.test\ne.test @ads\n192.0.2.*\n_ad.php?\n?ad=\n=728x90_", "-a.test -x.b.org -c.test -e.test", 8},
	{"regex", "^ad[0-9]*\\.\n.*beacon.*\nspot[0-9]+", "ad.test mybeacon.org hotspot1.test", 0},
	{"adblock", "[Adblock Plus 2.0]\n*ads*\nmetrics.*\n=a.test\nb*.test", "-ads.test -metrics.test -a.test x.b1.test", 3},
	{"adblock", "=adframe.\n||a.test^$third-party\n*ads*\nmetrics.*\n||b.test^", "-adframe -ads.test -metrics.test b.test", 4},

	{"bind", "/*\nMirrors\na.test\n0.0.0.0 b.test\n# end */\nzone \"c.test\" { type master; }; /* and\nd.test */\ne.test", "-a.test -b.test c.test -d.test e.test", 2},
	{"bind", "zone \"a.test\" { type master; notify no; file \"null.zone\"; }; // why\nzone \"b.test.\" IN {type primary; file \"/etc//db.empty\";};", "a.test x.a.test x.b.test", 0},
	{"bind", "zone \"a.test\"\n{\n type master; # why }\n\n allow-query { any; };\n file \"null.zone\";\n};\n/*\nzone \"b.test\" {\n type master;\n};\n*/\nzone \"c.test\" { /* x */ type master; };", "a.test -b.test c.test", 0},
	{"bind", "zone \"a.test\" {\n type forward;\n forwarders { 192.0.2.1; };\n};\nzone \"b.test\" { type master; file \"db.b.test\"; };\nzone \".\" { type hint; };", "-a.test -b.test", 3},
	{"bind", "zone \"a.test\" { type master;\nzone \"b.test\" { type master; };\nzone \"c.test\" {\nd.test", "-a.test b.test -c.test d.test", 2},

	{"autoproxy", autoProxySample, "x.a.test +ok.a.test b.test -x.b.test -c.test x.c.test x.d.test x.goog cdn1.e.test -f.test", 2},
	{"autoproxy", "\ufeff" + inBase64(autoProxySample), "x.a.test +ok.a.test b.test cdn1.e.test -f.test", 2},
}

func inBase64(text string) (lines string) {
	for line := range slices.Chunk([]byte(base64.StdEncoding.EncodeToString([]byte(text))), 64) {
		lines += string(line) + " \r\n"
	}
	return lines
}

func TestTheListsOfOtherProgramsMeanWhatTheyDoThere(t *testing.T) {
	t.Parallel()
	for _, c := range foreignSamples {
		b := new(Builder)
		report, err := b.AddBlocklist("l", strings.NewReader(c.list))
		if err != nil || report.Skipped != c.skipped || !slices.Contains(report.Syntaxes, c.syntax) {
			t.Errorf("%q: got %+v, %v", c.list, report, err)
		}
		checkVerdicts(t, b.Build(), c.list, c.verdicts)
	}
}

func TestARouteTakesTheNamesOfRulesThatDoNotBlock(t *testing.T) {
	t.Parallel()
	for list, want := range map[string]bool{
		"DOMAIN-SUFFIX,a.test,Proxy":              true,
		"payload:\n - '*.a.test'":                 true,
		"full:a.test":                             true,
		"nameserver /a.test/office":               true,
		"domain-rules /a.test/ -n office":         true,
		"zone \"a.test\" {\n type forward;\n};":   true,
		inBase64("[AutoProxy]\n|https://a.test/"): true,
		"b.test\nnameserver /a.test/-":            false,
		"b.test\na.test @work":                    false,
	} {
		b := new(Builder)
		_, err := b.AddNames("l", strings.NewReader(list))
		if suffix, _ := b.Build().Listed(wire.Name("\x01x\x01a\x04test\x00")); err != nil || (suffix != nil) != want {
			t.Errorf("%q: got %q, %v", list, suffix, err)
		}
	}
}

func TestALineThatReadsTwoWaysTakesTheNarrowerWithAWarning(t *testing.T) {
	t.Parallel()
	for list, verdicts := range map[string]string{
		"spot[0-9]*":          "+spot1.test -hotspot.test",
		"! title\nspot[0-9]*": "+spot1.test -hotspot.test",
		"ad*.a.test":          "+ads.a.test -x.ads.a.test",
	} {
		b := new(Builder)
		report, err := b.AddAllowlist("l", strings.NewReader(list+"\n=b.test\nmetrics.*\n^c[0-9]*$"))
		if err != nil || len(report.Warnings) != 1 || !strings.Contains(report.Warnings[0], "narrower") {
			t.Errorf("%q: got %+v, %v", list, report, err)
		}
		checkVerdicts(t, b.Build(), list, verdicts)
	}
}

func TestBrokenBase64IsRefused(t *testing.T) {
	t.Parallel()
	whole := inBase64(autoProxySample)
	for list, want := range map[string]string{whole[:41]: "cut short", whole[:40] + "????" + whole[40:]: "damaged"} {
		if _, err := new(Builder).AddBlocklist("l", strings.NewReader(list)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", list, err, want)
		}
	}
}
