package hosts

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
	"github.com/dnsrelay/dnsrelay/wire"
)

// checkVerdicts takes names such as "a.test" (blocked), "+a.test" (allowed) and
// "-a.test" (neither), each with an optional "/type".
func checkVerdicts(t *testing.T, trie *Trie, list, verdicts string) {
	t.Helper()
	for verdict := range strings.FieldsSeq(verdicts) {
		text, typeName, _ := strings.Cut(strings.TrimLeft(verdict, "+-"), "/")
		name, err := wire.ParseName(text)
		if err != nil {
			t.Fatal(err)
		}
		qtype, ok := rrtype.ParseCommon([]byte(typeName))
		if !ok {
			qtype = wire.TypeA
		}
		m := trie.Lookup(name, qtype)
		allowed := verdict[0] == '+'
		if blocked := !allowed && verdict[0] != '-'; m.Blocked() != blocked || m.Allowed() != allowed || m.Addrs() != nil {
			t.Errorf("%q: want %s, got blocked %t, allowed %t, addresses %v", list, verdict, m.Blocked(), m.Allowed(), m.Addrs())
		}
	}
}

var syntaxSamples = map[string]string{
	"192.0.2.1 a.test b.test # c.test": "a.test b.test -x.a.test -c.test",
	"a.test 127.0.0.1":                 "a.test -x.a.test",
	"127.0.0.1 localhost localhost.localdomain local a.test\nfe80::1%lo0 localhost\n255.255.255.255 broadcasthost\n0.0.0.0 0.0.0.0": "a.test -localhost -local -broadcasthost -localhost.localdomain",

	"A.test.\n.b.test # why\n*.c.test\nпример.рф\n*.zip": "a.test x.a.test b.test x.b.test c.test x.c.test xn--e1afmkfd.xn--p1ai x.zip -xa.test -test",

	"[Adblock Plus 2.0]\n! title\n||a.test^\n||b.test\nc.test^": "a.test x.a.test b.test -b.test.org c.test x.c.test -xc.test",
	"|a.test^\n://b.test^\n|c.test|":                            "a.test -x.a.test b.test -x.b.test c.test",
	"||*.a.test^\n.b.test^\n://*.c.test^":                       "-a.test x.a.test -b.test x.b.test -c.test x.c.test",
	"||ad*.test^\n|*track*^\n||pop.\n-log.b.test^":              "x.ads.test -bad.test xtracky.org pop.org -xpop.org x-log.b.test",
	"||a.test^\n@@||ok.a.test^|":                                "a.test +x.ok.a.test",
	"||a.test^$important\n@@||a.test^":                          "a.test",
	"||a.test^$important\n@@||a.test^$important":                "+a.test",
	"||*.test^$denyallow=a.test|b.test":                         "c.test -a.test -x.b.test",
	"*$denyallow=com|net":                                       "a.org -a.com",
	"||a.test^$dnstype=aaaa|HTTPS\n||b.test^$dnstype=~A|~MX":    "-a.test a.test/aaaa a.test/https -b.test b.test/txt",
	"||a.test^$dnstype=~A|MX\n||*^$dnstype=TYPE65":              "a.test/mx -a.test/txt b.org/https -b.org",
	"||a.test^\n||b.test^\n||a.test^$badfilter":                 "-a.test b.test",
	"||a.test^$dnsrewrite=NXDOMAIN;;\n|b.test^$dnsrewrite=::":   "a.test b.test",
	`/^ad\d+\./` + "\n" + `@@/^ad1\.test$/$important`:           "ad2.test +ad1.test -bad2.test",

	`(^|\.)a\.test$ # why` + "\n^ad[0-9]+": "a.test x.a.test -xa.test ad1.org",
	`^a\.test$;querytype=AAAA,MX`:          "-a.test a.test/aaaa a.test/mx",
	`^a\.test$;querytype=!A`:               "-a.test a.test/aaaa",

	"address=/a.test/.b.test/192.0.2.1\nlocal=/c.test/\nserver=/d.test/ # why": "x.a.test b.test x.c.test d.test",
	"address=/a.test/#\nserver=/ok.a.test/#\naddress=/*.b.test/":               "a.test +ok.a.test -b.test x.b.test",
	"address=/#/\nserver=/a.test/#":                                            "b.org +a.test",

	"server:\n local-zone: \"a.test.\" redirect\n local-data: \"a.test. A 192.0.2.1\"\nlocal-zone: b.test static # why": "a.test x.a.test x.b.test",
	"local-data: \"a.test. 60 IN A 0.0.0.0\"\nlocal-zone: \"b.test\" block_a":                                           "a.test -x.a.test b.test -b.test/aaaa",

	"$TTL 1h\n@ IN SOA (\n ns.test.\n root.test.\n 1 ; serial\n 2h 3 4\n 5\n)\n NS localhost.\na.test CNAME .\n*.b.test 60 IN CNAME *. ; why": "a.test -x.a.test -b.test x.b.test -ns.test -root.test",
	"$ORIGIN rpz.test.\na.test CNAME rpz-drop.\nb.test.rpz.test. A 192.0.2.1\n$ORIGIN org.rpz.test.\nc CNAME .\nmx A 0.0.0.0\n AAAA ::":       "a.test b.test c.org mx.org -c -a.test.rpz.test",
	"rpz. 60 IN SOA a. b. 1 2 3 4 5\n*.a.test.rpz. 60 IN CNAME .\nok.a.test.rpz. CNAME rpz-passthru.":                                         "x.a.test +ok.a.test",
	"@ SOA a. b. 1 2 3 4 5\n$ORIGIN a.test.\n* CNAME .\n$ORIGIN org.\nb CNAME .":                                                              "x.a.test b.org -c.test -b",
	"0.0.0.0 a.test ; why\n0.0.0.0 b.test ! why\n0.0.0.0 c.test - see d.test":                                                                 "a.test b.test c.test -d.test -see",
	"@ SOA a. b. ( 1 2\na.test CNAME .": "a.test",
}

func TestEachSyntaxCoversWhatItSays(t *testing.T) {
	t.Parallel()
	for list, verdicts := range syntaxSamples {
		b := new(Builder)
		if report, err := b.AddBlocklist("l", strings.NewReader(list)); err != nil || report.Skipped > 0 {
			t.Errorf("%q: got %+v, %v", list, report.Problems, err)
		}
		checkVerdicts(t, b.Build(), list, verdicts)
	}
}

var skippedSamples = []string{
	"site.test##.banner", "a.test,b.test#@#div > p", "site.test#%#window.x = 1", "site.test$$script", "site.test#top",
	"||site.test/ads/", "||site.test/", "||site.test^*ad", "||site.test:8080", "https://site.test", "|http://site.test^",
	"/banner/", "/ads/*/x.*/", "/./", "_120x240_", ".com/ads", "-ad-", ".swf", ".ads.min.js", "ads.gif|", ".ad.banner.", "-ad.box", "^pid=x^",
	"ads", "com", ".com", "com.", ".com^", "com|", "||com", "|a", "v1.2b",
	"*", "*.*", "|", "||", "^", "||^", "@@", "@@*", ".", "*.", "||*", "||*.*^", "$important", "/ads|/", "(a||b)", "^(ads)?",
	"||a.test^$third-party", "||a.test^$important,script", "||a.test^$", "||a.test^$ctag=device_tv", "||a.test^$client=", "||a.test^$dnstype=", "||a.test^$dnstype=NOPE",
	"||a.test^$denyallow=", "||a.test^$dnsrewrite=192.0.2.1", "@@||a.test^$dnsrewrite=b.test", "@@||a.test^$document", "@@||a.test/ok",
	"||192.0.2.1^", "||192.0.", "192.0.2.1", `^a\.test$;invert`, `^a\.test$;querytype=A;reply=none`, `/a(?=b)/`,
	"server=/a.test/192.0.2.1", "local=/a.test/192.0.2.1#53", "server=/#/192.0.2.1", "address=/#/192.0.2.1", "server=192.0.2.1", "address=//", "address=/a.test",
	`local-zone: "a.test" transparent`, `local-zone: "." nodefault`, `local-zone: "a.test"`, `local-data: "a.test A 192.0.2.1"`,
	"32.1.2.0.192.rpz-ip CNAME .", "ns.test.rpz-nsdname CNAME .", "a.test CNAME rpz-tcp-only.", "* A 192.0.2.1", "*.dev CNAME web.test.", "$INCLUDE other",
	`<a href="a.test">a.test</a>`, "see a.test for more", "this is a test", "A list of names", ".*.gif", "site.test ##.banner",
	`^ads\. ;invert`, "a.test ;querytype=AAAA",
}

func TestWhatDNSCannotHonourIsSkipped(t *testing.T) {
	t.Parallel()
	for _, line := range skippedSamples {
		report, err := new(Builder).AddBlocklist("l", strings.NewReader("good.test\n"+line))
		if err != nil || report.Rules != 1 || report.Skipped != 1 {
			t.Errorf("%q: got %+v, %v", line, report, err)
		}
	}
}

func TestEveryRuleOfAnAllowlistAllows(t *testing.T) {
	t.Parallel()
	const list = "a.test\n@@||b.test^\n||c.test^$important\n0.0.0.0 d.test\n/^e\\./\n@@||f.test^$script"
	b := new(Builder)
	if report, err := b.AddAllowlist("l", strings.NewReader(list)); err != nil || report.Allows != 5 || report.Blocks != 0 {
		t.Errorf("got %+v, %v", report, err)
	}
	checkVerdicts(t, b.Build(), list, "+x.a.test +b.test +c.test +d.test -x.d.test +e.test -f.test")
}

func TestAListOfNamesTakesOnlyNames(t *testing.T) {
	t.Parallel()
	const list = "server=/a.test/192.0.2.1\n0.0.0.0 b.test\ncorp\n@@||c.test^\n||d*.test^\n||e.test^$badfilter"
	b := new(Builder)
	if report, err := b.AddNames("l", strings.NewReader(list)); err != nil || report.Rules != 3 || report.Skipped != 3 {
		t.Errorf("got %+v, %v", report, err)
	}
	trie := b.Build()
	for text, want := range map[string]bool{"x.a.test": true, "x.b.test": true, "x.corp": true, "c.test": false, "d.test": false} {
		name, _ := wire.ParseName(text)
		if suffix, _ := trie.Listed(name); (suffix != nil) != want {
			t.Errorf("%s: got %q", text, suffix)
		}
	}
	checkVerdicts(t, trie, list, "-a.test -b.test")
}

func TestAReportGroupsSkippedLinesByReason(t *testing.T) {
	t.Parallel()
	got, err := new(Builder).AddBlocklist("l", strings.NewReader("a.test\nx##y\n@@||b*.test^\nword\nz##y\n:: c.test d.test"))
	first, second := Problem{Line: 2, Text: "x##y", Reason: "the rule changes how a page looks, which DNS cannot do"}, Problem{Line: 4, Text: "word", Reason: `a single word is not taken for a domain; "*.word" covers a top-level domain`}
	want := Report{
		Rules: 4, Blocks: 3, Allows: 1, Patterns: 1, Skipped: 3,
		Syntaxes: []string{"domains", "adblock", "hosts"},
		Problems: []Problem{first, second, {Line: 5, Text: "z##y", Reason: first.Reason}},
		Reasons:  []Reason{{Count: 2, Example: first}, {Count: 1, Example: second}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAFileThatIsNoListSaysWhatItLooksLike(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"\n<!DOCTYPE html>\n<script>\nwindow.location\n</script>": "HTML page",
		"<!-- x -->\n<html>\na.test":                              "HTML page",
		"<!-- x -->\n<p>\na.test\n</p>":                           "HTML",
		"PK\x03\x04\x14\x00\na.test":                              "zip",
		`{"message": "Not Found"}`:                                "JSON",
		"https://a.test/list.txt":                                 "URLs",
		"10.0.0.1\n10.1.0.0/16":                                   "IP addresses",
		"a.test##.ad\n||b.test^$script":                           "Adblock",
		"Forbidden":                                               `line 1, "Forbidden"`,
	} {
		if _, err := new(Builder).AddBlocklist("l", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAListThatIsUnderstoodMayBlockNothing(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"", "! title\n# note\n; note", "127.0.0.1 localhost", "server=/a.test/192.0.2.1"} {
		if report, err := new(Builder).AddBlocklist("l", strings.NewReader(text)); err != nil || report.Rules != 0 {
			t.Errorf("%q: got %+v, %v", text, report, err)
		}
	}
}

func gzipped(t *testing.T, text string) []byte {
	t.Helper()
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	if _, err := io.WriteString(w, text); errors.Join(err, w.Close()) != nil {
		t.Fatal("cannot compress")
	}
	return packed.Bytes()
}

func TestEveryKindOfSourceMayBeGzippedButNotCut(t *testing.T) {
	t.Parallel()
	packed := gzipped(t, "0.0.0.0 a.test\n0.0.0.0 b.test\n")
	for _, add := range []func(*Builder, string, io.Reader) (Report, error){
		(*Builder).AddTable, (*Builder).AddBlocklist, (*Builder).AddAllowlist, (*Builder).AddNames,
	} {
		if report, err := add(new(Builder), "l", bytes.NewReader(packed)); err != nil || report.Rules != 2 {
			t.Errorf("got %+v, %v", report, err)
		}
		for _, size := range []int{2, 12, len(packed) - 1} {
			if _, err := add(new(Builder), "l", bytes.NewReader(packed[:size])); err == nil || !strings.Contains(err.Error(), "cut short") {
				t.Errorf("%d bytes: got %v", size, err)
			}
		}
	}
}

func TestAGzipBombIsRefusedBeforeItsLinesAreJudged(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"\n", "#\n", "?\n", "a.test\n"} {
		b := &Builder{limits: defaultLimits}
		b.limits.sourceSize = mib
		report, err := b.AddBlocklist("l", bytes.NewReader(gzipped(t, strings.Repeat(line, mib/len(line)+1))))
		if err == nil || !strings.Contains(err.Error(), "limit of 1 MiB") || report.Rules+report.Skipped > 0 {
			t.Errorf("%q: got %+v, %v", line, report, err)
		}
	}
}

func TestEndlessBadPatternsAreRefused(t *testing.T) {
	t.Parallel()
	_, err := new(Builder).AddBlocklist("l", strings.NewReader(strings.Repeat("/(/\n", 2*pattern.MaxPatterns+1)))
	if err == nil || !strings.Contains(err.Error(), "globs and regexes") {
		t.Errorf("got %v", err)
	}
}

func TestEndlessBadLinesAreRefused(t *testing.T) {
	t.Parallel()
	_, err := new(Builder).AddTable("l", io.MultiReader(strings.NewReader(":: a.test\n"), &endless{text: "x\n"}))
	if err == nil || !strings.Contains(err.Error(), "skipped lines") {
		t.Errorf("got %v", err)
	}
}

func FuzzLists(f *testing.F) {
	for _, c := range foreignSamples {
		f.Add(c.list)
	}
	for list := range syntaxSamples {
		f.Add(list)
	}
	for _, line := range skippedSamples {
		f.Add(line)
	}
	name := wire.Name("\x01a\x04test\x00")
	f.Fuzz(func(t *testing.T, list string) {
		b := new(Builder)
		report, err := b.AddBlocklist("block", strings.NewReader(list))
		skipped := 0
		for _, reason := range report.Reasons {
			skipped += reason.Count
		}
		if skipped != report.Skipped || report.Addresses > 0 {
			t.Errorf("got %+v", report)
		}
		if err == nil && b.Build().Lookup(name, wire.TypeA).Addrs() != nil {
			t.Error("a list gave an address")
		}
		b = new(Builder)
		_, allowErr := b.AddAllowlist("allow", strings.NewReader(list))
		_, namesErr := b.AddNames("names", strings.NewReader(list))
		if allowErr == nil && namesErr == nil && b.Build().Lookup(name, wire.TypeA).Blocked() {
			t.Error("an allowlist or a list of names blocked")
		}
	})
}

func TestNullRecordsBlockUnderAZoneThatDoesNot(t *testing.T) {
	const list = "local-zone: a.test transparent\nlocal-data: \"x.a.test A 0.0.0.0\""
	b := new(Builder)
	if _, err := b.AddBlocklist("l", strings.NewReader(list)); err != nil {
		t.Fatal(err)
	}
	checkVerdicts(t, b.Build(), list, "x.a.test -a.test")
}
