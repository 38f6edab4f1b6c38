package wire_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/wire"
)

func name(t testing.TB, text string) wire.Name {
	t.Helper()
	n, err := wire.ParseName(text)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func TestNamesPrintAsSafeText(t *testing.T) {
	longest := strings.Repeat("a.", 126) + "a"
	for text, want := range map[string]string{
		".":                ".",
		"WWW.Example.COM.": "www.example.com",
		`a\.b.c`:           `a\.b.c`,
		"\x1b[2J x.\xff":   `\027[2j\032x.\255`,
		`\065\\`:           `a\\`,
		longest:            longest,
	} {
		if got := name(t, text).String(); got != want {
			t.Errorf("%q prints as %q, want %q", text, got, want)
		}
	}
}

func TestBadNamesAreRefused(t *testing.T) {
	for _, text := range []string{"", "..", ".a", "a..b", `a\`, `a\25`, `\256`, strings.Repeat("a", 64), strings.Repeat("a.", 126) + "aa"} {
		if got, err := wire.ParseName(text); err == nil {
			t.Errorf("%q gave %v", text, got)
		}
	}
}

func TestWithinRespectsLabels(t *testing.T) {
	for text, want := range map[string]bool{
		"example.com": true, "a.b.example.com": true,
		"com": false, "badexample.com": false, `a\007example.com`: false, "example.org": false,
	} {
		if got := name(t, text).Within(name(t, "example.com")); got != want {
			t.Errorf("%s within example.com = %v", text, got)
		}
	}
}

func FuzzName(f *testing.F) {
	f.Add(`Www.a\.b.\000.`)
	f.Fuzz(func(t *testing.T, text string) {
		n, err := wire.ParseName(text)
		if err != nil {
			return
		}
		if again := name(t, n.String()); !bytes.Equal(again, n) {
			t.Fatalf("%q became %q", n, again)
		}
		rebuilt := []byte{0}
		for label := range n.Labels() {
			rebuilt = slices.Concat([]byte{byte(len(label))}, label, rebuilt)
		}
		if !bytes.Equal(rebuilt, n) {
			t.Fatalf("the labels of %q make %q", n, rebuilt)
		}
	})
}
