package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func loaderOf(t *testing.T, args ...string) *Loader {
	t.Helper()
	cmd := &cobra.Command{}
	l := Bind(cmd)
	if err := cmd.ParseFlags(args); err != nil {
		t.Fatal(err)
	}
	return l
}

func samePlace(_, path string) (string, error) { return path, nil }

func TestExportMeansTheSameAlone(t *testing.T) {
	source, exported := filepath.Join(t.TempDir(), "in.yaml"), filepath.Join(t.TempDir(), "out.yaml")
	err := os.WriteFile(source, []byte(`
block-mode: null
hosts: "my: hosts #1"
upstream: [192.0.2.1, "[/a.example/]192.0.2.2"]
routes:
  - {domains: [a.example, b.example], upstream: "https://u:secret@dns.example/private"}
  - {domains: c.example, lists: names.txt, upstream: 192.0.2.3}
clients:
  - {name: "007", match: 10.0.0.0/8, blocklist: [kids.txt, "https://lists.example/k?key=1"]}
  - {match: "::1", filter: false}
  - match: ["02:00:5e:10:00:01", tablet, "id:kim"]
    block: "*"
    allow: https://school.example/login
    upstream: tls://192.0.2.4
    safe-search: true
    safe-youtube: true
    schedules: [{from: 21:00, to: "07:00", days: [sun-tue, thu], block: games.example, blocklist: [night.txt, oisd-nsfw]}]
block: ads.example
allow: ok.ads.example
leases: dnsmasq.leases
trusted-proxy: 127.0.0.1
state-dir: state
history: 7d
history-size: 64MiB
`), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	for _, flags := range [][]string{
		nil,
		{"-u", "192.0.2.9", "--doh", "dns.example/id", "-u", "[2001:db8::1]:53", "--strategy", "ordered"},
		{"-u", "[/b.example/c.example/]192.0.2.8", "--prefetch=false", "--query-log", "-", "--admin", ""},
	} {
		l := loaderOf(t, append(flags, "-c", source)...)
		text, asFile, err := l.Export(ExportOptions{Place: samePlace})
		if err != nil || asFile != (flags == nil) {
			t.Fatalf("%q: asFile %t, error %v", flags, asFile, err)
		}
		if err := os.WriteFile(exported, text, 0o600); err != nil {
			t.Fatal(err)
		}
		want, _ := l.Load()
		got, err := loaderOf(t, "-c", exported).Load()
		if err != nil {
			t.Fatal(err)
		}
		if want.File, want.ListPlaces = exported, got.ListPlaces; !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v\nwant %+v\nfrom\n%s", flags, got, err, want, text)
		}
	}
}

func TestExportAddsOnlyDefaultsThatAreNotGiven(t *testing.T) {
	t.Setenv("DNSRELAY_HOSTS", "hosts.txt")
	text, _, err := loaderOf(t, "--admin", "").Export(ExportOptions{
		Defaults: map[string]string{"admin": "127.0.0.1:8053", "state-dir": "/state"}, Place: samePlace,
	})
	hosts, _ := filepath.Abs("hosts.txt")
	if want := "hosts:\n  - " + hosts + "\nstate-dir: /state\nadmin: \"\""; err != nil || strings.TrimSpace(string(text)) != want {
		t.Errorf("got %s, %v; want %s", text, err, want)
	}
}
