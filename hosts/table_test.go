package hosts

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/simplifiedchinese"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const maxLineSize = 64 << 10

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	out, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func TestTablesWorkAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	const plain = "10.0.0.1 nas my_pc.lan # 家里\n\n# 广告\nads.test 0.0.0.0\n"
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(plain) }
	want := verdicts{"nas": "[10.0.0.1] t:1", "my_pc.lan": "[10.0.0.1] t:1", "ads.test": "blocked t:4"}
	for name, text := range map[string]string{
		"UTF-8":                   plain,
		"byte-order mark":         "\ufeff" + plain,
		"joined files":            swap("ads", "\ufeffads"),
		"UTF-16LE":                encode(t, utf16.UTF16(utf16.LittleEndian, utf16.UseBOM), swap("\n", "\r\n")),
		"UTF-16BE":                encode(t, utf16.UTF16(utf16.BigEndian, utf16.UseBOM), plain),
		"UTF-16LE without a mark": encode(t, utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM), plain),
		"UTF-16BE without a mark": encode(t, utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM), plain),
		"UTF-32":                  encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), plain),
		"GBK":                     encode(t, simplifiedchinese.GBK, swap(" ", "\u3000")),
		"Latin-1":                 swap("家里", "caf\xe9", "广告", "\xa9", " ", "\xa0"),
		"CRLF":                    swap("\n", "\r\n"),
		"CR":                      swap("\n", "\r"),
		"no last newline":         strings.TrimSpace(plain),
		"Ctrl-Z":                  plain + "\x1a",
		"tabs and indents":        swap(" ", "\t \t", "\n", " \n  "),
		"no-break spaces":         swap(" ", "\u00a0"),
		"full-width characters":   swap(" ", "\u3000", "#", "＃", ".", "。", "1", "１"),
		"zero-width spaces":       swap("nas", "n\u200bas"),
		"trailing dots":           swap("nas", "nas.", "test", "test."),
		"upper case":              strings.ToUpper(plain),
		"comment without a space": swap(" #", "#"),
		"usual preamble":          plain + "0.0.0.0 0.0.0.0\n",
	} {
		t.Run(name, func(t *testing.T) {
			for _, r := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
				b := new(Builder)
				report, err := b.AddTable("t", r)
				if err != nil || !reflect.DeepEqual(report, Report{Rules: 3, Addresses: 2, Blocks: 1, Syntaxes: []string{"hosts"}}) {
					t.Fatalf("got %+v, %v", report, err)
				}
				want.check(t, b.Build())
			}
		})
	}
}

func TestInternationalNamesMatchAsPunycode(t *testing.T) {
	t.Parallel()
	const blocked = "blocked t0:1"
	verdicts{
		"xn--bcher-kva.test": blocked, "_x.r3---a.xn--p1ai": blocked, "xn--fa-hia.de": blocked, "a.xn--fiqs8s": blocked,
	}.check(t, build(t, "0.0.0.0 BÜCHER.test. _x.r3---a.рф faß.de *.中国"))
}

func TestBadLinesAreSkippedWholeWithTheirCause(t *testing.T) {
	t.Parallel()
	label := strings.Repeat("x", rule.MaxLabelSize)
	for line, want := range map[string]string{
		"a.test":                    "the line is from a list of domains, without addresses (give it as --blocklist or --allowlist)",
		"a.test b.test 10.0.0.1":    `expected "IP name" or "name IP", or a record such as "name CNAME target"`,
		"a.test 10.0.0.1 b.test":    `there is more after "name IP"; a comment starts with #`,
		"10.0.0.256 a.test":         "the IP address is not valid",
		"010.0.0.1 a.test":          "the IP address is not valid",
		"a.test 1::2::3":            "the IP address is not valid",
		"10.0.0.1 # a.test":         "the address has no name",
		"10.0.0.1 a.test 10.0.0.2":  "a number or an IP address stands where a name should",
		"10.0.0.1 ::1":              "a number or an IP address stands where a name should",
		"0.0.0.0 https://a.test/ad": "a name has / or :; give the host name alone, not a URL or a port",
		"0.0.0.0 ad*.test":          `a wildcard must have the form "*.name"`,
		"0.0.0.0 *":                 `a wildcard must have the form "*.name"`,
		"0.0.0.0 *.":                "a name has an empty label",
		"0.0.0.0 a..test":           "a name has an empty label",
		"0.0.0.0 a.test <b>":        "a name has a character other than letters, digits, - and _",
		"0.0.0.0 a.test\x00":        "a name has a character other than letters, digits, - and _",
		"0.0.0.0 b\xfccher.test":    "a name is not in UTF-8; save the file as UTF-8",
		"0.0.0.0 \u0301a.test":      "an international name is not valid",

		"0.0.0.0 x" + label: "a label is longer than 63 characters",
		"0.0.0.0 " + strings.Repeat(label+".", 3) + label[1:]: "a name is longer than 253 characters",
		"0.0.0.0 a.test #" + strings.Repeat("x", maxLineSize): "the line is longer than 64 KiB",
		"0.0.0.0" + strings.Repeat(" a.test", maxLineSize):    "the line is longer than 64 KiB",
	} {
		b := new(Builder)
		report, err := b.AddTable("t", strings.NewReader(":: before\r\n"+line+"\r\n:: after"))
		if err != nil || report.Rules != 2 || report.Skipped != 1 ||
			report.Problems[0].Line != 2 || report.Problems[0].Reason != want {
			t.Errorf("%.40q: got %+v, %v; want %q", line, report, err, want)
		}
		verdicts{"before": "blocked t:1", "a.test": "", "after": "blocked t:3"}.check(t, b.Build())
	}
}

func TestLongestNameAndLineAreTaken(t *testing.T) {
	t.Parallel()
	name := strings.Repeat("x.", 126) + "x"
	line := "::1 " + name
	line += strings.Repeat(" ", maxLineSize-len(line))
	verdicts{name: "[::1] t0:1"}.check(t, build(t, strings.Repeat(line+"\r\n", 3)+line))
}

func TestOnlyTheFirstProblemsAreKeptShortAndPrintable(t *testing.T) {
	t.Parallel()
	bad := "\x1b[2J\t\u202e\xff好" + strings.Repeat("x", 200) + "\n"
	report, err := new(Builder).AddTable("t", strings.NewReader(strings.Repeat(bad, 100)+":: a"))
	if err != nil || report.Skipped != 100 || len(report.Problems) != maxProblems {
		t.Fatalf("got %+v, %v", report, err)
	}
	if got, want := report.Problems[0].Text, `\x1b[2J \u{202e}\xff好`+strings.Repeat("x", 57)+"..."; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAFileThatIsNoTableSaysWhatItLooksLike(t *testing.T) {
	t.Parallel()
	packed := gzipped(t, string(gzipped(t, "0.0.0.0 a.test")))
	for text, want := range map[string]string{
		string(packed):                              "gzip",
		"PK\x03\x04\x14\x00":                        "zip",
		"\x7fELF\x02\x01\x01\x00\x00\x00\x00":       "binary",
		"\n<!DOCTYPE html>\n<title>Sign in</title>": "HTML page",
		"<?xml version=\"1.0\"?>\n<Error/>":         "XML",
		"{\n  \"message\": \"Not Found\"\n}":        "JSON",
		"[\"a.test\"]":                              "JSON",
		"[Adblock Plus]\n&ad=":                      "Adblock",
		"! Title\n||a.test^":                        "Adblock",
		"# list\na.test\n*.b.test":                  "list of domains",
		"server=/a.test/192.0.2.1":                  "dnsmasq",
		"server:\nlocal-zone: \"a.test\" refuse":    "Unbound",
		"$TTL 300\na.test CNAME .":                  "RPZ",
		"https://a.test/list.txt":                   "URLs",
		"10.0.0.1\n10.1.0.0/16":                     "IP addresses",
		"ip,name\n10.0.0.1,a.test":                  "CSV",
		`^ad[0-9]+\.`:                               "regular expressions",
		"404: Not Found":                            `line 1, "404: Not Found"`,
		"# mine\n10.0.0.256 nas":                    `line 2, "10.0.0.256 nas": the IP address`,
	} {
		_, err := new(Builder).AddTable("my.txt", strings.NewReader(text))
		if err == nil || !strings.HasPrefix(err.Error(), "my.txt: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAFileOfCommentsIsAnEmptyTable(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"", "\n", "\ufeff", "\xff\xfe", "# 127.0.0.1 localhost\r\n\r\n\t#"} {
		if report, err := new(Builder).AddTable("t", strings.NewReader(text)); err != nil || !reflect.DeepEqual(report, Report{}) {
			t.Errorf("%q: got %+v, %v", text, report, err)
		}
	}
}

func TestReadErrorsAreReturned(t *testing.T) {
	t.Parallel()
	for _, lines := range []int{0, 1, 1000} {
		r := io.MultiReader(strings.NewReader(strings.Repeat(":: a\n", lines)), iotest.ErrReader(io.ErrUnexpectedEOF))
		if _, err := new(Builder).AddTable("t", r); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("after %d lines: got %v", lines, err)
		}
	}
}

// endless repeats its text for ever.
type endless struct {
	text string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.at:])
	e.at = (e.at + n) % len(e.text)
	return n, nil
}

func TestInputPastALimitIsRefused(t *testing.T) {
	t.Parallel()
	names, _ := randomTable(100_000)
	for _, c := range []struct {
		lower      func(*limits)
		text, want string
	}{
		{func(l *limits) { l.sourceSize = mib }, "# a comment\n", "1 MiB for one source"},
		{func(l *limits) { l.sourceSize = mib }, "a line without an end", "1 MiB for one source"},
		{func(l *limits) { l.rules = 10 }, ":: a b\n", "line 6: over the limit of 10 rules"},
		{func(l *limits) { l.sourceMemory = mib }, names, "1 MiB of memory for the rules of one source"},
		{func(l *limits) { l.memory = mib }, names, "1 MiB of memory for all rules"},
	} {
		b := Builder{limits: defaultLimits}
		c.lower(&b.limits)
		if _, err := b.AddTable("t", &endless{text: c.text}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestAFileThatIsTooLargeIsRefusedUnread(t *testing.T) {
	t.Parallel()
	file, err := os.Create(filepath.Join(t.TempDir(), "hosts"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if err := file.Truncate(256*mib + 1); err != nil {
		t.Fatal(err)
	}
	_, err = new(Builder).AddTable("t", file)
	if read, _ := file.Seek(0, io.SeekCurrent); err == nil || !strings.Contains(err.Error(), "256 MiB") || read != 0 {
		t.Errorf("got %v after %d bytes", err, read)
	}
}

func FuzzAddTable(f *testing.F) {
	for _, seed := range []string{
		"10.0.0.1 a b.test # c\r\n*.d.test ::\rbad\n", "\xff\xfe:\x00:\x00 \x00a\x00",
		"fe80::1%lo0\u3000bücher.test.\n::2\xa0a\n::3 a", "<html>\x1b[0m",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		b := new(Builder)
		report, err := b.AddTable("t", bytes.NewReader(data))
		slow, _ := new(Builder).AddTable("t", iotest.OneByteReader(bytes.NewReader(data)))
		if !reflect.DeepEqual(report, slow) || report.Rules != report.Addresses+report.Blocks {
			t.Fatalf("got %+v, but byte by byte %+v", report, slow)
		}
		shown := ""
		if err != nil {
			shown = err.Error()
		}
		for _, p := range report.Problems {
			if shown += p.Text; len(p.Text) >= 100 {
				t.Fatalf("%q is too long", p.Text)
			}
		}
		if !utf8.ValidString(shown) || strings.ContainsFunc(shown, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Fatalf("%q is not safe to print", shown)
		}
		checkGoodLinesAreInForce(t, data, b.Build())
	})
}

func checkGoodLinesAreInForce(t *testing.T, data []byte, trie *Trie) {
	// A file that is refused as a whole has no good lines to check.
	_, _ = reader.Read(bytes.NewReader(data), reader.Table, reader.Limits{Size: defaultLimits.sourceSize, Rules: defaultLimits.rules}, func(float64) {}, func(line *reader.Line) error {
		if line.Skip != "" {
			return nil
		}
		for _, target := range line.Rule.Targets {
			if !bytes.Equal(mustName(t, target.Name.String()), target.Name) || trie.Lookup(target.Name, 1).Line() == 0 {
				t.Fatalf("line %d: %q is malformed or missing", line.Number, target.Name)
			}
		}
		return nil
	})
}
